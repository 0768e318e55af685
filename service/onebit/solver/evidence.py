"""How probable a support is, given the bits: the yardstick of `lam="auto"`.

The log-sum penalty shrinks each coefficient by its own weight, which finds a support but biases
the small survivors. To judge a support, its coefficients share one weight instead.
"""

import math

from onebit.solver.kernel import inner_kernel
from onebit.solver.newton import (
    EXPECTED_FLIPS,
    FLIP_RATE,
    LOSS,
    THRESHOLD_PRECISION,
    Fit,
    evaluate,
    factorize,
    minimize,
    update_hessian,
)

# The shared weight is 2λ over the mean of xⱼ², with this λ.
_SHARED_LAM = 0.25

# Added to ‖x‖² / m, so that weak evidence gives a small x, not a collapse to zero.
_LEAST_POWER = 0.3

# The flip rate is estimated as if this many more bits had been seen, and this many were flipped.
_PRIOR_BITS, _PRIOR_FLIPS = 10, 0.3
_LARGEST_FLIP_RATE = 0.3

_MAX_ROUNDS = 100


@inner_kernel
def refit(fit: Fit, k: int, n: int, tol: float) -> bool:
    """Fit x and the flip rate on the support, until x moves by a share of at most `tol`."""
    received = 0
    for i in range(len(fit.bits)):
        received += fit.bits[i] != 0
    for _ in range(_MAX_ROUNDS):
        energy, size = _LEAST_POWER * len(fit.bits), 0
        for slot in range(k):
            if fit.places[slot] < n:
                energy += fit.x[slot] ** 2
                size += 1
        shared = 2 * _SHARED_LAM * size / energy
        for slot in range(k):
            fit.precision[slot] = shared if fit.places[slot] < n else THRESHOLD_PRECISION
        change = minimize(fit, k, 1.0)
        flip_rate = (fit.state[EXPECTED_FLIPS] + _PRIOR_FLIPS) / (received + _PRIOR_BITS)
        fit.state[FLIP_RATE] = min(flip_rate, _LARGEST_FLIP_RATE)
        evaluate(fit)
        if change <= tol * math.sqrt(energy) or fit.stop[0]:
            return True
    return False


@inner_kernel
def score(fit: Fit, k: int, n: int) -> float:
    """−log P(bits, support) by Laplace's method, after `refit`. Leaves `factor` up to date."""
    update_hessian(fit, k)
    factorize(fit, k)
    total: float = fit.state[LOSS] - _PRIOR_FLIPS * math.log(fit.state[FLIP_RATE])
    size = 0
    for slot in range(k):
        if fit.places[slot] < n:
            size += 1
            precision = fit.precision[slot]
            total += 0.5 * precision * fit.x[slot] ** 2
            total += price(n, size, precision * fit.factor[slot, slot] ** 2)
    return total


@inner_kernel
def price(n: int, size: int, variance_ratio: float) -> float:
    """What the coefficient that brings a support to `size` adds to the score.

    It pays for its place among n, as in extended BIC, and for its value: the bits have narrowed
    its variance by `variance_ratio`. The first price is tilted, which favors small coefficients
    in a dense support, where false ones are few, and guards a sparse one.
    """
    return 1.25 * math.log((n - size + 1) / size) - 1.2 - 0.5 * math.log(variance_ratio)
