"""Rescales a matrix for the methods, and their answers back to the caller's units.

A bit does not change when its row and threshold are multiplied by a positive number, nor when a
column is and its coefficient is divided by the same.
"""

import copy
import math
from typing import Self

import numpy as np

from onebit.arrays import Floats
from onebit.solver.operators.base import Operator
from onebit.solver.problem import Point

_MAX_BALANCING_ROUNDS = 6

# Rows or columns whose energies lie within this factor count as equal.
_EVEN = 4.0

# Numbers within this factor of 1 can be multiplied, squared and summed in float64.
_MODERATE = 1e100


class Scaling:
    """`operator` is diag(rows) A diag(columns), and `offsets` are the thresholds to match.

    Both are as a `Problem` has them.
    """

    def __init__(self, source: Operator, rows: Floats, columns: Floats) -> None:
        self._source, self._rows, self._columns = source, rows, columns
        self._is_moderate = bool(columns.max() < _MODERATE and columns.min() > 1 / _MODERATE)
        self.operator = source.scaled(rows, columns)
        self.has_thresholds = False
        self.offsets: Floats = np.empty((0, len(rows)))
        self._log_norm = 0.0  # Of the thresholds, which were divided by it.

    @classmethod
    def of_columns(cls, source: Operator) -> Self:
        """To unit norm, as the paper assumes."""
        return cls(source, np.ones(source.shape[0]), _inverse(source.column_norms))

    def balanced(self) -> "Scaling":
        """With rows of about one size too, so that every bit counts (Sinkhorn's iteration)."""
        (m, n), scaling = self.operator.shape, self
        for _ in range(_MAX_BALANCING_ROUNDS):
            energies = scaling.operator.row_energies(np.ones(n))
            if _is_even(energies):
                break
            rows = _inverse(np.sqrt(energies * (m / n)))
            energies = scaling.operator.column_energies(rows**2)
            columns = scaling._columns * _inverse(np.sqrt(energies))
            # The bit of a zero row still tells on which side of zero its threshold lies.
            rows[rows == 0] = 1
            scaling = Scaling(self._source, scaling._rows * rows, columns)
            if _is_even(energies):
                break
        return scaling

    def with_thresholds(self, thresholds: Floats) -> Self:
        """A copy that shares the operator."""
        other = copy.copy(self)
        other.has_thresholds, other.offsets = True, self.offsets[:0]
        if peak := float(np.abs(thresholds).max()):
            offsets = thresholds / -peak * self._rows
            norm = math.sqrt(offsets.dot(offsets))
            other.offsets, other._log_norm = (offsets / norm)[None], math.log(peak) + math.log(norm)
        return other

    def undo(self, point: Point) -> tuple[Floats, bool]:
        """The caller's values on the point's support, and if they have real units, or norm 1."""
        scales, log_unit = self._columns[point.support], self._log_norm
        if not len(scales):
            return scales, len(point.gain) > 0
        if not self._is_moderate:
            # Scales can lie 600 orders of magnitude apart, so the largest is taken out.
            fractions, exponents = np.frexp(scales)
            scales = np.ldexp(fractions, exponents - exponents.max())
            log_unit += exponents.max() * math.log(2)
        values = point.values * scales
        norm = math.hypot(*values.tolist())
        if len(point.gain) and norm and 0 < point.gain[0] < math.inf:
            log_size = math.log(norm) + log_unit - math.log(point.gain[0])
            if abs(log_size) < math.log(1e306 / len(self._columns)):
                return values / norm * math.exp(log_size), True
        values /= norm or 1
        return values, False

    def undo_deviations(self, deviations: Floats, point: Point, values: Floats) -> Floats:
        """For every column, in the units in which `undo` gave these `values`."""
        with np.errstate(all="ignore"):
            logs = np.log(deviations) + np.log(self._columns)
            if values.any():
                at = np.abs(values).argmax()
                given = math.log(abs(point.values[at])) + math.log(self._columns[point.support[at]])
                logs += math.log(abs(values[at])) - given
            elif len(point.gain) and point.gain[0] > 0:
                logs += self._log_norm - math.log(point.gain[0])
            else:
                logs -= np.logaddexp.reduce(2 * logs) / 2
            result = np.exp(np.minimum(np.nan_to_num(logs, nan=0.0), math.log(_MODERATE) * 1.5))
        # No bit says anything about a zero column.
        result[self._columns == 0] = max(result.max(), np.abs(values).max(initial=0))
        return np.asarray(result)


def _inverse(sizes: Floats) -> Floats:
    """0 for 0, and for what is too small to invert."""
    return 1 / np.where(sizes > 1e-305, sizes, np.inf)


def _is_even(energies: Floats) -> bool:
    positive = energies[energies > 0]
    return not len(positive) or bool(positive.max() < _EVEN * positive.min())
