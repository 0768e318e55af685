import gzip
import io
import pickle
import struct
import sys
import tracemalloc
import zipfile
import zlib

import numpy as np
import pytest
import scipy.io
import scipy.sparse

from tests.formats.samples import MATRIX, WRITERS, assert_refused, mat, mat73, read, saved, text


@pytest.mark.parametrize("writer", WRITERS)
def test_the_content_decides_the_format(writer):
    values = read(WRITERS[writer](MATRIX), "misnamed.csv")
    assert np.array_equal(values, MATRIX)
    assert values.dtype == np.float64
    assert values.flags.c_contiguous


@pytest.mark.parametrize("writer", WRITERS)
def test_the_limit_is_exact(writer):
    data = WRITERS[writer](MATRIX)
    assert read(data, max_entries=24).shape == (6, 4)
    assert_refused(data, "limit_exceeded", "23 entries. ONEBIT_MAX_MATRIX_ENTRIES", max_entries=23)


@pytest.mark.parametrize("dtype", ["?", "u1", "i1", "i2", "u4", "i8", "f4"])
def test_small_types_keep_their_values(dtype):
    values = np.array([[0, 1, 100], [1, -1, 0]]).astype(dtype)
    for data in (saved(np.save, values), mat(A=values)):
        assert np.array_equal(read(data), values)


def test_a_sparse_logical_mat():
    assert np.array_equal(read(mat(A=scipy.sparse.csc_array(MATRIX > 0))), MATRIX > 0)


def element(order, code, data):
    return struct.pack(f"{order}II", code, len(data)) + data + bytes(-len(data) % 8)


def mat_by_hand(order, shape, numbers):
    """A double matrix, whose numbers MATLAB stores in the smallest type that holds them."""
    variable = (
        element(order, 6, struct.pack(f"{order}II", 6, 0))
        + element(order, 5, struct.pack(f"{order}ii", *shape))
        + element(order, 1, b"A")
        + numbers
    )
    mark = b"\0\1IM" if order == "<" else b"\1\0MI"
    return b"MATLAB 5.0 MAT-file".ljust(124) + mark, element(order, 14, variable)


def test_a_big_endian_mat_of_doubles_stored_as_integers():
    parts = mat_by_hand(">", (2, 2), element(">", 3, struct.pack(">4h", 1, -2, 3, 300)))
    assert read(b"".join(parts)).tolist() == [[1, 3], [-2, 300]]


@pytest.mark.parametrize("save", [mat, lambda **named: saved(np.savez, **named)])
def test_several_variables(save):
    assert np.array_equal(read(save(b=np.ones(6), A=MATRIX, k=3, note="roof")), MATRIX)
    data = save(A=MATRIX, B=MATRIX.T, note="roof")
    assert np.array_equal(read(data, variable="B"), MATRIX.T)
    assert_refused(data, "ambiguous_variable", r"'A' \(6×4\), 'B' \(4×6\).*`variable`")
    assert_refused(data, "unknown_variable", "'A'.*no variable 'C'", variable="C")
    assert_refused(data, "not_numeric", "'note' that is an array", variable="note")


def test_thresholds_beside_the_matrix_are_not_dropped_unnoticed():
    data = mat(A=MATRIX, thresholds=np.ones(6))
    assert_refused(data, "ambiguous_variable", "again as the thresholds")
    assert np.array_equal(read(data, variable="A"), MATRIX)


@pytest.mark.parametrize("writer", ["npy", "npz", "npz csr", "mat v7", "mat sparse", "mtx"])
def test_complex_values(writer):
    assert_refused(WRITERS[writer](MATRIX * 1j), "complex_values", "real part")


@pytest.mark.parametrize("writer", ["npy", "mat v7", "json"])
def test_nan_is_located(writer):
    values = MATRIX.copy()
    values[2, 1] = np.nan
    assert_refused(WRITERS[writer](values), "not_finite", "^a.bin: Row 3, column 2", name="a.bin")


def zipped(members):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in members.items():
            archive.writestr(name, data)
    return file.getvalue()


