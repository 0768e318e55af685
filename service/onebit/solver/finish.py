"""Turns any method's estimate into a `Recovery`, in the caller's coordinates."""

import math

import numpy as np

from onebit.solver.basis import BASES
from onebit.solver.doubt import is_related
from onebit.solver.interface import Estimate
from onebit.solver.kernel import Floats, Indices, Signs, Singles, kernel
from onebit.solver.matrix import SensingMatrix
from onebit.solver.recovery import Recovery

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


def finish(matrix: SensingMatrix, bits: Signs, estimate: Estimate, method: str) -> Recovery:
    n = matrix.shape[1]
    signal = np.zeros(n)
    support, absolute = _to_caller(estimate.coefficients, matrix.norms, signal)
    values = signal[support]
    received, ones, agreed = _count_bits(
        matrix.columns, matrix.remainders, estimate.coefficients, support, absolute, bits
    )
    if matrix.basis is not None:
        signal = BASES[matrix.basis].synthesize(signal)

    warnings = []
    if not len(support):
        warnings.append(EMPTY_SUPPORT)
    elif matrix.thresholds is not None and not absolute:
        warnings.append(NO_SCALE)
    if ones in (0, received):
        warnings.append(ALL_EQUAL)
    elif not is_related(matrix, bits, estimate.coefficients, len(support), received, ones, agreed):
        warnings.append(UNRELATED)
    if not estimate.converged:
        warnings.append(NOT_CONVERGED)

    probabilities = estimate.probabilities
    if probabilities is not None:
        probabilities = np.array(probabilities[:n], np.float64)
        probabilities.setflags(write=False)
    for array in (signal, support, values):
        array.setflags(write=False)
    return Recovery(
        signal,
        support,
        values,
        "absolute" if absolute else "unit",
        agreed / received,
        method,
        estimate.lam,
        int(estimate.iterations),
        bool(estimate.converged),
        None if estimate.flip_rate is None else float(estimate.flip_rate),
        probabilities,
        tuple(warnings),
    )


@kernel
def _to_caller(coefficients: Floats, norms: Floats, out: Floats) -> tuple[Indices, bool]:
    """Undo the scaling of the columns. Returns the support, and whether `out` has real units."""
    n = len(out)
    # Norms can lie 600 orders of magnitude apart, so their ratios are taken as logarithms.
    peak = -math.inf
    for j in range(n):
        if coefficients[j] != 0 and norms[j] > 0 and math.isfinite(coefficients[j]):
            peak = max(peak, math.log(abs(coefficients[j])) - math.log(norms[j]))
    absolute = len(coefficients) > n and (peak == -math.inf or 0 < coefficients[n] < math.inf)
    unit = peak
    if absolute and peak > -math.inf:
        unit = math.log(coefficients[n]) - math.log(norms[n])
        # Products of two entries near 1e±150 are in range, but their sum may not be.
        if not abs(peak - unit) < math.log(1e306 / n):
            absolute, unit = False, peak
    energy = 0.0
    for j in range(n):
        if coefficients[j] != 0 and norms[j] > 0 and math.isfinite(coefficients[j]):
            size = math.exp(math.log(abs(coefficients[j])) - math.log(norms[j]) - unit)
            out[j] = math.copysign(size, coefficients[j])
            energy += size * size
    support = np.empty(n, np.int64)
    k = 0
    for j in range(n):
        if out[j] != 0 and not absolute:
            out[j] /= math.sqrt(energy)
        if out[j] != 0:
            support[k] = j
            k += 1
    trimmed = np.empty(k, np.int64)
    for j in range(k):
        trimmed[j] = support[j]
    return trimmed, absolute


@kernel
def _count_bits(
    columns: Singles,
    remainders: Singles,
    coefficients: Floats,
    support: Indices,
    absolute: bool,
    bits: Signs,
) -> tuple[int, int, int]:
    """How many bits were received, how many are +1, and how many the estimate reproduces."""
    m = len(bits)
    measurements = np.zeros(m)
    for position in range(len(support) + absolute):
        j = support[position] if position < len(support) else len(columns) - 1
        weight = coefficients[j] if len(support) else 1.0
        for i in range(m):
            measurements[i] += weight * (np.float64(columns[j, i]) + remainders[j, i])
    received = ones = agreed = 0
    for i in range(m):
        received += int(bits[i] != 0)
        ones += int(bits[i] > 0)
        agreed += int(bits[i] == (1 if measurements[i] > 0 else -1))
    return received, ones, agreed
