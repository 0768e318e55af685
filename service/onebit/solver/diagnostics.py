"""Reasons to doubt an answer.

A sparse fit reproduces a good share of any bits, so a high consistency proves nothing. The null
hypothesis is that each bit is random, biased by a constant and by its threshold but not by the
signal. Either of two tests can reject it.
"""

import math
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from onebit.arrays import Floats, Signs
from onebit.solver.numerics.jit import kernel
from onebit.solver.problem import Point, Problem

EMPTY_SUPPORT = (
    "The support is empty: no coefficient explains the bits well enough to be kept. "
    "Send more bits, or lower lam if you set it."
)
ALL_EQUAL = (
    "All bits are equal, so they say little about the signal. "
    "Check the sensors and their thresholds."
)
UNRELATED = (
    "The bits fit this matrix no better than unrelated bits would. "
    "Check that it is the right matrix and the right bit order, or send more bits."
)
NOT_CONVERGED = "The method did not converge. Raise max_iterations."
NO_SCALE = (
    "The thresholds did not fix the signal's scale, so it has unit norm. "
    "Spread the thresholds about as widely as the measurements."
)
CONTRADICTED = (
    "The bits are unlike any that the examples would give. Check the bit order and the thresholds. "
    "If they are right, the signal has changed, as with the season: give newer examples."
)
UNRESPONSIVE = (
    "The sensors of rows {} do not follow the thresholds that they are said to use, so their bits "
    "are left out. Send them the new thresholds, or report the ones that they really use."
)

# Unrelated bits pass each test with at most about this probability.
_FIT_LEVEL, _COLUMN_LEVEL = 0.01, 0.015

# The score test examines this many columns of the answer, and as many of the whole matrix.
_EXAMINED = 8


class Agreement(NamedTuple):
    """How many bits were received, how many of them are +1, and how many an answer reproduces."""

    received: int
    ones: int
    agreed: int


@kernel
def count_bits(bits: Signs, analog: Floats) -> tuple[int, int, int]:
    """The fields of an `Agreement`."""
    received = ones = agreed = 0
    for i in range(len(bits)):
        received += bits[i] != 0
        ones += bits[i] > 0
        agreed += bits[i] == (1 if analog[i] > 0 else -1)
    return received, ones, agreed


def diagnose(
    problem: Problem, point: Point, agreement: Agreement, converged: bool, lacks_scale: bool
) -> tuple[str, ...]:
    warnings = []
    if not len(point.support):
        warnings.append(EMPTY_SUPPORT)
    elif lacks_scale:
        warnings.append(NO_SCALE)
    if agreement.ones in (0, agreement.received):
        warnings.append(ALL_EQUAL)
    elif not _is_related(problem, point, agreement):
        warnings.append(UNRELATED)
    if not converged:
        warnings.append(NOT_CONVERGED)
    return tuple(warnings)


def diagnose_posterior(
    contradicted: bool, converged: bool, unresponsive: list[int]
) -> tuple[str, ...]:
    """For a matrix with examples."""
    warnings = []
    if unresponsive:
        more = f" and {len(unresponsive) - 10} more" if unresponsive[10:] else ""
        warnings.append(UNRESPONSIVE.format(", ".join(map(str, unresponsive[:10])) + more))
    if contradicted:
        warnings.append(CONTRADICTED)
    if not converged:
        warnings.append(NOT_CONVERGED)
    return tuple(warnings)


def _is_related(problem: Problem, point: Point, agreement: Agreement) -> bool:
    operator, (received, ones, agreed) = problem.operator, agreement
    n, size = operator.shape[1], len(point.support)
    null = _NullModel(problem) if len(problem.offsets) else None
    surprise = null.surprise if null else _log_choose(received, ones)
    unknowns = size + len(problem.offsets)
    reach = _log_choose(n, size) + _log_reach(received, unknowns, received - agreed)
    if size and surprise - reach > -math.log(_FIT_LEVEL):
        return True

    null = null or _NullModel(problem)
    limit = -NormalDist().inv_cdf(_COLUMN_LEVEL / (2 * n))
    # The answer's largest coefficients nearly always settle it, without a pass over the matrix.
    largest = point.support[np.abs(point.values).argsort()[-_EXAMINED:]]
    if size and null.largest_z(operator.columns(largest)) > limit:
        return True
    closest = np.abs(operator.adjoint(null.residual)).argsort()[-_EXAMINED:]
    return null.largest_z(operator.columns(closest)) > limit


def _log_choose(n: int, k: int) -> float:
    return math.lgamma(n + 1) - math.lgamma(k + 1) - math.lgamma(n - k + 1)


def _log_reach(m: int, k: int, errors: int) -> float:
    """The log of a bound on how many vectors of m bits k columns fit with so few errors.

    They give at most 2 Σᵢ₌₀ᵏ⁻¹ C(m − 1, i) patterns of signs (Cover's count). The last term pays
    for k and the errors having been chosen after seeing the bits.
    """
    patterns = math.log(2) + _log_choose(m + k - 2, k - 1) if k else 0.0
    choices = math.log((k + 1) * (errors + 1) * (errors + 2))
    return patterns + _log_choose(m, min(errors, m // 2)) + choices


class _NullModel:
    """The logistic regression of the bits on a constant and the thresholds."""

    def __init__(self, problem: Problem) -> None:
        m = len(problem.bits)
        signs = problem.bits.astype(np.float64)
        causes = np.vstack([np.full(m, m**-0.5), problem.offsets])
        ridge = 1e-9 * np.eye(len(causes))
        weights = np.zeros(len(causes))
        for _ in range(30):
            margins = signs * (weights @ causes)
            miss = 0.5 - 0.5 * np.tanh(0.5 * margins)
            residual, variance = signs * miss, signs**2 * miss * (1 - miss)
            inverse = np.linalg.inv((causes * variance) @ causes.T + ridge)
            gradient = causes @ residual
            if gradient @ inverse @ gradient < 1e-3:
                break
            weights += inverse @ gradient
        self.surprise = float(np.logaddexp(0, -margins[signs != 0]).sum())
        self.residual = residual
        self._causes, self._variance, self._inverse = causes, variance, inverse

    def largest_z(self, columns: Floats) -> float:
        """The score test of each column: how far it explains what the null model does not."""
        own = columns - (columns @ (self._causes * self._variance).T) @ self._inverse @ self._causes
        # Few rows or rare bits make either estimate of the variance too small at times.
        squares = np.square(own)
        variance = np.maximum(squares @ self._variance, squares @ self.residual**2) + 1e-12
        return float((np.abs(own @ self.residual) / np.sqrt(variance)).max())
