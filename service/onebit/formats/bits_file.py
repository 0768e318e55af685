"""Vectors of bits from a file: an array in any format, strings of 0 and 1, or packed bytes."""

import io
import re
from collections.abc import Iterator
from pathlib import PurePath
from typing import IO, Literal

import numpy as np

from onebit.arrays import Floats, Signs
from onebit.bits import to_signs
from onebit.errors import InputError
from onebit.formats.cells import is_comment
from onebit.formats.detect import binary_reader, read_array, read_head
from onebit.formats.files import naming
from onebit.formats.lines import detect_encoding, read_lines
from onebit.formats.packed import BitOrder, decode_base64, packed_size, unpack_many
from onebit.formats.wanted import Wanted, describe, quote

BitsFormat = Literal["auto", "numbers", "packed", "hex", "base64"]
Vectors = Literal["rows", "columns"]

_ARRAY_SUFFIXES = (".csv", ".tsv", ".txt", ".json", ".mtx", ".npy", ".npz", ".mat", ".h5", ".hdf5")
_TRANSPOSED = (
    " That fits its {columns} columns, so the matrix looks transposed: pass --transpose, or save "
    "it with one row for each measurement."
)


def read_bits(
    file: IO[bytes],
    name: str,
    shape: tuple[int, int],
    *,
    bits_format: BitsFormat = "auto",
    bit_order: BitOrder | None = None,
    variable: str | None = None,
    vectors: Vectors | None = None,
    max_entries: int,
) -> Signs:
    """A row of +1, −1 and 0 (lost) for each vector of bits measured with a matrix of `shape`.

    `vectors` says how they lie in a table, which only a square one leaves open.
    """
    wanted = Wanted("bits", max_entries, variable, rows=shape[0])
    with naming(name, field="bits"):
        if bits_format == "auto":
            bits_format = _detect_format(file, name, shape[0])
        if bits_format != "numbers":
            return _read_packed(file, bits_format, bit_order or "msb", shape, wanted)
        if bit_order is not None:
            raise InputError(
                "--bit-order applies to packed bits, and this file is read as numbers. Leave it "
                "out, or pass --bits-format packed, hex or base64."
            )
        table = _read_bit_strings(file, wanted)
        if table is None:
            table = _read_numbers(file, name, wanted)
        return _to_signs(_one_vector_a_row(table, shape, vectors))


def _detect_format(file: IO[bytes], name: str, rows: int) -> BitsFormat:
    """Packed bytes have no signature, so they are what is left, unless they could be more."""
    head, suffix = read_head(file), PurePath(name).suffix.lower()
    if binary_reader(head) or suffix in _ARRAY_SUFFIXES:
        return "numbers"
    size = file.seek(0, io.SEEK_END)
    if encoding := detect_encoding(head):
        text = head.decode(encoding, errors="replace").lstrip("\ufeff")
        # Random bytes pass for text in a code page quite often, and for ASCII now and then.
        is_text = len(text) >= 16 and sum(map(str.isascii, text)) > 0.9 * len(text)
        if is_text or re.fullmatch(r"[\s01,;.+\[\]-]+", text):
            if not is_text and size % packed_size(rows) == 0:
                raise InputError(
                    f"{quote(text)} could be text or packed bytes. "
                    "Pass --bits-format numbers or --bits-format packed.",
                    code="ambiguous_bits",
                )
            return "numbers"
    for dtype in map(np.dtype, ("i1", "<i2", "<i4", "<i8", "<f4", "<f8")):
        if size >= 8 and size % (rows * dtype.itemsize) == 0:
            values = set(np.frombuffer(head, dtype).tolist())
            if values in ({0, 1}, {-1, 1}):
                raise InputError(
                    f"This looks like one {dtype.name} for each bit, not eight bits to a byte. "
                    "Save it with `numpy.save`, or pass --bits-format packed if it is packed.",
                    code="ambiguous_bits",
                )
    return "packed"


def _read_packed(
    file: IO[bytes],
    bits_format: BitsFormat,
    order: BitOrder,
    shape: tuple[int, int],
    wanted: Wanted,
) -> Signs:
    rows, columns = shape
    read_head(file)
    if bits_format == "packed":
        data = file.read(wanted.max_entries + 1)
    else:
        data = _decode_lines(file, bits_format)
    if len(data) // packed_size(rows) * rows > wanted.max_entries or len(data) > wanted.max_entries:
        raise wanted.too_large(f"more than {wanted.max_entries} bits")
    try:
        return unpack_many(data, rows, order)
    except InputError as error:
        if error.code == "wrong_bit_count" and len(data) == packed_size(columns):
            error.args = (str(error) + _TRANSPOSED.format(columns=columns),)
        raise


