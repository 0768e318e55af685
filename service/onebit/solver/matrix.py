"""The sensing matrix: checked and prepared once, with what is known about its signals."""

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from onebit.arrays import Signs
from onebit.errors import InputError
from onebit.solver.checks import check_basis, check_signal, check_thresholds
from onebit.solver.operators.build import build_operators
from onebit.solver.operators.hadamard import Hadamard
from onebit.solver.recipes import Recipe
from onebit.solver.scaling import Scaling


class SensingMatrix:
    """An m×n matrix, prepared for any number of recoveries, from any number of threads.

    The model is `bits = sign(values @ signal - thresholds)`, with sign(0) = −1.

    Args:
        values: m×n real numbers, which are copied. A SciPy sparse matrix stays sparse. A SciPy
            `LinearOperator` needs `matvec` and `rmatvec`, and must not change afterwards.
        thresholds: The m comparator levels, if known. They give the signal its real units.
        basis: "dct" or "haar" if the signal is sparse in that basis, not in its samples.
    """

    def __init__(
        self, values: Any, *, thresholds: ArrayLike | None = None, basis: str | None = None
    ) -> None:
        check_basis(basis)
        self._plain, self._in_basis = build_operators(values, basis)
        self.shape = self._plain.shape
        self.basis = basis
        self.thresholds = None
        if thresholds is not None:
            self.thresholds = check_thresholds(thresholds, self.shape[0]).copy()
            self.thresholds.setflags(write=False)
        self._unit = Scaling.of_columns(self._in_basis)
        self._balanced = self._unit.balanced()
        if self.thresholds is not None:
            self._unit = self._unit.with_thresholds(self.thresholds)
            self._balanced = self._balanced.with_thresholds(self.thresholds)

    @classmethod
    def generate(
        cls,
        kind: str,
        rows: int,
        columns: int,
        seed: int,
        *,
        dither: float | None = None,
        thresholds: ArrayLike | None = None,
        basis: str | None = None,
    ) -> Self:
        """The matrix that the service and the C encoder make from the same recipe, bit for bit.

        Args:
            kind: "gaussian", "rademacher", or "hadamard", whose entries are never stored.
            seed: From 0 to 2⁶⁴ − 1.
            dither: Also draw thresholds, uniform between −dither and dither.
        """
        recipe = Recipe(kind, rows, columns, seed, dither)
        if dither is not None and thresholds is not None:
            raise InputError("Give either thresholds or dither, not both.", field="dither")
        try:
            values = Hadamard(recipe) if kind == "hadamard" else recipe.entries()
        except (MemoryError, ValueError):
            raise InputError(
                f"A {rows}×{columns} {kind} matrix does not fit in memory. Make it smaller"
                + ("." if kind == "hadamard" else ", or choose hadamard, which stores no entries."),
                field="rows",
            ) from None
        levels = recipe.thresholds() if thresholds is None else thresholds
        return cls(values, thresholds=levels, basis=basis)

    def measure(self, signal: ArrayLike) -> Signs:
        """The m bits that a perfect sensor sends for n samples, as ±1."""
        samples = check_signal(signal, self.shape[1])
        support = samples.nonzero()[0]
        analog = self._plain.exact_forward(samples[support], support)
        levels = 0 if self.thresholds is None else self.thresholds
        return np.where(analog > levels, np.int8(1), np.int8(-1))

    @property
    def nbytes(self) -> int:
        """The memory that this object holds."""
        cores = sum(operator.nbytes for operator in {self._plain, self._in_basis})
        # Beside the cores, a few vectors of scales for the rows and the columns.
        return cores + 8 * 6 * sum(self.shape)

    def __repr__(self) -> str:
        thresholds = "None" if self.thresholds is None else "[...]"
        m, n = self.shape
        return f"SensingMatrix({m}×{n}, thresholds={thresholds}, basis={self.basis!r})"
