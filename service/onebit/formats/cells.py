"""The cells of a line of text, and the number in a cell."""

import csv
import math
import re
from collections.abc import Sequence

from onebit.errors import InputError, LimitError
from onebit.formats.report import quote
from onebit.formats.wanted import complex_values

_MAX_CELLS = 1 << 20

# With the words that spreadsheets write in German, French, Spanish, Italian and Dutch.
_TRUE = ("true", "yes", "wahr", "vrai", "verdadero", "vero", "waar")
_FALSE = ("false", "no", "falsch", "faux", "falso", "onwaar")
_MISSING = ("na", "n/a", "#n/a", "<na>", "null", "none")
_WORDS = dict.fromkeys(_TRUE, 1.0) | dict.fromkeys(_FALSE, 0.0) | dict.fromkeys(_MISSING, math.nan)
_LETTERS = {"T": 1.0, "F": 0.0}  # As R and Fortran write them.

_REAL = r"(?:\d++\.?+\d*+|\.\d++)(?:[ed][+-]?+\d++)?+"
_NUMBER = re.compile(rf"[+-]?(?:{_REAL}|nan|inf|infinity)", re.ASCII)
_COMPLEX = re.compile(rf"\(?[+-]?(?:{_REAL} ?[+-] ?)?{_REAL} ?\*?(?:[ij]|im)\)?")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([.,' ’])\d{3}(?:\1\d{3})*+(?:[.,]\d++)?")
# Also what was meant as a number: with a comma for a point, a unit, a currency, or a slip.
_NUMBER_LIKE = re.compile(r"[($€£<>~+-]{0,3}(?:\d++(?:[.,]\d++)*+\.?|[.,]\d++)(?:[ed][+-]?\d++)?+"
                          r"(?: ?[^\d\s,;|]{1,3})?")  # fmt: skip
_SPREADSHEET_ERROR = re.compile(r"#(?:n/a|div/0!|value!|ref!|num!|name\?|null!)", re.IGNORECASE)
_NUMBERED = re.compile(r"[^0-9]*+([0-9]{1,15}+)[^0-9]*+")
_SPACED_CELL = re.compile(r'"([^"]*+)"|(\S++)')
_TYPOGRAPHY = str.maketrans("\u2212\u2013\u00a0\u202f", "--  ") | {
    0xFF00 + offset: 0x20 + offset
    for offset in range(1, 0x5F)  # The full-width forms of ASCII.
}


def is_comment(line: str) -> bool:
    line = line.lstrip()
    return line.startswith(("#", "%", "//")) and not _SPREADSHEET_ERROR.match(line)


def split(line: str, delimiter: str | None) -> list[str]:
    """A line's cells, without quotes or outer spaces. A delimiter of None is any white space."""
    cells = line.split(delimiter, _MAX_CELLS)
    if len(cells) > _MAX_CELLS:
        raise LimitError(f"A line has more than {_MAX_CELLS} cells. Save the array as .npy.")
    if '"' in line:
        if delimiter is None:
            return [(m[2] or m[1]).strip() for m in _SPACED_CELL.finditer(line)]
        try:
            cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        except csv.Error:  # A quote that never closes, which the cell's own error will show.
            return cells
    return [cell.strip() for cell in cells]


def is_number_like(cell: str) -> bool:
    """Whether a cell belongs among the data, be it a good number or a bad one, or is a label."""
    plain = _plain(cell[:400])
    patterns = (_NUMBER_LIKE, _NUMBER, _COMPLEX, _GROUPED, _SPREADSHEET_ERROR)
    return is_truth(cell) or plain in _WORDS or any(p.fullmatch(plain) for p in patterns)


def is_truth(cell: str) -> bool:
    return cell in _LETTERS or _plain(cell[:400]) in _TRUE + _FALSE


def is_text(cells: Sequence[str]) -> bool:
    """Whether a column holds labels. A few, such as "NO" and "Na", may also spell a value."""
    plain = [_plain(cell[:400]) for cell in cells if cell]
    others = [cell for cell in plain if cell not in _WORDS]
    has_number = any(to_number(cell, mark) is not None for cell in others for mark in ".,")
    if has_number or 2 * len(others) <= len(plain) or set(cells) <= {*_LETTERS, "", "NA"}:
        return False
    # "1.5.2", "3a" and "0.5 0.7" are broken numbers. A date or an address is a label.
    return any(re.search(r"[^\W\d]|\d[-:/]\d", c) and not is_number_like(c) for c in others)


def to_number(cell: str, decimal: str) -> float | None:
    """The cell's value, NaN if it says that it is missing, or None if it is not a number."""
    if cell in _LETTERS:
        return _LETTERS[cell]
    cell = _plain(cell)
    if len(cell) > 2000:  # Longer than any double written out in full.
        return None
    if cell in _WORDS:
        return _WORDS[cell]
    if (grouped := _GROUPED.fullmatch(cell)) and grouped[1] != decimal:
        # "1,234" alone could be a stray decimal comma; "1,234.5" and "1 234" could not.
        others = cell.replace(grouped[1], "")
        if grouped[1] not in ".," or (decimal and decimal in others):
            cell = others
    if decimal == ",":
        if "." in cell:
            return None
        cell = cell.replace(",", ".")
    # Fortran writes 1.0D+00.
    return float(cell.replace("d", "e")) if _NUMBER.fullmatch(cell) else None


def label_number(label: str) -> float:
    """The one number in a label such as "node-7", or else NaN."""
    found = _NUMBERED.fullmatch(label)
    return float(found[1]) if found else math.nan


def bad_cell(cell: str, where: str, decimal: str, *, bits: bool) -> InputError:
    """Why `cell` cannot be used."""
    if not cell:
        mend = "Write NaN for a lost bit." if bits else "Fill it in, with 0 if it is zero."
        return InputError(f"{where} is empty. {mend}", code="empty_cell")
    found, plain = f"{where}, {quote(cell)},", _plain(cell[:2000])
    if to_number(cell, decimal) is not None:
        return InputError(
            f"{found} is not a finite number. Every entry must be.", code="not_finite"
        )
    if _COMPLEX.fullmatch(plain.replace(",", ".")):
        return complex_values(found)
    if _GROUPED.fullmatch(plain):
        return InputError(
            f"{found} seems to have a thousands separator. Save the numbers without it.",
            code="ambiguous_number",
        )
    if to_number(cell, "." if decimal == "," else ",") is not None:
        return InputError(
            f"{found} does not have the decimal mark {decimal!r} of the numbers before it. "
            "Use one mark throughout.",
            code="ambiguous_number",
        )
    mend = "A bit is ±1, 0/1, true/false or NaN." if bits else "Write plain numbers, like -1.5e-3."
    return InputError(f"{found} is not a number. {mend}", code="not_a_number")


def _plain(cell: str) -> str:
    """Without typographic signs, and what spreadsheets add to keep a cell as text."""
    if not cell.isascii():
        cell = cell.translate(_TYPOGRAPHY)
    return cell.removeprefix("=").strip("\"' ").lower()
