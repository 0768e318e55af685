"""The log-sum penalty, and the weights of its surrogate."""

import math
from typing import NamedTuple

from onebit.arrays import Floats
from onebit.solver.numerics.fit import SIZE, Fit
from onebit.solver.numerics.jit import inner_kernel, kernel

# The thresholds' gain has no penalty. This keeps it finite if it explains every bit alone.
_UNPENALIZED = 1e-10

# Added to ‖x‖² / m under a shared weight, so that weak evidence gives a small x, not zero.
_LEAST_POWER = 0.3


class Penalty(NamedTuple):
    """The paper's λ Σⱼ log xⱼ², or, if `shared`, λ k log ‖x‖² on k coefficients.

    The first finds a support but shrinks its small coefficients most. The second treats all
    alike, and is for a support that is already chosen.
    """

    lam: float
    shared: bool
    negligible: float  # A coefficient of at most this size is dropped.
    unpromising: float  # So is one of this size, if the largest is ten times as large.


@inner_kernel
def negligible(lam: float, rows: int) -> float:
    """The size below which the paper's iteration can never raise a coefficient again.

    At a surrogate's minimum |xⱼ / x̂ⱼ| = |x̂ⱼ| |aⱼᵀr| / 2λ, and once that is below 1 for every r,
    it stays so. There −φ ≤ Q(0) = m log 2, and no rᵢ² is above 0.408 times its bit's share of −φ.
    So |aⱼᵀr| ≤ ‖r‖ ≤ 0.532 √m.
    """
    return 2 * lam / (0.532 * math.sqrt(rows))


@kernel
def take_bits(fit: Fit) -> None:
    for i in range(len(fit.image)):
        fit.image[i] = fit.channel.bits[i]


@kernel
def take_estimate(negligible: float, fit: Fit, estimate: Floats) -> None:
    """From an x̂ for every column. Its surrogate will be minimized from x = 0."""
    size = fit.unpenalized
    fit.x[0] = fit.estimate[0] = 0
    for j in range(len(estimate)):
        if abs(estimate[j]) > negligible:
            fit.column[size], fit.x[size], fit.estimate[size] = j, 0.0, estimate[j]
            size += 1
    fit.counts[SIZE] = size


@kernel
def reweight(penalty: Penalty, fit: Fit) -> float:
    """Set `precision` to 2λD(x̂). Returns the unit of ε, which is ‖x̂‖ under a shared weight."""
    energy, size = _LEAST_POWER * len(fit.image), fit.counts[SIZE]
    for j in range(fit.unpenalized, size):
        energy += fit.estimate[j] * fit.estimate[j]
    mean_square = energy / (size - fit.unpenalized)
    for j in range(size):
        square = mean_square if penalty.shared else fit.estimate[j] * fit.estimate[j]
        fit.precision[j] = _UNPENALIZED if j < fit.unpenalized else 2 * penalty.lam / square
    return math.sqrt(energy) if penalty.shared else 1.0


@kernel
def accept(penalty: Penalty, fit: Fit) -> tuple[float, float]:
    """x̂ ← x. Returns how far it moved, and the size up to which to drop coefficients."""
    moved = peak = 0.0
    for j in range(fit.counts[SIZE]):
        moved += (fit.x[j] - fit.estimate[j]) * (fit.x[j] - fit.estimate[j])
        fit.estimate[j] = fit.x[j]
        peak = abs(fit.x[j]) if abs(fit.x[j]) > peak and j >= fit.unpenalized else peak
    small = penalty.unpromising if penalty.unpromising < 0.1 * peak else 0.1 * peak
    return math.sqrt(moved), small if small > penalty.negligible else penalty.negligible
