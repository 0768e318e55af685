"""What a caller wants from a file, and the checks that every reader makes against it."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Literal

from onebit.errors import InputError, LimitError

Shape = tuple[int, ...]

MAX_VARIABLES = 10_000


@dataclass(frozen=True)
class Wanted:
    """`rows` is the number of bits in a vector, when bits are wanted.

    If `names` is a list, a table's reader adds to it the headings of the columns that it keeps.
    """

    role: Literal["matrix", "thresholds", "bits"]
    max_entries: int
    variable: str | None = None
    rows: int | None = None
    names: list[str] | None = None

    def check_size(self, shape: Shape) -> None:
        """Refuse a shape that a header claims, before anything of that size is allocated."""
        if any(size < 0 for size in shape):
            raise damaged("it gives a negative size")
        if 0 in shape:
            raise InputError(f"The array is empty ({describe(shape)}).", code="empty_file")
        if sum(size > 1 for size in shape) > 2 or len(shape) > 32:
            raise InputError(
                f"The array has {len(shape)} dimensions ({describe(shape)}). Save at most two.",
                code="wrong_shape",
            )
        if math.prod(shape) > self.max_entries:
            raise self.too_large(f"{describe(shape)} entries")

    def too_large(self, found: str) -> LimitError:
        return LimitError(
            f"The file holds {found}, but the limit is {self.max_entries} entries. "
            "ONEBIT_MAX_MATRIX_ENTRIES raises it."
        )

    def choose(self, shapes: Mapping[str, Shape | None]) -> str:
        """The variable to read, checked for size. A shape of None marks one that is not numbers."""
        name = self._only_candidate(shapes) if self.variable is None else self.variable
        if name not in shapes:
            raise InputError(
                f"There is no variable {quote(name)}. The file holds {_listing(shapes, shapes)}.",
                code="unknown_variable",
            )
        if (shape := shapes[name]) is None:
            raise InputError(
                f"The variable {quote(name)} is not an array of numbers.", code="not_numeric"
            )
        self.check_size(shape)
        return name

    def _only_candidate(self, shapes: Mapping[str, Shape | None]) -> str:
        numeric = {name: shape for name, shape in shapes.items() if shape is not None}
        if not numeric:
            raise InputError(
                f"There is no array of numbers. The file holds {_listing(shapes, shapes)}. "
                f"Save the {self.role} as a plain numeric variable.",
                code="not_numeric",
            )
        if self.role == "matrix" and "thresholds" in numeric:
            raise InputError(
                f"The file holds {_listing(numeric, shapes)}, and thresholds are not taken from "
                "the matrix's file unasked. Name the matrix with the `variable` option, and give "
                "the file again as the thresholds.",
                code="ambiguous_variable",
            )
        if self.role != "matrix" and self.role in numeric:
            return self.role
        names = [name for name, shape in numeric.items() if self._fits(shape)] or list(numeric)
        if len(names) > 1:
            mend = {
                "matrix": "Name one with the `variable` option.",
                "bits": "Name one with --bits-variable.",
                "thresholds": "Call it 'thresholds', or save it in a file of its own.",
            }
            raise InputError(
                f"Several variables could be the {self.role}: {_listing(names, shapes)}. "
                + mend[self.role],
                code="ambiguous_variable",
            )
        return names[0]

    def _fits(self, shape: Shape) -> bool:
        sides = [size for size in shape if size != 1]
        if self.role == "bits":
            return self.rows in sides
        return 0 not in sides and len(sides) == (2 if self.role == "matrix" else 1)


def check_variable_count(count: int) -> None:
    if count > MAX_VARIABLES:
        raise LimitError(f"The file holds over {MAX_VARIABLES} variables. Save only those needed.")


def damaged(cause: str) -> InputError:
    return InputError(
        f"The file is damaged or cut short: {cause}. Save or copy it again.", code="damaged_file"
    )


def complex_values(where: str = "The array") -> InputError:
    return InputError(
        f"{where} is complex, and only real values can be used. Save the real part, or give "
        "real and imaginary parts rows and columns of their own.",
        code="complex_values",
    )


def describe(shape: Shape) -> str:
    return "×".join(map(str, shape[:8])) or "1"


def quote(text: str) -> str:
    """A piece of a file, made short and printable for a message."""
    return repr(text if len(text) <= 40 else text[:39] + "…")


def _listing(names: Iterable[str], shapes: Mapping[str, Shape | None]) -> str:
    items = [
        f"{quote(name)} ({'not numbers' if (shape := shapes[name]) is None else describe(shape)})"
        for name in names
    ]
    more = f" and {len(items) - 10} more" if len(items) > 10 else ""
    return (", ".join(items[:10]) or "nothing") + more
