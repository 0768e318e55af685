"""Where the numbers are in a table that may have a title, a header and columns of labels."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from onebit.errors import InputError
from onebit.formats.cells import is_number_like, split, to_number
from onebit.formats.dialect import detect_decimal, detect_delimiter
from onebit.formats.wanted import Wanted, quote

_INDEX_NAME = re.compile(
    r"|#|unnamed: \d+|\.\.\.\d+|level_\d|(?:(?:row|sensor|node|measurement|frame|vector)[ _.]?)?"
    r"(?:index|idx|id|nr\.?|no\.?|number|names?|label|)|time(?:stamp)?"
)
# Enough of a row to judge it by.
_CELLS = 200

Row = tuple[int, list[str]]


@dataclass(frozen=True)
class Layout:
    """From line `first_line` on, a row has `width` cells, which are numbers but for `labels`.

    `decimal` is empty while no number has shown a decimal mark.
    """

    delimiter: str | None
    decimal: str
    first_line: int
    width: int
    labels: tuple[int, ...] = ()


def detect_layout(sample: Sequence[tuple[int, str]], wanted: Wanted) -> Layout:
    """Judge a table by its first lines, given with their numbers and without blanks or comments."""
    delimiter = detect_delimiter([x for _, x in sample], one_column=wanted.role == "thresholds")
    rows = [(number, cells) for number, x in sample if any(cells := split(x, delimiter))]
    # On a tie the wider wins, so that an empty last cell is reported as one.
    widths = Counter(_width(cells) for _, cells in rows[-50:] if _has_number(cells))
    if not widths:
        raise InputError(
            f"There are no numbers. Line {sample[0][0]} is {quote(sample[0][1])}.",
            code="not_a_number",
        )
    width = max(widths, key=lambda width: (widths[width], width))
    start = next((i for i, (_, cells) in enumerate(rows) if _is_data(cells, width)), len(rows) - 1)
    number, cells = rows[start]
    if len(cells) == width - 1 and _counts(cells[:_CELLS]) and _is_numbered(rows[start + 1 :], 1):
        rows[start] = number, ["", *cells]  # Between spaces, an empty corner cannot be seen.
    numbered = _numbered_from(rows[start], rows[start + 1 :], wanted)
    if numbered is not None:
        start += 1
    header, data = rows[start - 1][1] if start else [], rows[start:]

    if delimiter is not None and min(len(cells) for _, cells in data) >= _width(header) > width:
        width = _width(header)  # A named column is empty, which the first row will report.
    if len(header) == width - 1 and (_has_row_names(data, sample) or _is_numbered(data, 3)):
        header = ["", *header]  # R's write.table gives the row names no heading.
    elif numbered:
        header = [""] * numbered + header[numbered:]
    if _width(header) != width:
        header = []  # It was a title.
    labels = _label_columns(width, header, data, wanted)
    if wanted.names is not None:
        wanted.names.extend(name for j, name in enumerate(header[:width]) if j not in labels)
    numbers = [(n, [c for j, c in enumerate(row[:_CELLS]) if j not in labels]) for n, row in data]
    return Layout(delimiter, detect_decimal(numbers, delimiter), data[0][0], width, labels)


def _width(cells: list[str]) -> int:
    """The number of cells, without the empty ones at the end."""
    return next((len(cells) - i for i, cell in enumerate(reversed(cells)) if cell), 0)


def _has_number(cells: list[str]) -> bool:
    return any(map(is_number_like, cells[:_CELLS]))


def _is_data(cells: list[str], width: int) -> bool:
    """Whether a row is data, even broken data, rather than a title or a header."""
    filled = [cell for cell in cells[:_CELLS] if cell]
    if len(filled) > 1 and _INDEX_NAME.fullmatch(filled[0].lower()) and not _has_number(filled[1:]):
        return False  # "No" heads a column more often than it is a bit.
    numbers = sum(map(is_number_like, filled))
    return 2 * numbers > len(filled) or (_width(cells) == width and 3 * numbers >= len(filled) > 0)


def _numbered_from(row: Row, below: Sequence[Row], wanted: Wanted) -> int | None:
    """If `row` is a header that numbers the columns, as pandas' does, where the numbers start."""
    number, cells = row
    corner = next((i for i, cell in enumerate(cells[:_CELLS]) if is_number_like(cell)), 0)
    run = cells[corner : _width(cells)][:_CELLS]
    if not below or not _counts(run) or _is_numbered([row, *below], 3):
        return None
    # Over a column that holds something, only a header has an empty cell; and over a column of
    # numbers, only a header has a word.
    for above, cell in zip(cells[:corner], below[0][1], strict=False):
        if cell and (not above or is_number_like(cell)):
            return corner
    unlike = _is_unlike_counting([c for _, row in below for c in row[corner:][:_CELLS]], run)
    if unlike and int(run[-1]) >= (2 if run[0] == "0" else 4):
        return corner
    if wanted.role == "bits" and run[0] == "0" and _rules_out_zero(below, corner):
        return corner
    # A small matrix typed by hand often starts 1, 2, 3.
    like_pandas = run[0] == "0" and len(below) > 3 and len(run) >= (2 if unlike else 3)
    if wanted.role == "matrix" and (len(run) >= 5 or like_pandas):
        raise _ambiguous(f"Line {number}", "column", run)
    return None


