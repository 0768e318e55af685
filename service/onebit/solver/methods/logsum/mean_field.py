"""The loss's quadratic model for a support too large to gather: columns are independent.

All coefficients then have one posterior precision, found as in message passing (the Bethe
approximation). It is kept in the first entry of the fit's `descent` between Newton steps.
"""

import math

from onebit.solver.methods.logsum.price import price
from onebit.solver.numerics.fit import SIZE, Fit
from onebit.solver.numerics.jit import kernel

# The model underrates a column that is not yet fitted, so one gets in at this share of its price.
_BENEFIT = 0.8


@kernel
def expand(fit: Fit, n: int) -> float:
    """Build the model at x. Returns the support's prices plus its penalty."""
    weights, size = fit.channel.curvature, fit.counts[SIZE] - fit.unpenalized
    prior, spread, curvature = fit.precision[fit.unpenalized], 0.0, 0.0
    # A bit's curvature counts for less, the more of it the other coefficients can absorb.
    for _ in range(10):
        curvature = 0.0
        for i in range(len(weights)):
            curvature += weights[i] / (1 + spread * weights[i]) / len(weights)
        spread = size / len(weights) / (curvature + prior)
    fit.descent[0] = curvature + prior
    total = -0.5 * len(weights) * spread * curvature
    for i in range(len(weights)):
        total += 0.5 * math.log(1 + spread * weights[i])
    for count in range(size):
        x = fit.x[fit.unpenalized + count]
        total += price(n, count + 1, 1 + curvature / prior) + 0.5 * prior * x * x
    return total


@kernel
def step(fit: Fit, n: int, candidates_from: int, droppable: int) -> None:
    """Set x = 0 in at most `droppable` slots that do not pay, and move the candidates that do.

    The slots from `candidates_from` on have x = 0, and their slope in `direction`.
    """
    size, posterior = candidates_from - fit.unpenalized, fit.descent[0]
    least = 2 * price(n, size, posterior / fit.precision[fit.unpenalized]) / posterior
    for j in range(fit.unpenalized, fit.counts[SIZE]):
        if j >= candidates_from:
            x = fit.direction[j] / posterior
            fit.x[j] = fit.estimate[j] = x if x * x > _BENEFIT * least else 0.0
        elif droppable and size > 1 and fit.x[j] * fit.x[j] < least:
            fit.x[j] = fit.estimate[j] = 0.0
            droppable, size = droppable - 1, size - 1
