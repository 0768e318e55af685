"""One matrix, saved in every format by the libraries that people save it with."""

import io
import json

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.sparse

from onebit.errors import InputError
from onebit.formats.files import read_matrix
from onebit.formats.report import Review

LIMIT = 10_000
MATRIX = np.array(
    [
        [0.5, -1.25, 0.0, 3.0],
        [-0.0625, 2.0, 1e-5, -4.5],
        [0.0, 0.0, 7.75, 1234.5],
        [1.5, -0.375, 0.0, 0.25],
        [2.0, 0.0, -8.0, 0.125],
        [-3.0, 6.5, 0.75, 0.0],
    ]
)


def read(data, name="upload", review=None, **options):
    data = data.encode() if isinstance(data, str) else data
    return read_matrix(
        io.BytesIO(data), name, review or Review(), **{"max_entries": LIMIT} | options
    )


def assert_refused(data, code, cause, reader=read, **options):
    with pytest.raises(InputError, match=cause) as caught:
        reader(data, **options)
    assert caught.value.code == code


def saved(save, *arguments, **options):
    file = io.BytesIO()
    save(file, *arguments, **options)
    return file.getvalue()


def text(matrix=MATRIX, delimiter=",", head="", label=None):
    """Rows under `head`, each after `label` with its {index} or {number} filled in."""
    lines = []
    for index, row in enumerate(np.asarray(matrix).tolist()):
        labels = [] if label is None else [label.format(index=index, number=index + 1)]
        lines.append(delimiter.join([*labels, *map(str, row)]) + "\n")
    return head + "".join(lines)


def hdf5(build, *, matlab=False):
    file = io.BytesIO()
    with h5py.File(file, "w", userblock_size=512 * matlab) as root:
        build(root)
    if matlab:
        file.seek(0)
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
    return file.getvalue()


def mat73(**variables):
    """The layout of MATLAB's `save -v7.3`: reversed shapes, and sparse matrices as groups."""

    def build(root):
        for name, value in variables.items():
            if scipy.sparse.issparse(value):
                node = root.create_group(name)
                node.attrs["MATLAB_sparse"] = np.uint64(value.shape[0])
                node["data"], node["ir"], node["jc"] = value.data, value.indices, value.indptr
            elif isinstance(value, str):
                node = root.create_dataset(name, data=np.uint16([[ord(c)] * 2 for c in value]))
            else:
                node = root.create_dataset(name, data=value.T, compression="gzip")
            node.attrs["MATLAB_class"] = np.bytes_("char" if isinstance(value, str) else "double")

    return hdf5(build, matlab=True)


def mat(compress=True, **variables):
    return saved(scipy.io.savemat, variables, do_compression=compress)


WRITERS = {
    "npy": lambda a: saved(np.save, a),
    "npy in Fortran order": lambda a: saved(np.save, np.asfortranarray(a)),
    "npy big-endian": lambda a: saved(np.save, a.astype(">f8")),
    "npz": lambda a: saved(np.savez, a),
    "npz compressed": lambda a: saved(np.savez_compressed, A=a),
    "npz csr": lambda a: saved(scipy.sparse.save_npz, scipy.sparse.csr_array(a), compressed=False),
    "npz csc": lambda a: saved(scipy.sparse.save_npz, scipy.sparse.csc_matrix(a)),
    "npz coo": lambda a: saved(scipy.sparse.save_npz, scipy.sparse.coo_array(a)),
    "mat v4": lambda a: saved(scipy.io.savemat, {"A": a}, format="4"),
    "mat struct": lambda a: mat(run={"note": "roof", "inner": {"A": a}}),
    "mat v6": lambda a: mat(False, A=a),
    "mat v7": lambda a: mat(A=a, note="roof"),
    "mat sparse": lambda a: mat(False, A=scipy.sparse.csc_array(a)),
    "mtx": lambda a: saved(scipy.io.mmwrite, a),
    "mtx sparse": lambda a: saved(scipy.io.mmwrite, scipy.sparse.coo_array(a)),
    "json": lambda a: json.dumps(a.tolist()).encode(),
    "json object": lambda a: json.dumps({"id": "roof", "values": a.tolist()}, indent=1).encode(),
    "savetxt": lambda a: saved(np.savetxt, a, header="saved on the roof"),
    "csv": lambda a: text(a).encode(),
    "pandas": lambda a: text(
        a, head="".join(f",{j}" for j in range(a.shape[1])) + "\n", label="{index}"
    ).encode(),
    "excel": lambda a: (
        text(a, ";", "sep=;\n").replace(".", ",").replace("\n", "\r\n").encode("utf-16")
    ),
}
