"""Tells a file's format from its first bytes, and hands it to that format's reader."""

import re
from collections.abc import Callable
from typing import IO

from onebit.arrays import Floats
from onebit.errors import InputError
from onebit.formats.hdf5 import read_hdf5
from onebit.formats.json_file import read_json
from onebit.formats.lines import detect_encoding, read_lines, read_text
from onebit.formats.matlab import read_mat
from onebit.formats.matrix_market import read_matrix_market
from onebit.formats.npy import read_npy, read_npz
from onebit.formats.table import read_table
from onebit.formats.wanted import Wanted, damaged

HEAD_BYTES = 4096

Reader = Callable[[IO[bytes], Wanted], Floats]

_HDF5 = b"\x89HDF\r\n\x1a\n"
# A header may start with a bracket too, as in "[mV]". JSON under a comment is refused as JSON.
_JSON = re.compile(r'(?:(?://|#).*+\s++)*+(?:\{\s*["}]|\[\s*(?:[][{"\d-]|true|false|null|NaN|$))')
_UNPACK = "a compressed archive. Unpack it and give the file inside"
_NOT_READ = {
    rb"\x1f\x8b\x08|BZh\d1AY|\xfd7zXZ|\x28\xb5\x2f\xfd|7z\xbc\xaf": _UNPACK,
    rb"\xd0\xcf\x11\xe0": "an Excel workbook or another office document. Save the sheet as CSV",
    rb"\x80[\x02\x03]c[a-z]{3}|\x80[\x04\x05]\x95...\0{5}": "a pickle, which is never loaded. "
    "Save the array with `numpy.save`",
    rb"PAR1\x15|ARROW1": "a Parquet or Arrow file. Save it as CSV or .npy",
    rb"# Created by Octave|Octave-1-": "in Octave's own format. Save it with `save -v7`",
    rb"version https://git-lfs": "a Git LFS pointer. Fetch the file with `git lfs pull`",
}


def read_head(file: IO[bytes]) -> bytes:
    file.seek(0)
    head = file.read(HEAD_BYTES)
    file.seek(0)
    if not head:
        raise InputError("The file is empty.", code="empty_file")
    return head


def binary_reader(head: bytes) -> Reader | None:
    """The reader of the binary format whose signature `head` bears, if any."""
    if head.startswith(b"\x93NUMPY"):
        return read_npy
    if head.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return read_npz
    if any(head.startswith(_HDF5, offset) for offset in (0, 512, 1024, 2048)):
        return read_hdf5
    if head[124:128] in (b"\0\1IM", b"\1\0MI") and head[:6].isascii():
        return read_mat
    if re.match(rb"MATLAB \d\.\d MAT-file", head):
        raise damaged("the MAT-file's header is not whole")
    for signature, what in _NOT_READ.items():
        if re.match(signature, head, re.DOTALL):
            raise InputError(f"This is {what}.", code="unsupported_format")
    return None


def read_array(file: IO[bytes], name: str, wanted: Wanted) -> Floats:
    """The array in a file, in the shape that the file gives it."""
    head = read_head(file)
    if reader := binary_reader(head):
        return reader(file, wanted)
    if (encoding := detect_encoding(head)) is None:
        raise InputError(
            "This is not a whole MAT-file of version 5 or later. Save it with `save -v7`."
            if name.lower().endswith(".mat")
            else "The format is not known. Use .npy, .npz, .mat, HDF5, Matrix Market, JSON or CSV.",
            code="unsupported_format",
        )
    start = head.decode(encoding, errors="replace").lstrip("\ufeff \t\r\n")
    if _JSON.match(start):
        return read_json(read_text(file, encoding), wanted)
    if re.match(r"%%?MatrixMarket", start, re.IGNORECASE):
        return read_matrix_market(read_lines(file, encoding), wanted)
    return read_table(read_lines(file, encoding), wanted)
