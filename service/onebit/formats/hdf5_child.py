"""The process that reads an HDF5 file for `hdf5.read_hdf5`.

Its argument is a `Wanted` as JSON, and its standard input is the file. It writes one line of
JSON, which is a refusal or null, and after null the array as .npy.
"""

import json
import math
import signal
import sys
from collections.abc import Iterator
from typing import Any

import h5py
import numpy as np

from onebit.arrays import Floats
from onebit.errors import InputError
from onebit.formats.arrays import from_compressed_columns
from onebit.formats.wanted import (
    Shape,
    Wanted,
    check_variable_count,
    complex_values,
    damaged,
    quote,
)

_MATLAB_NUMBERS = {"double", "single", "logical"} | {
    f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)
}


def main() -> None:
    wanted = Wanted(**json.loads(sys.argv[1]))
    _limit_memory(wanted.max_entries)
    _limit_time(0)
    try:
        array = _read(wanted)
    except Exception as error:  # h5py reports damage under most of the built-in exceptions.
        refusal = error if isinstance(error, InputError) else damaged("it is not valid HDF5")
        print(json.dumps({"code": refusal.code, "message": str(refusal)}))
    else:
        sys.stdout.buffer.write(b"null\n")
        np.save(sys.stdout.buffer, array)


def _limit_memory(max_entries: int) -> None:
    """A compressed chunk may inflate to any size, whatever its header says."""
    if sys.platform == "linux":
        import resource

        size = min((2 << 30) + 96 * max_entries, 1 << 62)
        soft, hard = resource.getrlimit(resource.RLIMIT_AS)
        if soft == resource.RLIM_INFINITY or soft > size:
            resource.setrlimit(resource.RLIMIT_AS, (size, hard))
        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))


def _limit_time(entries: int) -> None:
    """Have the kernel end this process after far more processor time than `entries` need."""
    if sys.platform != "win32":
        signal.setitimer(signal.ITIMER_PROF, 2 + entries / 1e6)


def _read(wanted: Wanted) -> Floats:
    source = sys.stdin.buffer
    from_matlab = source.read(6) == b"MATLAB"
    with h5py.File(source, "r") as file:
        variables, shapes = {}, {}
        for count, (name, node) in enumerate(_walk(file, "", set()), 1):
            check_variable_count(count)
            variables[name], shapes[name] = node, _shape(node, from_matlab)
            _limit_time(0)
        name = wanted.choose(shapes)
        node, shape = variables[name], shapes[name] or ()
        _limit_time(math.prod(shape))
        if isinstance(node, h5py.Dataset):
            values = _numbers(node, wanted)
            return values.T if _is_transposed(node, from_matlab) else values
        # MATLAB leaves out the rows and values of a sparse matrix that is all zeros.
        starts, rows, values = (
            _numbers(_open(node, part), wanted).ravel() if part in list(node) else np.empty(0)
            for part in ("jc", "ir", "data")
        )
        return from_compressed_columns(shape, starts, rows, values)


def _walk(group: Any, prefix: str, seen: set[Any]) -> Iterator[tuple[str, Any]]:
    seen.add(group.id)
    for name in group:
        # "#refs#" and "#subsystem#" hold the insides of MATLAB's cells and objects.
        if name.startswith("#") or isinstance(group.get(name, getlink=True), h5py.SoftLink):
            continue
        node = _open(group, name)
        if not isinstance(node, h5py.Group) or "MATLAB_sparse" in node.attrs:
            yield prefix + name, node
        elif node.id not in seen:
            yield from _walk(node, f"{prefix}{name}/", seen)


def _open(group: Any, name: str) -> Any:
    """A member of a group, unless reading it could reach into another file."""
    if "/" not in name and isinstance(group.get(name, getlink=True), h5py.HardLink):
        # The low-level handle, because a virtual dataset opens its sources to learn its shape.
        handle = h5py.h5o.open(group.id, name.encode())
        if not isinstance(handle, h5py.h5d.DatasetID):
            return group[name]
        storage = handle.get_create_plist()
        if storage.get_layout() != h5py.h5d.VIRTUAL and not storage.get_external_count():
            return group[name]
    raise InputError(
        f"{quote(name)} refers to data in another file, which is never opened. "
        "Save the numbers in the file itself.",
        code="external_data",
    )


def _shape(node: Any, from_matlab: bool) -> Shape | None:
    kind = node.attrs.get("MATLAB_class", "double")
    if (kind.decode() if isinstance(kind, bytes) else kind) not in _MATLAB_NUMBERS:
        return None
    if isinstance(node, h5py.Group):
        return int(node.attrs["MATLAB_sparse"]), int(_open(node, "jc").size) - 1
    if not isinstance(node, h5py.Dataset) or node.shape is None:
        return None
    if node.attrs.get("MATLAB_empty", 0):  # Its data is the shape of the empty array.
        return 0, 0
    if node.dtype.kind not in "biuf" and not _is_complex(node):
        return None
    return tuple(node.shape[::-1] if _is_transposed(node, from_matlab) else node.shape)


def _is_transposed(dataset: Any, from_matlab: bool) -> bool:
    """MATLAB writes column after column, under the reversed shape."""
    return from_matlab or "MATLAB_class" in dataset.attrs


def _is_complex(dataset: Any) -> bool:
    return bool(dataset.dtype.kind == "c" or dataset.dtype.names == ("real", "imag"))


def _numbers(dataset: Any, wanted: Wanted) -> Floats:
    if _is_complex(dataset):
        raise complex_values()
    if dataset.size > wanted.max_entries + 1:
        raise wanted.too_large(f"{dataset.size} entries")
    return np.asarray(dataset[()], np.float64)


if __name__ == "__main__":
    main()
