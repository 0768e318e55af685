"""Tables of text: CSV, TSV and numbers between spaces."""

import dataclasses
import itertools
import math
import re
from array import array
from collections.abc import Iterable, Iterator

import numpy as np

from onebit.arrays import Floats
from onebit.errors import InputError
from onebit.formats.cells import bad_cell, is_comment, split, to_number
from onebit.formats.dialect import detect_decimal
from onebit.formats.layout import Layout, detect_layout
from onebit.formats.lines import Lines
from onebit.formats.wanted import Wanted, quote

_SAMPLE_LINES = 120
_SAMPLE_CHARACTERS = 1 << 20
_TOTAL = re.compile(r"\W*(?:(?:grand )?totals?|sum|summe|gesamt|mean|average)\W*", re.IGNORECASE)


def read_table(blocks: Iterator[Lines], wanted: Wanted) -> Floats:
    sample, blocks = _sample(blocks)
    if not sample:
        raise InputError("There are no numbers, only blank lines or comments.", code="empty_file")
    return read_rows(blocks, detect_layout(sample, wanted), wanted)


def read_rows(blocks: Iterable[Lines], layout: Layout, wanted: Wanted) -> Floats:
    """The numbers of a table whose layout is known. Only bits may be NaN."""
    numbers, last = bytearray(), ""
    for block in blocks:
        first = max(block.first, layout.first_line)
        texts = block.texts[first - block.first :]
        if not any(texts):
            continue
        rows = _parse_quickly(texts, layout)
        if rows is None or not (wanted.role == "bits" or np.isfinite(rows).all()):
            rows, layout = _parse_by_cell(Lines(first, texts), layout, wanted)
        elif not layout.decimal and (rows != np.trunc(rows)).any() and np.isfinite(rows).all():
            layout = dataclasses.replace(layout, decimal=".")
        if len(numbers) // 8 + rows.size > wanted.max_entries:
            raise wanted.too_large(f"more than {wanted.max_entries} entries")
        numbers += rows.tobytes()
        last = next((text for text in reversed(texts) if not _is_blank(text)), last)
    for column, cell in enumerate(split(last[:1000], layout.delimiter)):
        if column in layout.labels and _TOTAL.fullmatch(cell):
            raise InputError(
                f"The last row is called {quote(cell)}, so it could be a summary of the others. "
                "Remove it if it is, or else rename it.",
                code="ambiguous_table",
            )
    return np.frombuffer(numbers).reshape(-1, layout.width - len(layout.labels))


def _sample(blocks: Iterator[Lines]) -> tuple[list[tuple[int, str]], Iterator[Lines]]:
    """The first lines that say something, with their numbers, and the blocks from there on."""
    sample: list[tuple[int, str]] = []
    characters = 0
    for block in blocks:
        for index, text in enumerate(block.texts):
            if _is_blank(text):
                continue
            sample.append((block.first + index, text))
            characters += len(text)
            if len(sample) == _SAMPLE_LINES or (
                len(sample) > 5 and characters > _SAMPLE_CHARACTERS
            ):
                rest = Lines(block.first + index + 1, block.texts[index + 1 :])
                return sample, itertools.chain(_as_blocks(sample), [rest], blocks)
    return sample, _as_blocks(sample)


def _as_blocks(sample: list[tuple[int, str]]) -> Iterator[Lines]:
    return (Lines(number, [text]) for number, text in sample)


def _is_blank(text: str) -> bool:
    # Two quotes alone are how pandas writes an empty cell in a single column.
    return (not text.strip(' \t\f\xa0,;"') and text != '""') or is_comment(text)


def _parse_quickly(texts: list[str], layout: Layout) -> Floats | None:
    """The rows by NumPy's compiled parser, or None if any line is out of the ordinary."""
    texts = [text for text in texts if text and not text.isspace()]
    if layout.labels and any(map(is_comment, texts)):
        return None
    if layout.delimiter is not None:
        texts = [text.rstrip(layout.delimiter) or "?" for text in texts]
    if layout.decimal == ",":
        if layout.delimiter == ",":
            return None
        # Swapped, so that a number with a point fails here and is explained later.
        texts = [text.replace(".", "?").replace(",", ".") for text in texts]
    if not texts:
        return np.empty(0)
    try:
        rows = np.loadtxt(
            texts,
            delimiter=layout.delimiter,
            comments=None,
            quotechar='"',
            ndmin=2,
            converters=dict.fromkeys(layout.labels, len) or None,
        )
    except ValueError:
        return None
    if rows.shape != (len(texts), layout.width):
        return None
    return np.delete(rows, layout.labels, axis=1) if layout.labels else rows


def _parse_by_cell(block: Lines, layout: Layout, wanted: Wanted) -> tuple[Floats, Layout]:
    """The rows, and the layout with its decimal mark if these rows are the first to show one."""
    bits, width = wanted.role == "bits", layout.width
    numbers = array("d")
    for number, text in enumerate(block.texts, block.first):
        if _is_blank(text):
            continue
        cells = split(text, layout.delimiter)
        while len(cells) > width and not cells[-1]:
            cells.pop()
        while len(cells) < width and len(cells) in layout.labels:  # A note was left out.
            cells.append("")
        if len(cells) != width:
            raise InputError(
                f"Line {number} has {len(cells)} {'cell' if len(cells) == 1 else 'cells'} where "
                f"the table has {width}: {quote(text)}. Give every row the same length, and start "
                "any note with '#'.",
                code="ragged_rows",
            )
        kept = {column: cell for column, cell in enumerate(cells) if column not in layout.labels}
        if not layout.decimal and ("." in text or ("," in text and layout.delimiter != ",")):
            decimal = detect_decimal([(number, list(kept.values()))], layout.delimiter)
            layout = dataclasses.replace(layout, decimal=decimal)
        for column, cell in kept.items():
            value = to_number(cell, layout.decimal)
            if value is None or not (bits or math.isfinite(value)):
                where = f"Row {number}, column {column + 1}"
                raise bad_cell(cell, where, layout.decimal or ".", bits=bits)
            numbers.append(value)
    return np.array(numbers), layout
