"""Normalized binary iterative hard thresholding.

x ← H_K(x + η Aᵀ(b − sign(Ax))), scaled to unit norm, where H_K keeps the K largest entries.
"""

import math

import numpy as np

from onebit.solver.interface import Estimate, Settings
from onebit.solver.kernel import Signs
from onebit.solver.matrix import SensingMatrix
from onebit.solver.stop import Stop

MAX_ITERATIONS = 1000

# With noise no K-sparse signal reproduces every bit, and the iterates wander for ever. The search
# is over when this many in a row have not beaten the best.
_PATIENCE = 100


def run(matrix: SensingMatrix, bits: Signs, settings: Settings, stop: Stop) -> list[Estimate]:
    return [_solve(matrix, vector, settings, stop) for vector in bits]


def seconds(rows: int, columns: int, settings: Settings) -> float:
    iterations = min(settings.max_iterations or MAX_ITERATIONS, 3 * _PATIENCE)
    entries = rows * (columns + 2 * (settings.sparsity or 1))
    return iterations * (4e-5 + 1e-8 * (rows + columns) + 3e-10 * entries)


def _solve(matrix: SensingMatrix, bits: Signs, settings: Settings, stop: Stop) -> Estimate:
    columns, (m, n) = matrix.columns, matrix.shape
    limit = settings.max_iterations or MAX_ITERATIONS
    discarded = n - (settings.sparsity or n)
    signs = bits.astype(np.float32)
    # On a Gaussian matrix this η makes the expected step equal to the error.
    eta = math.sqrt(math.pi / 2 * m) / np.count_nonzero(bits)

    x = best = np.zeros(len(columns))
    mismatch = signs
    fewest, best_iteration = m + 1, 0
    for iteration in range(1, limit + 1):
        stop.check()
        x = x + eta * (columns @ mismatch)
        if discarded:
            x[np.argpartition(np.abs(x[:n]), discarded - 1)[:discarded]] = 0
        support = x.nonzero()[0]
        x /= math.sqrt(x @ x) or 1
        wrong = ((x[support] @ columns[support] > 0) != (bits > 0)) & (bits != 0)
        errors = np.count_nonzero(wrong)
        if errors < fewest:
            best, fewest, best_iteration = x, int(errors), iteration
        if errors == 0 or iteration - best_iteration == _PATIENCE:
            return Estimate(best, iteration, converged=True)
        mismatch = 2 * signs * wrong
    return Estimate(best, limit, converged=False)
