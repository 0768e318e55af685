"""What inference needs to know about a matrix, whatever the bits are."""

import math
from typing import NamedTuple

import numpy as np

from onebit.solver.kernel import Floats, Singles, inner_kernel
from onebit.solver.matrix import SensingMatrix
from onebit.solver.stop import Stop

_MAX_BALANCING_ROUNDS = 6


class Balanced(NamedTuple):
    """A[i, j] = row_scales[i] · columns[j, i] · column_scales[j], never formed.

    The entries of each row and of each column have a mean square near 1, so a signal of unit norm
    gives measurements of unit variance. A zero row or column has the scale 0.
    """

    columns: Singles
    row_scales: Singles
    column_scales: Floats


def balance(matrix: SensingMatrix, stop: Stop) -> Balanced:
    """Scale rows and columns in turn. A sign does not change with its row's scale."""
    m, n = matrix.shape
    balanced = Balanced(matrix.columns, np.ones(m, np.float32), np.ones(n))
    for _ in range(_MAX_BALANCING_ROUNDS):
        stop.check()
        before = balanced.column_scales.copy()
        balanced.row_scales[:] = _inverse_root(_row_energies(balanced, np.zeros(m)) / n)
        balanced.column_scales[:] = 1
        energies = column_energies(balanced, np.ones(m, np.float32), np.empty(n))
        balanced.column_scales[:] = _inverse_root(energies / m)
        growth = (balanced.column_scales / np.where(before > 0, before, 1))[energies > 0]
        if not growth.size or growth.max() < 2 * growth.min():
            break
    return balanced


def is_coherent(matrix: Balanced) -> bool:
    """Whether the columns overlap too much for message passing, which takes them as independent.

    With G = AᵀA / m, tr G² / tr G is 1 + n / m for independent entries. Any excess is the sum of a
    column's squared correlations with the others. One fixed probe estimates both traces.
    """
    m, n = len(matrix.row_scales), len(matrix.column_scales)
    probe = np.random.default_rng(0).standard_normal(n)
    # A nonzero mean is the commonest overlap, so the probe must not miss it by chance.
    probe += 1 / math.sqrt(n) - probe.mean()
    columns = matrix.columns[:n]
    image = (probe * matrix.column_scales).astype(np.float32) @ columns * matrix.row_scales
    echo = columns @ (image * matrix.row_scales) * matrix.column_scales
    sampling_error = math.sqrt(2 * n / (m * min(m, n)))
    return bool(echo @ echo > (2 + n / m + 4 * sampling_error) * m * float(image @ image))


def is_sparse(matrix: SensingMatrix) -> bool:
    """Whether a typical column reaches so few rows that many measurements may be exactly zero."""
    m, n = matrix.shape
    # ‖a‖₁² counts the entries of a unit column, if they are about equal in size.
    if matrix.l1_norms[:n].mean() ** 2 > 0.55 * m:
        return False
    return bool(np.mean(matrix.columns[: n : max(n // 64, 1)] == 0) > 0.4)


@inner_kernel
def column_energies(matrix: Balanced, weights: Singles, out: Floats) -> Floats:
    """Σᵢ weightsᵢ A[i, j]² for each column."""
    columns, row_scales = matrix.columns, matrix.row_scales
    for j in range(len(out)):
        total = np.float32(0)
        for i in range(len(weights)):
            total += (columns[j, i] * row_scales[i]) ** 2 * weights[i]
        out[j] = total * matrix.column_scales[j] ** 2
    return out


@inner_kernel
def _row_energies(matrix: Balanced, out: Floats) -> Floats:
    """Adds each row's sum of squares, as if it had no scale of its own."""
    columns = matrix.columns
    for j, scale in enumerate(matrix.column_scales):
        for i in range(len(out)):
            out[i] += (columns[j, i] * scale) ** 2
    return out


def _inverse_root(energies: Floats) -> Floats:
    return 1 / np.sqrt(np.where(energies > 0, energies, np.inf))