def _decode_lines(file: IO[bytes], bits_format: BitsFormat) -> bytes:
    """Hex or base64. A line may hold one vector, several, or part of one, as dumps wrap it."""
    pieces = []
    for number, text in _filled_lines(file):
        try:
            if bits_format == "base64":
                pieces.append(decode_base64(text))
            else:
                pieces.append(bytes.fromhex(re.sub(r"\b0[xX]|[,:]", " ", text)))
        except InputError as error:
            raise InputError(f"Line {number}: {error}", code=error.code) from error
        except ValueError as error:
            raise InputError(
                f"Line {number}, {quote(text)}, is not pairs of hex digits.", code="bad_hex"
            ) from error
    return b"".join(pieces)


def _filled_lines(file: IO[bytes]) -> Iterator[tuple[int, str]]:
    for block in read_lines(file, detect_encoding(read_head(file)) or "utf-8"):
        for number, text in enumerate(block.texts, block.first):
            if text.strip() and not is_comment(text):
                yield number, text.strip()


def _read_bit_strings(file: IO[bytes], wanted: Wanted) -> Floats | None:
    """Lines like "0110100", one to a vector, or None if the file does not start with one."""
    if binary_reader(read_head(file)):
        return None
    digits, width = bytearray(), 0
    for number, text in _filled_lines(file):
        if not width and not re.fullmatch(r"[01]{2,}", text):
            return None
        width = width or len(text)
        if len(text) != width or text.strip("01"):
            raise InputError(
                f"Line {number}, {quote(text)}, is not {width} digits of 0 or 1, as the first is.",
                code="ragged_rows",
            )
        digits += text.encode()
        if len(digits) > wanted.max_entries:
            raise wanted.too_large(f"more than {wanted.max_entries} bits")
    if not width:
        return None
    return np.where(np.frombuffer(digits, np.uint8) == ord("1"), 1.0, 0.0).reshape(-1, width)


def _read_numbers(file: IO[bytes], name: str, wanted: Wanted) -> Floats:
    try:
        table = read_array(file, name, wanted)
    except InputError as error:
        if error.code in ("not_a_number", "unsupported_format") and _may_be_packed(file):
            error.args = (f"{error} For packed bits, pass --bits-format packed, hex or base64.",)
        raise
    return np.atleast_2d(table.squeeze() if table.ndim > 2 else table)


def _may_be_packed(file: IO[bytes]) -> bool:
    head = read_head(file)
    return detect_encoding(head) is None or not re.search(rb"[,;\t]", head)


def _one_vector_a_row(table: Floats, shape: tuple[int, int], vectors: Vectors | None) -> Floats:
    rows, columns = shape
    layouts = {"rows": table, "columns": table.T}
    tried = [layouts[vectors]] if vectors else list(layouts.values())
    fitting = [layout for layout in tried if layout.shape[1] == rows]
    if len(fitting) == 2 and not np.array_equal(table, table.T, equal_nan=True):
        raise InputError(
            f"The table is {describe(table.shape)}, so a vector could be a row or a column. "
            "Pass --vectors rows or --vectors columns.",
            code="ambiguous_bits",
        )
    if fitting:
        return fitting[0]

    lengths = [layout.shape[1] for layout in tried]
    if len(tried) == 1 or 1 in lengths:
        message = f"A vector has {max(lengths)} bits, but the matrix has {rows} rows."
    else:
        message = f"The table is {describe(table.shape)}, but the matrix has {rows} rows."
    code = "wrong_bit_count"
    if columns in lengths and columns > 1:
        message, code = message + _TRANSPOSED.format(columns=columns), "transposed_matrix"
    elif any(t.shape[1] == rows + 1 and (t[:, 0] == np.arange(len(t))).all() for t in tried):
        message += " If each vector starts with its number, as a header or an index, remove that."
    elif packed_size(rows) in lengths and (table > 1).any():
        message += " If these numbers are packed bytes, save them raw, as `array.tofile` does."
    else:
        message += " A vector needs one bit for each row, with NaN for a lost one."
    raise InputError(message, code=code)


def _to_signs(table: Floats) -> Signs:
    if (table == 0).any() and (table == -1).any():
        zero, minus = (np.argwhere(table == value)[0] + 1 for value in (0, -1))
        raise InputError(
            f"Bit {zero[1]} of vector {zero[0]} is 0 and bit {minus[1]} of vector {minus[0]} is "
            "−1 (counting from 1), so 0 could mean negative or lost. Write ±1 or 0/1 throughout, "
            "and NaN for a lost bit.",
            code="ambiguous_bits",
        )
    signs = np.empty(table.shape, np.int8)
    for index, row in enumerate(table):
        try:
            signs[index] = to_signs(row)
        except InputError as error:
            raise InputError(f"Vector {index}: {error}", code=error.code) from error
    return signs
