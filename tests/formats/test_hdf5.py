import h5py
import numpy as np
import pytest
import scipy.sparse

from tests.formats.samples import MATRIX, assert_refused, hdf5, mat73, read


@pytest.mark.parametrize("value", [MATRIX, scipy.sparse.csc_array(MATRIX)], ids=["dense", "sparse"])
def test_a_v73_mat_is_turned_back(value, real_children):
    assert np.array_equal(read(mat73(A=value, b=np.ones((6, 1)), note="roof")), MATRIX)


def test_plain_hdf5_is_not_transposed_and_may_have_groups_and_cycles():
    def build(root):
        root["run/A"], root["run/B"] = MATRIX, np.eye(2)
        root["run/again"] = root["run"]
        root["alias"] = h5py.SoftLink("/run/A")

    assert np.array_equal(read(hdf5(build), variable="run/A"), MATRIX)


def test_the_blocks_of_a_pandas_frame_are_put_back_in_order():
    def build(root):
        frame = root.create_group("df")
        frame.attrs["pandas_type"] = np.bytes_("frame")
        frame["axis0"], frame["axis1"] = np.bytes_(["a", "when", "b", "c", "d"]), np.arange(6)
        frame["block0_items"], frame["block0_values"] = np.bytes_(["c"]), MATRIX[:, [2]]
        frame["block1_items"], frame["block1_values"] = np.bytes_([*"abd"]), MATRIX[:, [0, 1, 3]]
        frame["block2_items"], frame["block2_values"] = np.bytes_(["when"]), np.ones((6, 1), int)
        frame["block2_values"].attrs["value_type"] = "datetime64[ns]"

    assert np.array_equal(read(hdf5(build)), MATRIX)
    assert read(hdf5(build), variable="df/block1_values").shape == (6, 3)


def test_netcdf_scales_and_marks_what_is_missing():
    def netcdf(**attributes):
        stored = np.uint16([[0, 1], [6, 9]])
        return hdf5(lambda root: root.create_dataset("A", data=stored).attrs.update(attributes))

    assert read(netcdf(scale_factor=[0.5], add_offset=-1.0)).tolist() == [[-1, -0.5], [2, 3.5]]
    assert_refused(netcdf(_FillValue=9), "not_finite", "Row 2, column 2")


def test_complex_values():
    pairs = np.zeros((2, 2), [("real", "f8"), ("imag", "f8")])
    assert_refused(mat73(A=pairs), "complex_values", "real part")


def test_a_huge_unwritten_dataset_is_over_the_limit():
    data = hdf5(lambda root: root.create_dataset("A", (10**6, 10**6), "f8", chunks=(10, 10)))
    assert_refused(data, "limit_exceeded", "1000000×1000000")


@pytest.mark.parametrize("way", ["link", "storage", "virtual"])
def test_other_files_are_never_read(way, tmp_path):
    other, raw = tmp_path / "other.h5", tmp_path / "other.raw"
    other.write_bytes(hdf5(lambda root: root.create_dataset("A", data=MATRIX)))
    raw.write_bytes(MATRIX.tobytes())
    upload = tmp_path / "upload.h5"
    with h5py.File(upload, "w") as root:
        if way == "link":
            root["A"] = h5py.ExternalLink(str(other), "A")
        elif way == "storage":
            root.create_dataset("A", MATRIX.shape, "f8", external=[(str(raw), 0, MATRIX.nbytes)])
        else:
            layout = h5py.VirtualLayout(MATRIX.shape, "f8")
            layout[:] = h5py.VirtualSource(str(other), "A", MATRIX.shape)
            root.create_virtual_dataset("A", layout)
    with h5py.File(upload) as root:
        assert np.array_equal(root["A"], MATRIX)
    assert_refused(upload.read_bytes(), "external_data", "another file")


@pytest.mark.parametrize(
    ("landmark", "offset", "byte"),
    [(b"MATLAB_class", 17, 255), (b"GCOL", 49, 0)],
    ids=["segmentation fault", "endless loop"],
)
def test_damage_that_defeats_the_hdf5_library_is_an_ordinary_error(
    landmark, offset, byte, real_children
):
    def build(root):
        root.create_dataset("A", data=MATRIX).attrs["MATLAB_class"] = "double"

    data = bytearray(hdf5(build))
    data[data.index(landmark) + offset] = byte
    assert_refused(bytes(data), "damaged_file", "HDF5")


def test_a_file_cut_short():
    assert_refused(mat73(A=MATRIX)[:1500], "damaged_file", "cut short")