NPY = saved(np.save, MATRIX)
REFUSALS = {
    "nothing": (b"", "empty_file", "empty"),
    "no rows": (saved(np.save, np.ones((0, 3))), "empty_file", "0×3"),
    "flat": (saved(np.save, np.ones(5)), "wrong_shape", "flat list of 5"),
    "cube": (saved(np.save, np.ones((2, 3, 4))), "wrong_shape", "2×3×4"),
    "objects": (saved(np.save, MATRIX.astype(object)), "not_numeric", "never loaded"),
    "strings": (saved(np.save, MATRIX.astype(str)), "not_numeric", "text"),
    "npy version": (NPY[:7] + b"\x09" + NPY[8:], "damaged_file", "header"),
    "two arrays": (NPY * 2, "damaged_file", "more data follows"),
    "pickle": (pickle.dumps(MATRIX), "unsupported_format", "pickle"),
    "gzip": (gzip.compress(text().encode()), "unsupported_format", "Unpack"),
    "zipped csv": (zipped({"a.csv": text()}), "unsupported_format", "Unpack"),
    "xlsx": (zipped({"[Content_Types].xml": ""}), "unsupported_format", "as CSV"),
    "struct of text": (mat(s={"note": "roof"}), "not_numeric", r"'s' \(not numbers\)"),
    "rds": (gzip.compress(b"X\n\0\0\0\3" + bytes(40)), "unsupported_format", "R's own"),
    "classic netcdf": (b"CDF\1" + bytes(40), "unsupported_format", "netCDF"),
    "octave": ("# Created by Octave 9\n# name: A\n", "unsupported_format", "save -v7"),
    "raw doubles": (MATRIX.tobytes(), "unsupported_format", "not known"),
}


@pytest.mark.parametrize("case", REFUSALS)
def test_refusals_name_their_cause(case):
    assert_refused(*REFUSALS[case])


@pytest.mark.parametrize("writer", ["npz csr", "mat v4", "mat v7", "mtx"])
def test_a_child_as_the_product_starts_it(writer, real_children):
    assert np.array_equal(read(WRITERS[writer](MATRIX)), MATRIX)


def test_a_struct_is_opened_if_no_plain_variable_fits_or_it_is_named():
    data = mat(A=MATRIX, run={"A": MATRIX.T, "gain": 2.0})
    assert np.array_equal(read(data), MATRIX)
    assert np.array_equal(read(data, variable="run/A"), MATRIX.T)
    assert_refused(mat(run={"A": MATRIX, "B": MATRIX}), "ambiguous_variable", "'run/A'.*'run/B'")


def test_an_object_such_as_a_string_does_not_hide_the_matrix():
    texts = b"".join(element("<", 1, text) for text in (b"note", b"MCOS", b"string"))
    _, inside = mat_by_hand("<", (1, 1), element("<", 9, bytes(8)))
    opaque = element("<", 14, element("<", 6, struct.pack("<II", 17, 0)) + texts + inside)
    assert np.array_equal(read(mat(A=MATRIX) + opaque), MATRIX)


def test_a_sparse_index_outside_the_matrix():
    sparse = scipy.sparse.csc_array(MATRIX)
    sparse.indices[-1] = 6
    for data in (saved(scipy.sparse.save_npz, sparse), mat(A=sparse), mat73(A=sparse)):
        assert_refused(data, "damaged_file", "not valid")


def npy_claiming(shape):
    header = {"descr": "<f8", "fortran_order": False, "shape": shape}
    return saved(np.lib.format.write_array_header_1_0, header) + bytes(64)


@pytest.mark.skipif(sys.platform != "linux", reason="Only Linux caps the child's memory.")
def test_a_variable_that_inflates_beyond_its_shape_meets_the_cap():
    size, deflate = 400 << 20, zlib.compressobj(1)
    header, variable = mat_by_hand("<", (2, 2), struct.pack("<II", 9, size))
    pieces = [variable, *[bytes(1 << 20)] * (size >> 20)]
    packed = b"".join(map(deflate.compress, pieces)) + deflate.flush()
    bomb = header + struct.pack("<II", 15, len(packed)) + packed
    assert_refused(bomb, "damaged_file", "MemoryError|allocate")


HUGE = scipy.sparse.coo_array(([1.0], ([0], [0])), shape=(10**6, 10**3))
LIARS = {
    "npy over the limit": (npy_claiming((10**6, 10**6)), "limit_exceeded"),
    "npy under the limit": (npy_claiming((8000, 8000)), "damaged_file"),
    "npy header": (b"\x93NUMPY\2\0\xff\xff\xff\xff{", "damaged_file"),
    "npz": (zipped({"a.npy": npy_claiming((10**6, 10**6))}), "limit_exceeded"),
    "npz sparse": (saved(scipy.sparse.save_npz, HUGE), "limit_exceeded"),
    "mat sparse": (mat(A=HUGE.tocsc()), "limit_exceeded"),
    "mat shape": (b"".join(mat_by_hand("<", (8000, 8000), element("<", 9, b""))), "damaged_file"),
    "mtx sparse": (saved(scipy.io.mmwrite, HUGE), "limit_exceeded"),
    "mtx count": (
        f"%%MatrixMarket matrix coordinate real general\n2 2 {10**12}\n",
        "limit_exceeded",
    ),
    "mtx shape": ("%%MatrixMarket matrix array real general\n8000 8000\n1\n", "damaged_file"),
}


@pytest.mark.parametrize("case", LIARS)
def test_a_claimed_size_is_refused_before_it_is_allocated(case):
    data, code = LIARS[case]
    tracemalloc.start()
    try:
        assert_refused(data, code, "upload", max_entries=2**26)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 4 << 20
