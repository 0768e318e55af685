"""NumPy's .npy and .npz files, and the .npz files of `scipy.sparse.save_npz`."""

import io
import math
import zipfile
import zlib
from typing import IO, Any, NamedTuple

import numpy as np
from numpy.lib import format as npy_format

from onebit.arrays import Floats
from onebit.errors import InputError
from onebit.formats.arrays import (
    from_compressed_columns,
    from_coordinates,
    read_exactly,
    read_numbers,
)
from onebit.formats.wanted import Shape, Wanted, check_variable_count, damaged

_MAX_HEADER_BYTES = 10_000


class _Header(NamedTuple):
    shape: Shape
    fortran_order: bool
    dtype: np.dtype[Any]


def read_npy(file: IO[bytes], wanted: Wanted) -> Floats:
    header = _read_header(file)
    wanted.check_size(header.shape)
    return _read_body(file, header)


def read_npz(file: IO[bytes], wanted: Wanted) -> Floats:
    _check_directory_size(file)
    try:
        with zipfile.ZipFile(file) as archive:
            return _read_archive(archive, wanted)
    except InputError:
        raise
    except (
        zipfile.BadZipFile,
        zlib.error,
        EOFError,
        OSError,
        OverflowError,
        RuntimeError,
        ValueError,
    ) as error:
        raise damaged("the ZIP archive cannot be unpacked") from error


def _check_directory_size(file: IO[bytes]) -> None:
    """`zipfile` makes an object of every member, so look first at how many there can be."""
    file.seek(max(0, file.seek(0, io.SEEK_END) - (1 << 17)))
    tail = file.read()
    # The size is in the record that ends the archive, or in the ZIP64 record that precedes it.
    end = tail.rfind(b"PK\x05\x06")
    is_zip64 = end >= 76 and tail.startswith(b"PK\x06\x07", end - 20)
    sizes = [tail[end + 12 : end + 16], tail[end - 36 : end - 28] if is_zip64 else b""]
    if end >= 0:
        check_variable_count(max(int.from_bytes(size, "little") for size in sizes) // 400)


def _read_header(file: IO[bytes]) -> _Header:
    magic = read_exactly(file, 8)
    size_field = read_exactly(file, 2 if magic[6] == 1 else 4)
    size = int.from_bytes(size_field, "little")
    # NumPy would read a header of any claimed size before it looked at the size.
    if not magic.startswith(npy_format.MAGIC_PREFIX) or size > _MAX_HEADER_BYTES:
        raise damaged("the .npy header cannot be read")
    header = io.BytesIO(size.to_bytes(4, "little") + read_exactly(file, size))
    try:
        shape, fortran_order, dtype = npy_format.read_array_header_2_0(header)
    except Exception as error:  # Python's parser reads the header, and fails in many ways.
        raise damaged("the .npy header cannot be read") from error
    if any(abs(side) >= 2**63 for side in shape):
        raise damaged("the .npy header gives an impossible size")
    return _Header(tuple(map(int, shape)), fortran_order, dtype)


def _read_body(file: IO[bytes], header: _Header) -> Floats:
    numbers = read_numbers(file, header.dtype, math.prod(header.shape))
    if file.read(1):
        raise InputError(
            "More data follows the array. Save one array to a .npy file, or several with "
            "`numpy.savez`.",
            code="damaged_file",
        )
    return numbers.reshape(header.shape, order="F" if header.fortran_order else "C")


def _read_archive(archive: zipfile.ZipFile, wanted: Wanted) -> Floats:
    members = [member for member in archive.infolist() if member.filename.endswith(".npy")]
    if not members:
        spreadsheet = {"[Content_Types].xml", "content.xml"} & set(archive.namelist())
        raise InputError(
            "This is a spreadsheet or another office document. Save the sheet as CSV."
            if spreadsheet
            else "This ZIP archive holds no NumPy arrays. Unpack it and give the file inside.",
            code="unsupported_format",
        )
    check_variable_count(len(members))
    headers = {}
    for member in members:
        # `zipfile` bounds the output of these two methods only.
        if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise InputError(
                "The archive's compression is not NumPy's. Save it with `numpy.savez_compressed`.",
                code="unsupported_format",
            )
        with archive.open(member) as file:
            headers[member.filename.removesuffix(".npy")] = _read_header(file)
    if {"format", "shape", "data"} <= headers.keys() and headers["format"].dtype.kind in "SU":
        return _read_sparse(archive, headers, wanted)
    name = wanted.choose(
        {name: h.shape if h.dtype.kind in "biufc" else None for name, h in headers.items()}
    )
    with archive.open(f"{name}.npy") as file:
        return read_npy(file, wanted)


def _read_sparse(archive: zipfile.ZipFile, headers: dict[str, _Header], wanted: Wanted) -> Floats:
    def part(name: str, most: int) -> Floats:
        if name not in headers or not all(0 <= side <= most for side in headers[name].shape):
            raise damaged(f"the sparse matrix's {name!r} is missing or too long")
        with archive.open(f"{name}.npy") as file:
            header = _read_header(file)
            if len(header.shape) != 1:
                raise damaged(f"the sparse matrix's {name!r} is not a vector")
            return _read_body(file, header)

    with archive.open("format.npy") as file:
        _read_header(file)
        layout = file.read(12).replace(b"\0", b"")
    if layout not in (b"csr", b"csc", b"coo"):
        raise InputError(
            "Only CSR, CSC and COO sparse matrices can be read. Save `matrix.tocsr()`.",
            code="unsupported_format",
        )
    shape = tuple(int(side) for side in part("shape", 2))
    wanted.check_size(shape)
    most = wanted.max_entries + 1
    values = part("data", most)
    if layout == b"coo":
        return from_coordinates(shape, part("row", most), part("col", most), values)
    starts, indices = part("indptr", most), part("indices", most)
    if layout == b"csc":
        return from_compressed_columns(shape, starts, indices, values)
    return from_compressed_columns(shape[::-1], starts, indices, values).T
