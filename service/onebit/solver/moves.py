"""Which column to take out of a support or bring into it, by the quadratic model of the loss.

Each function needs the Cholesky factor that `evidence.score` leaves behind.
"""

import numpy as np

from onebit.solver.evidence import price
from onebit.solver.kernel import Floats, Singles, inner_kernel
from onebit.solver.newton import Fit, correlate, drop, load, solve_factored, solve_lower

# This many of the columns closest to the residual are examined in full.
_CANDIDATES = 12


@inner_kernel
def weakest(fit: Fit, k: int, n: int, size: int, spared: int) -> int:
    """The slot whose gain, z²/2, falls furthest short of its price. −1 if all pay their way."""
    choice, lowest = -1, 0.0
    for slot in range(k if size > 1 else 0):
        if fit.places[slot] < n and fit.places[slot] != spared:
            _covariances(fit, k, slot)
            variance = fit.step[slot]
            gain = 0.5 * fit.x[slot] ** 2 / variance
            profit = gain - price(n, size, fit.precision[slot] * variance)
            if profit < lowest:
                choice, lowest = slot, profit
    return choice


@inner_kernel
def remove(fit: Fit, k: int, slot: int) -> None:
    """Drop a slot, and let the others make up for it."""
    _covariances(fit, k, slot)
    amount = fit.x[slot] / fit.step[slot]
    for j in range(k):
        fit.x[j] -= amount * fit.step[j]
    drop(fit, k, slot)


@inner_kernel
def add_strongest(
    fit: Fit, k: int, columns: Singles, remainders: Singles, pulls: Floats, residual: Singles
) -> bool:
    """Put the column that promises most in slot k, if any promises anything.

    `pulls`, of length n, and `residual`, of length m, are scratch space.
    """
    m, n = len(residual), len(pulls)
    for i in range(m):
        residual[i] = fit.residual[i]
    for j in range(n):
        total = np.float32(0)
        for i in range(m):
            total += columns[j, i] * residual[i]
        pulls[j] = abs(total)
    precision = 1 / m
    for slot in range(k):
        if fit.places[slot] < n:
            pulls[fit.places[slot]], precision = 0.0, fit.precision[slot]

    choice, highest = 0, 0.0
    for _ in range(_CANDIDATES):
        j = int(np.argmax(pulls))
        load(fit, k, columns, remainders, j, 0.0)
        # Only what the support cannot imitate counts: the Schur complement of the Hessian.
        for i in range(m):
            fit.image[i] = fit.curvature[i] * fit.columns[k, i]
        correlate(fit.columns, k + 1, fit.image, fit.step)
        solve_lower(fit.factor, k, fit.step)
        curvature = fit.step[k]
        for slot in range(k):
            curvature -= fit.step[slot] ** 2
        gain = pulls[j] ** 2 / (max(curvature, 0.0) + precision)
        if gain > highest:
            choice, highest = j, gain
        pulls[j] = 0.0
    load(fit, k, columns, remainders, choice, 0.0)
    return highest > 1e-9


@inner_kernel
def _covariances(fit: Fit, k: int, slot: int) -> None:
    """A column of the inverse Hessian, in `step`."""
    for j in range(k):
        fit.step[j] = 0.0
    fit.step[slot] = 1.0
    solve_factored(fit.factor, k, fit.step)
