"""MATLAB's level 5 MAT-files, which `save -v6` and `save -v7` write.

SciPy's reader is compiled code that trusts a file's sizes and type codes, and a damaged file can
crash it. This one reads numeric variables only, and checks each size before it acts on it.
"""

import io
import math
import struct
import zlib
from collections.abc import Iterator
from typing import IO, Any

import numpy as np

from onebit.arrays import Floats
from onebit.formats.arrays import from_compressed_columns, read_exactly, read_numbers
from onebit.formats.wanted import (
    Shape,
    Wanted,
    check_variable_count,
    complex_values,
    damaged,
)

_HEADER_BYTES = 128
_MATRIX, _COMPRESSED = 14, 15
_DTYPES = {
    1: "i1",
    2: "u1",
    3: "i2",
    4: "u2",
    5: "i4",
    6: "u4",
    7: "f4",
    9: "f8",
    12: "i8",
    13: "u8",
}
_SPARSE_CLASS, _OPAQUE_CLASS = 5, 17
_NUMERIC_CLASSES = range(5, 16)
_LOGICAL_FLAG, _COMPLEX_FLAG = 0x200, 0x800


def read_mat(file: IO[bytes], wanted: Wanted) -> Floats:
    order = "<" if read_exactly(file, _HEADER_BYTES).endswith(b"IM") else ">"
    offsets: dict[str, int] = {}
    shapes: dict[str, Shape | None] = {}
    for count, offset in enumerate(_offsets(file, order), 1):
        check_variable_count(count)
        variable = _Variable(file, order, offset)
        # MATLAB keeps the insides of objects in a variable that has no name.
        if variable.name:
            offsets[variable.name] = offset
            shapes[variable.name] = variable.shape if variable.kind in _NUMERIC_CLASSES else None
    return _Variable(file, order, offsets[wanted.choose(shapes)]).read(wanted.max_entries)


def _offsets(file: IO[bytes], order: str) -> Iterator[int]:
    offset, end = _HEADER_BYTES, file.seek(0, io.SEEK_END)
    while offset < end:
        file.seek(offset)
        _, size = struct.unpack(f"{order}II", read_exactly(file, 8))
        if offset + 8 + size > end:
            raise damaged("it ends before its last variable does")
        yield offset
        offset += 8 + size


class _Variable:
    """A variable whose flags, shape and name have been read, and whose numbers come next."""

    def __init__(self, file: IO[bytes], order: str, offset: int) -> None:
        file.seek(offset)
        self._file, self._order = file, order
        code, size = struct.unpack(f"{order}II", read_exactly(file, 8))
        self._compressed = code == _COMPRESSED
        if self._compressed:
            self._file = io.BufferedReader(_Inflater(file, size))
            code, _ = struct.unpack(f"{order}II", read_exactly(self._file, 8))
        if code != _MATRIX:
            raise damaged("something that is not a variable lies among its variables")
        self._flags = int.from_bytes(self._bytes()[:4], "little" if order == "<" else "big")
        self.kind = self._flags & 0xFF
        sides = b"" if self.kind == _OPAQUE_CLASS else self._bytes()
        self.shape: Shape = struct.unpack_from(f"{order}{len(sides) // 4}i", sides)
        self.name = self._bytes().decode(errors="replace")

    def read(self, max_entries: int) -> Floats:
        if self._flags & _COMPLEX_FLAG:
            raise complex_values()
        if self.kind == _SPARSE_CLASS:
            rows = self._numbers(max_entries)
            starts = self._numbers(max_entries + 1)
            logicals = len(rows) if self._flags & _LOGICAL_FLAG else None
            values = self._numbers(max_entries, logicals)
            array = from_compressed_columns(self.shape, starts, rows, values)
        else:
            count = math.prod(self.shape)
            values = self._numbers(count)
            if len(values) != count:
                raise damaged("a variable has fewer numbers than its shape needs")
            array = values.reshape(self.shape, order="F")
        # Reading to the end also verifies zlib's checksum.
        if self._compressed and self._file.read(1):
            raise damaged("a variable has more data than its shape needs")
        return array

    def _element(self) -> tuple[int, int, int]:
        """Read a tag: the type code, the size, and the padding after the data."""
        (word,) = struct.unpack(f"{self._order}I", read_exactly(self._file, 4))
        if word >> 16:  # Up to four bytes share eight with their tag.
            if word >> 16 > 4:
                raise damaged("a variable's parts cannot be told apart")
            return word & 0xFFFF, word >> 16, 4 - (word >> 16)
        (size,) = struct.unpack(f"{self._order}I", read_exactly(self._file, 4))
        return word, size, -size % 8

    def _bytes(self) -> bytes:
        _, size, padding = self._element()
        if size > 4096:
            raise damaged("a variable's name or shape is impossibly long")
        return read_exactly(self._file, size + padding)[:size]

    def _numbers(self, most: int, logicals: int | None = None) -> Floats:
        code, size, padding = self._element()
        if code not in _DTYPES:
            raise damaged("a variable's numbers have an unknown type")
        # MATLAB labels the values of a sparse logical as doubles, but writes a byte for each.
        dtype = np.dtype("u1" if size == logicals else self._order + _DTYPES[code])
        count, rest = divmod(size, dtype.itemsize)
        if rest or count > most:
            raise damaged("a variable has more numbers than its shape allows")
        numbers = read_numbers(self._file, dtype, count)
        self._file.read(padding)
        return numbers


class _Inflater(io.RawIOBase):
    """The next `size` bytes of a file, decompressed only as far as they are read."""

    def __init__(self, file: IO[bytes], size: int) -> None:
        self._file, self._left = file, size
        self._zlib = zlib.decompressobj()

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        while not self._zlib.eof:
            data = self._zlib.unconsumed_tail
            if not data:
                data = self._file.read(min(self._left, 1 << 16))
                self._left -= len(data)
            try:
                output = self._zlib.decompress(data, len(buffer))
            except zlib.error as error:
                raise damaged("a variable cannot be decompressed") from error
            if output:
                buffer[: len(output)] = output
                return len(output)
            if not data:
                raise damaged("a compressed variable ends early")
        return 0
