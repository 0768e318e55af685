"""What the methods may ask of a matrix, however it is held."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import Any, Self

import numpy as np

from onebit.arrays import Floats, Indices

# Random probes for each estimate of a sum of squares. Its standard error is then about a fifth.
_PROBES = 48


class Operator(ABC):
    """A = diag(row_scales) C diag(column_scales), where a subclass holds the core C.

    Scales let several views share one core, and keep its entries of moderate size. An operator
    never changes, and any number of threads may use it.

    Attributes:
        cost: The multiply-adds, or their worth in time, of one product with every column.
        kind: What to call a matrix whose entries are not all stored.
        has_exact_energies: False if sums of squared entries are estimated by random probes.
    """

    kind: str | None = None
    has_exact_energies = True

    def __init__(self, shape: tuple[int, int], cost: float) -> None:
        self.shape = shape
        self.cost = cost
        self.row_scales: Floats = np.ones(shape[0])
        self.column_scales: Floats = np.ones(shape[1])

    def forward(self, x: Floats, index: Indices | None = None) -> Floats:
        """A x, or A[:, index] x. It may be only as exact as one part in 10⁴."""
        scales = self.column_scales if index is None else self.column_scales[index]
        image = self._forward(x * scales, index)
        image *= self.row_scales
        return image

    def adjoint(
        self, vector: Floats, index: Indices | None = None, out: Floats | None = None
    ) -> Floats:
        """Aᵀ vector, or A[:, index]ᵀ vector, as exact as `forward`."""
        correlation = self._adjoint(vector * self.row_scales, index)
        scales = self.column_scales if index is None else self.column_scales[index]
        return np.multiply(correlation, scales, correlation if out is None else out)

    def adjoint_many(self, vectors: Floats) -> Floats:
        """`adjoint` of each row."""
        return np.array([self.adjoint(vector) for vector in vectors])

    def exact_forward(self, x: Floats, index: Indices) -> Floats:
        """A[:, index] x to the precision of float64."""
        return self.forward(x, index)

    def columns(self, index: Indices, out: Floats | None = None) -> Floats:
        """The chosen columns to the precision of float64, one in each row."""
        out = np.empty((len(index), self.shape[0])) if out is None else out
        self._columns(index, out)
        out *= self.row_scales
        out *= self.column_scales[index, None]
        return out

    def row_energies(self, weights: Floats) -> Floats:
        """Σⱼ Aᵢⱼ² weightsⱼ for each row."""
        return self._row_energies(weights * self.column_scales**2) * self.row_scales**2

    def column_energies(self, weights: Floats) -> Floats:
        """Σᵢ Aᵢⱼ² weightsᵢ for each column."""
        return self._column_energies(weights * self.row_scales**2) * self.column_scales**2

    @cached_property
    def column_norms(self) -> Floats:
        return np.sqrt(self._column_energies(self.row_scales**2)) * self.column_scales

    def held(self) -> Any:
        """What kernels need to apply the operator without Python, or None if they cannot."""
        return None

    def scaled(self, rows: Floats | float, columns: Floats | float) -> Self:
        """diag(rows) A diag(columns), with no copy of the core."""
        view = copy.copy(self)
        vars(view).pop("column_norms", None)
        view.row_scales, view.column_scales = self.row_scales * rows, self.column_scales * columns
        return view

    @property
    @abstractmethod
    def nbytes(self) -> int:
        """The memory that the core takes."""

    @abstractmethod
    def _forward(self, x: Floats, index: Indices | None) -> Floats:
        """This and the methods below apply to the core, and return new, contiguous arrays."""

    @abstractmethod
    def _adjoint(self, vector: Floats, index: Indices | None) -> Floats: ...

    def _columns(self, index: Indices, out: Floats) -> None:
        for slot in range(len(index)):
            out[slot] = self._forward(np.ones(1), index[slot : slot + 1])

    def _row_energies(self, weights: Floats) -> Floats:
        return _probe(lambda x: self._forward(x, None), weights)

    def _column_energies(self, weights: Floats) -> Floats:
        return _probe(lambda vector: self._adjoint(vector, None), weights)

    def _scatter(self, x: Floats, index: Indices | None) -> Floats:
        """A number for every column, for a core that cannot skip any."""
        if index is None:
            return x
        whole = np.zeros(self.shape[1])
        whole[index] = x
        return whole


def _probe(product: Callable[[Floats], Floats], weights: Floats) -> Floats:
    """Estimate (M ∘ M) @ weights from products of M with random signs (Hutchinson, 1989)."""
    rng = np.random.default_rng(0)
    roots = np.sqrt(np.maximum(weights, 0))
    total = product(np.zeros_like(roots))
    for _ in range(_PROBES):
        total += product(np.where(rng.integers(2, size=len(roots), dtype=bool), roots, -roots)) ** 2
    total /= _PROBES
    # The part of their spread that sampling explains is noise, so it is taken out.
    mean, variance = total.mean(), total.var()
    noise = 2 / _PROBES * mean**2
    return (
        total
        if variance > 4 * noise
        else mean + (total - mean) * max(1 - noise / (variance or np.inf), 0)
    )
