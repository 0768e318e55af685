"""Stepwise regression on the loss's quadratic model, by the sweep operator (Goodnight, 1979).

The model is a table and a value for each slot, kept in the fit's `factor` and `descent` between
Newton steps. For a slot inside the support, the diagonal is minus its variance and the value is
its coefficient. For one outside, they are the curvature and the slope of what the inside cannot
imitate. So Wald's statistic and the score statistic are both value² / |diagonal|.
"""

from onebit.arrays import Floats
from onebit.solver.methods.logsum.price import price
from onebit.solver.numerics.fit import SIZE, Fit, update_hessian
from onebit.solver.numerics.jit import inner_kernel, kernel
from onebit.solver.numerics.linalg import correlate

# Where the bits are nearly consistent, Wald's statistic underrates every column, and the more so
# with each drop. So after the first, a column goes only if it gains under this share of its price.
_LATER_DROPS = 0.2


@kernel
def expand(fit: Fit, candidates_from: int, n: int) -> float:
    """Build the model at x. Returns the support's prices plus its penalty.

    Unless `candidates_from` is 0, the slots from it on are outside, and the rest are unchanged
    since the last call.
    """
    size, table, values = fit.counts[SIZE], fit.factor, fit.descent
    update_hessian(fit, candidates_from)
    correlate(fit.gathered, size, fit.channel.residual, values)
    for row in range(size):
        for column in range(size):
            table[row, column] = fit.hessian[row, column]
            values[row] += fit.hessian[row, column] * fit.x[column]
        table[row, row] += fit.precision[row]
    total, inside = 0.0, candidates_from or size
    for j in range(inside - 1, -1, -1):
        precision = fit.precision[j]
        table[j, j] = table[j, j] if table[j, j] > precision else precision
        if j >= fit.unpenalized:
            total += price(n, inside - j, table[j, j] / precision)
            total += 0.5 * precision * fit.x[j] * fit.x[j]
        _sweep(table, values, size, j)
    return total


@kernel
def step(fit: Fit, n: int, adding: bool, bound: int) -> None:
    """Add or drop a slot at a time while that pays, and move x to the model's new minimum.

    At least `bound` are added, or at most `bound` dropped. Slots left outside get x = 0.
    """
    size, table, values = fit.counts[SIZE], fit.factor, fit.descent
    for count in range(size if adding else bound):
        larger = 1 if adding else 0
        for j in range(fit.unpenalized, size):
            larger += table[j, j] < 0
        choice, highest, pays = -1, 1e-9, False
        for j in range(fit.unpenalized, size if larger > 1 else 0):
            diagonal = abs(table[j, j])
            if adding == (table[j, j] > 0) and diagonal > 0:
                gain = 0.5 * values[j] * values[j] / diagonal
                narrowing = (diagonal if adding else 1 / diagonal) / fit.precision[j]
                profit = gain - price(n, larger, narrowing) * (
                    _LATER_DROPS if count and not adding else 1.0
                )
                if (gain if adding else -profit) > highest:
                    choice, highest, pays = j, gain if adding else -profit, adding == (profit > 0)
        if choice < 0 or not (pays or (adding and count < bound)):
            break
        _sweep(table, values, size, choice)
    for j in range(size):
        fit.x[j] = fit.estimate[j] = values[j] if table[j, j] < 0 else 0.0


@inner_kernel
def _sweep(table: Floats, values: Floats, size: int, j: int) -> None:
    """Bring slot j inside, or take it out."""
    inverse = 1 / table[j, j]
    for row in range(size):
        if row != j:
            entry = table[row, j]
            for column in range(size):
                table[row, column] -= entry * inverse * table[j, column]
            values[row] -= entry * inverse * values[j]
            table[row, j] = entry * abs(inverse)
    for column in range(size):
        table[j, column] = table[column, j]
    table[j, j] = -inverse
    values[j] *= abs(inverse)
