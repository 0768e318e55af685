"""Matrix Market files, dense or sparse, with or without symmetry.

SciPy's reader allocates what the size line claims and runs in threads of its own. The entries
are an ordinary table, so they go through the reader of tables.
"""

import dataclasses
import itertools
import re
from collections.abc import Iterator

import numpy as np

from onebit.arrays import Floats
from onebit.errors import LimitError
from onebit.formats.arrays import from_coordinates
from onebit.formats.layout import Layout
from onebit.formats.lines import Lines
from onebit.formats.table import read_rows
from onebit.formats.wanted import Wanted, complex_values, damaged

_BANNER = re.compile(
    r"\s*%%?matrixmarket\s+matrix\s+(array|coordinate)\s+"
    r"(real|double|integer|unsigned-integer|pattern|complex)\s+"
    r"(general|symmetric|skew-symmetric|hermitian)\s*"
)


def read_matrix_market(blocks: Iterator[Lines], wanted: Wanted) -> Floats:
    head, rest = _read_head(blocks)
    if not (banner := _BANNER.fullmatch(head[0].lower())):
        raise damaged("its first line is not like '%%MatrixMarket matrix array real general'")
    storage, field, symmetry = banner.groups()
    if field == "complex":
        raise complex_values()
    sizes = head[1].split(maxsplit=3)
    if len(sizes) != (2 if storage == "array" else 3) or not all(
        re.fullmatch(r"[0-9]{1,18}", size) for size in sizes
    ):
        raise damaged(f"line {rest.first - 1} does not give the matrix's size")
    m, n, *stored = map(int, sizes)
    wanted.check_size((m, n))
    if symmetry != "general" and m != n:
        raise damaged(f"a matrix of {m}×{n} cannot be {symmetry}")

    skew = symmetry == "skew-symmetric"
    if storage == "array":
        count, width = m * n if symmetry == "general" else n * (n + 1) // 2 - skew * n, 1
    else:
        count, width = stored[0], 2 if field == "pattern" else 3
    if count > wanted.max_entries:
        raise wanted.too_large(f"{count} entries")
    try:
        entries = read_rows(
            itertools.chain([rest], blocks),
            Layout(None, ".", rest.first, width),
            dataclasses.replace(wanted, max_entries=count * width),
        )
    except LimitError as error:
        raise damaged(f"it has more than the {count} entries that its header promises") from error
    if len(entries) != count:
        raise damaged(f"it has {len(entries)} of the {count} entries that its header promises")

    if storage == "coordinate":
        values = np.ones(count) if field == "pattern" else entries[:, 2]
        matrix = from_coordinates((m, n), entries[:, 0] - 1, entries[:, 1] - 1, values)
    elif symmetry == "general":
        matrix = entries.reshape(n, m).T
    else:
        matrix = np.zeros((n, n))
        matrix.T[~np.tri(n, k=skew - 1, dtype=bool)] = entries[:, 0]
    return matrix if symmetry == "general" else _mirrored(matrix, -1.0 if skew else 1.0)


def _read_head(blocks: Iterator[Lines]) -> tuple[list[str], Lines]:
    """The banner and the size line, and what is left of their block."""
    head: list[str] = []
    for block in blocks:
        for index, text in enumerate(block.texts):
            if text.strip() and not (head and text.lstrip().startswith("%")):
                head.append(text)
            if len(head) == 2:
                return head, Lines(block.first + index + 1, block.texts[index + 1 :])
    raise damaged("it has no line that gives the matrix's size")


def _mirrored(triangle: Floats, sign: float) -> Floats:
    mirror = sign * triangle.T
    np.fill_diagonal(mirror, 0)
    if np.logical_and(triangle, mirror).any():
        raise damaged("it is marked as symmetric, yet gives an entry on both sides of the diagonal")
    return triangle + mirror