def _rules_out_zero(rows: Sequence[Row], corner: int) -> bool:
    """Whether bits are written as ±1 or as words, so that a "0" above them is not a bit."""
    cells = {cell.lower() for _, row in rows for cell in row[corner:][:_CELLS]}
    return "0" not in cells and not cells.isdisjoint({"-1", "-1.0", "0.0", "false"})


def _has_row_names(data: Sequence[Row], sample: Sequence[tuple[int, str]]) -> bool:
    line = dict(sample)[data[0][0]].lstrip()
    return line.startswith('"') and line.count('"') == 2


def _label_columns(
    width: int, header: list[str], data: Sequence[Row], wanted: Wanted
) -> tuple[int, ...]:
    """Skipping a column shifts the support's indices unnoticed, so it takes good evidence."""
    labels: list[int] = []
    for column in sorted({*range(min(width, _CELLS)), *range(max(0, width - _CELLS), width)}):
        cells = [row[column] if column < len(row) else "" for _, row in data]
        name = header[column].lower() if header else None
        if column == len(labels):
            is_label = _is_leading_label(column, name, cells, data, wanted)
        else:
            is_label = bool(name) and (
                _is_text(cells) or (bool(_INDEX_NAME.fullmatch(name or "")) and _counts(cells))
            )
        if is_label and len(labels) < width - 1:
            labels.append(column)
    return tuple(labels)


def _is_text(cells: Sequence[str]) -> bool:
    """Whether no cell is a number, and some do not even resemble one, as the name "3a" does."""
    if any(to_number(cell, mark) is not None for cell in cells for mark in ".,"):
        return False
    # "1.5.2" and "0.5 0.7" are broken numbers. A date or an address is a label.
    return any(re.search(r"[^\W\d]|\d[-:/]\d", c[:400]) and not is_number_like(c) for c in cells)


def _is_leading_label(
    column: int, name: str | None, cells: list[str], data: Sequence[Row], wanted: Wanted
) -> bool:
    if name and wanted.names is not None and not (_is_text(cells) or _counts(cells)):
        return False  # A compound may well be called NO.
    if _is_text(cells) or (_INDEX_NAME.fullmatch(name) if name is not None else not any(cells)):
        return True
    if len(cells) < 3 or not _counts(cells):
        return False
    if wanted.role != "matrix":
        return True
    others = [cell for _, row in data for cell in row[column + 1 :][:_CELLS]]
    if len(cells) > 3 or cells[0] == "0" or _is_unlike_counting(others, cells):
        raise _ambiguous(f"Column {column + 1}", "row", cells)
    return False


def _is_numbered(rows: Sequence[Row], at_least: int) -> bool:
    return len(rows) >= at_least and _counts([cells[0] for _, cells in rows])


def _counts(cells: Sequence[str]) -> bool:
    """Whether the cells are 0, 1, 2, … or 1, 2, 3, …, written as plain integers."""
    return bool(cells) and any(
        all(cell == str(i) for i, cell in enumerate(cells, first)) for first in (0, 1)
    )


def _is_unlike_counting(cells: Sequence[str], run: Sequence[str]) -> bool:
    """Whether `cells` are of another kind than the counting `run`: fractions, words or signs."""
    integers = all(re.fullmatch(r"[+-]?\d*", cell) for cell in cells)
    return not integers or (int(run[-1]) > 1 and set(cells) <= {"", "-1", "0", "1", "+1"})


def _ambiguous(what: str, numbered: str, run: Sequence[str]) -> InputError:
    return InputError(
        f"{what} counts {', '.join(run[:3])}, …, so it could be {numbered} numbers or data. "
        f"Remove it if it numbers the {numbered}s (pandas: index=False, header=False). "
        f"If it is data, write its first entry as {run[0]}.0.",
        code="ambiguous_table",
    )
