"""The options of a recovery, checked against what the chosen method can use."""

import sys
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, Literal

import numpy as np

from onebit.errors import InputError
from onebit.solver.methods.interface import Tuning
from onebit.solver.methods.table import METHOD_TABLE

METHODS = tuple(METHOD_TABLE)

_LARGEST_COUNT = 2**31 - 1

# The most entries that a method may have to form of a matrix that does not store them.
_GATHERED = 2**28


@dataclass(frozen=True)
class Options:
    """How to recover. None, and "auto" for `lam`, leave the choice to the method."""

    method: str = "logsum"
    lam: float | Literal["auto"] = "auto"
    sparsity: int | None = None
    tol: float | None = None
    max_iterations: int | None = None

    def __post_init__(self) -> None:
        if not (isinstance(self.method, str) and self.method in METHOD_TABLE):
            raise InputError(
                f"Unknown method {self.method!r:.40}. Choose one of {', '.join(METHODS)}.",
                field="method",
            )
        method = METHOD_TABLE[self.method]
        for name, value in zip(Tuning._fields, self.tuning, strict=True):
            if value is None and name in method.requires:
                raise InputError(
                    f"The method {self.method} needs {name}. "
                    "Give it, or use logsum, which needs no options.",
                    field=name,
                )
            if value is not None and name not in method.accepts:
                users = [other for other, row in METHOD_TABLE.items() if name in row.accepts]
                raise InputError(
                    f"The method {self.method} cannot use {name}. "
                    f"Leave it out, or choose a method that can: {', '.join(users)}.",
                    field=name,
                )

    @cached_property
    def tuning(self) -> Tuning:
        """The options as plain Python numbers, so that the kernels see one signature."""
        is_auto = isinstance(self.lam, str) and self.lam == "auto"
        return Tuning(
            None if is_auto else _positive(self.lam, "lam", 'a positive number or "auto"'),
            None if self.sparsity is None else check_whole(self.sparsity, "sparsity"),
            None if self.tol is None else _positive(self.tol, "tol", "a positive number"),
            None
            if self.max_iterations is None
            else check_whole(self.max_iterations, "max_iterations"),
        )

    def check(
        self, rows: int, columns: int, kind: str | None = None, *, has_examples: bool = False
    ) -> None:
        """Refuse options that do not suit a matrix. `kind` is None if its entries are stored."""
        if has_examples and not METHOD_TABLE[self.method].learns:
            raise InputError(
                f"The method {self.method} cannot use the matrix's examples. Leave the method out, "
                "or choose bayes.",
                field="method",
            )
        if kind and METHOD_TABLE[self.method].gathers and rows * min(rows, columns) > _GATHERED:
            others = [name for name, row in METHOD_TABLE.items() if not row.gathers]
            raise InputError(
                f"The method {self.method} holds the columns that it uses, and those of a "
                f"{rows}×{columns} {kind} matrix are too many. Choose one of {', '.join(others)}.",
                field="method",
            )
        if self.sparsity is not None and self.sparsity > columns:
            raise InputError(
                f"sparsity is {self.sparsity}, but the matrix has only {columns} columns. "
                "Give the number of nonzero coefficients that you expect.",
                field="sparsity",
            )


def default_method(*, has_examples: bool) -> str:
    """The method that runs when none is named."""
    return "bayes" if has_examples else "logsum"


_remembered = lru_cache(maxsize=256, typed=True)(Options)


def checked_options(*values: Any, **named: Any) -> Options:
    """`Options`, remembered: callers repeat theirs, and checking costs a tenth of a tiny solve."""
    try:
        return _remembered(*values, **named)
    except TypeError:  # An option cannot be hashed. It is refused by name.
        return Options(*values, **named)


def _positive(value: object, name: str, expected: str) -> float:
    if isinstance(value, np.generic):
        value = value.item()
    is_number = not isinstance(value, bool)
    if is_number and isinstance(value, int | float) and 0 < value <= sys.float_info.max:
        return float(value)
    raise InputError(f"{name} must be {expected}, not {value!r:.40}.", field=name)


def check_whole(value: object, name: str) -> int:
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, int) and not isinstance(value, bool) and 1 <= value <= _LARGEST_COUNT:
        return value
    raise InputError(
        f"{name} must be a whole number from 1 to {_LARGEST_COUNT}, not {value!r:.40}.", field=name
    )
