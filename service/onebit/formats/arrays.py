"""Stored numbers, dense or sparse, as float64 arrays. Callers have checked the shape's size."""

import math
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from onebit.arrays import Floats
from onebit.errors import InputError
from onebit.formats.wanted import Shape, complex_values, damaged

BLOCK_BYTES = 1 << 20


def read_exactly(file: IO[bytes], size: int) -> bytes:
    data = file.read(size)
    if len(data) != size:
        raise damaged("it ends before its data does")
    return data


def check_real(dtype: np.dtype[Any]) -> None:
    if dtype.kind == "c":
        raise complex_values()
    if dtype.kind not in "biuf":
        kind = {"O": "pickled objects, which are never loaded", "V": "records"}.get(dtype.kind)
        raise InputError(
            f"The array holds {kind or 'text or dates'}. Save plain numbers, such as "
            "`array.astype(float)`.",
            code="not_numeric",
        )


def read_numbers(file: IO[bytes], dtype: np.dtype[Any], count: int) -> Floats:
    """Read in blocks, so that a header which lies about `count` costs no more than the file."""
    check_real(dtype)
    step = BLOCK_BYTES // dtype.itemsize
    numbers = bytearray()
    for start in range(0, count, step):
        data = read_exactly(file, min(step, count - start) * dtype.itemsize)
        # Signalling NaNs and huge long doubles are reported later, with their position.
        with np.errstate(all="ignore"):
            numbers += np.frombuffer(data, dtype).astype(np.float64, copy=False).data
    return np.frombuffer(numbers)


def from_coordinates(shape: Shape, rows: Floats, columns: Floats, values: Floats) -> Floats:
    """A dense matrix from zero-based coordinates. Repeated ones add up, as they do in SciPy."""
    if len(shape) != 2 or not len(rows) == len(columns) == len(values):
        raise damaged("the parts of its sparse matrix do not match")
    places = _indices(rows, shape[0]) * shape[1] + _indices(columns, shape[1])
    dense = np.zeros(math.prod(shape))
    with np.errstate(all="ignore"):
        for start in range(0, len(places), BLOCK_BYTES):
            block = slice(start, start + BLOCK_BYTES)
            np.add.at(dense, places[block], values[block])
    return dense.reshape(shape)


def from_compressed_columns(shape: Shape, starts: Floats, rows: Floats, values: Floats) -> Floats:
    """A dense matrix from CSC arrays. `rows` and `values` may have spare room at their end."""
    if len(shape) != 2 or len(starts) != shape[1] + 1 or starts[0] != 0:
        raise damaged("the parts of its sparse matrix do not match")
    counts = np.diff(_indices(starts, min(len(rows), len(values)) + 1))
    if (counts < 0).any():
        raise damaged("the parts of its sparse matrix are out of order")
    columns = np.repeat(np.arange(shape[1], dtype=np.float64), counts)
    return from_coordinates(shape, rows[: len(columns)], columns, values[: len(columns)])


def _indices(numbers: Floats, size: int) -> NDArray[np.intp]:
    with np.errstate(all="ignore"):
        indices = numbers.astype(np.intp)
        if ((indices != numbers) | (indices < 0) | (indices >= size)).any():
            raise damaged("an index of its sparse matrix lies outside the matrix")
    return indices
