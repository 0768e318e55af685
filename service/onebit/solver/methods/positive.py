"""What the adaptive methods add when no coefficient can be negative."""

import numpy as np

from onebit.arrays import Indices
from onebit.solver.methods.interface import Estimate, Size
from onebit.solver.operators.base import Operator
from onebit.solver.problem import Point, Problem

# The beam search is for supports and measurements of up to these sizes.
_LARGEST_SUPPORT, _MOST_ROWS = 8, 1 << 13

# Columns that correlate more than this can stand in for each other.
_TWINS = 0.5


def complete(problem: Problem, estimate: Estimate) -> Estimate:
    """Leave out any value that is not positive, and search further where columns overlap."""
    support, values, gain = estimate.point
    estimate = estimate._replace(point=Point(support[values > 0], values[values > 0], gain))
    is_small = (
        0 < len(estimate.point.support) <= _LARGEST_SUPPORT and len(problem.bits) <= _MOST_ROWS
    )
    if not (is_small and _has_twins(problem.operator, estimate.point.support)):
        return estimate
    from onebit.solver.methods import beam  # SciPy's special functions take long to import.

    return beam.improve(problem, estimate, _LARGEST_SUPPORT)


def _has_twins(operator: Operator, support: Indices) -> bool:
    """A mean that all columns share does not count: the methods cope with that by themselves."""
    m = operator.shape[0]
    spreads = np.sqrt(np.maximum(1 - operator.adjoint(np.ones(m)) ** 2 / m, 1e-3))
    columns = operator.columns(support)
    centred = (columns - columns.mean(axis=1, keepdims=True)) / spreads[support, None]
    correlations = operator.adjoint_many(centred) / spreads
    correlations[range(len(support)), support] = 0
    return bool(np.abs(correlations).max() > _TWINS)


def seconds(size: Size) -> float:
    """Whether columns overlap is not known beforehand, so this assumes that stored ones do."""
    return 1e-2 + 1e-4 * size.rows if size.is_stored and size.rows <= _MOST_ROWS else 0.0
