"""A matrix that stores only its nonzero entries."""

import numpy as np
from scipy.sparse import csc_array

from onebit.arrays import Floats, Indices
from onebit.solver.operators.base import Operator
from onebit.solver.operators.dense import power_of_two

# An entry that is reached through an index takes about as long as this many dense ones.
_COST_PER_ENTRY = 20


class Sparse(Operator):
    kind = "sparse"

    def __init__(self, values: csc_array) -> None:
        """Takes `values` over. They must be finite float64, with no place given twice."""
        m, n = values.shape
        super().__init__((m, n), _COST_PER_ENTRY * (values.nnz + m + n))
        self.column_scales = power_of_two(abs(values).max(axis=0).toarray())
        values.data /= np.repeat(self.column_scales, np.diff(values.indptr))
        self._values = values
        self._transpose = values.T
        self._squares = csc_array((values.data**2, values.indices, values.indptr), values.shape)

    @property
    def nbytes(self) -> int:
        values = self._values
        return 2 * values.data.nbytes + values.indices.nbytes + values.indptr.nbytes

    def _forward(self, x: Floats, index: Indices | None) -> Floats:
        return self._values @ self._scatter(x, index)

    def _adjoint(self, vector: Floats, index: Indices | None) -> Floats:
        correlation = self._transpose @ vector
        return correlation if index is None else correlation[index]

    def _columns(self, index: Indices, out: Floats) -> None:
        self._values[:, index].T.toarray(out=out)

    def _row_energies(self, weights: Floats) -> Floats:
        return self._squares @ weights

    def _column_energies(self, weights: Floats) -> Floats:
        return weights @ self._squares
