"""Expectation propagation (Minka, 2001) on a working set of the likeliest columns.

A Gaussian site stands in for each bit and for each coefficient's prior. Their product has a full
covariance, so overlapping columns do no harm. The columns outside the set count as zero.
"""

from typing import NamedTuple

import numpy as np

from onebit.solver.bayes.channel import Channel, observe, rescale
from onebit.solver.bayes.prior import Belief, infer, learn, rescale_evidence
from onebit.solver.bayes.survey import Balanced, column_energies
from onebit.solver.kernel import Floats, Indices, inner_kernel
from onebit.solver.newton import (
    Fit,
    combine,
    correlate,
    factorize,
    new_fit,
    solve_factored,
    solve_lower,
    update_hessian,
)
from onebit.solver.products import backward
from onebit.solver.stop import Stop

_STEP = 0.6

# The working set is chosen anew after this many iterations.
_ROUND = 4

# An iteration costs rows × columns² of the working set.
_MOST_COLUMNS = 512

# Signs leave the signal's length free, and a Gaussian cannot follow a cone. This is the precision
# of a made-up observation that the length is what it is now.
_PIN = 300.0


class Sites(NamedTuple):
    """Each site is exp(shift·t − precision·t²/2), in a measurement or in a coefficient."""

    bit_precision: Floats
    bit_shift: Floats
    prior_precision: Floats
    prior_shift: Floats


def refine(
    matrix: Balanced,
    channel: Channel,
    belief: Belief,
    has_scale: bool,
    tol: float,
    done: int,
    limit: int,
    stop: Stop,
) -> tuple[int, bool]:
    """Finish a nearly converged belief. Returns the further iterations, and if it converged."""
    chosen = _top(belief.probability, 12 + 1.5 * belief.probability.sum())
    sites = _new_sites(channel, belief)
    sites.prior_shift[:] = belief.mean * (sites.prior_precision + belief.precision) - belief.shift
    fit, inverse = _load(matrix, channel, chosen, stop)
    pin = 0.0 if has_scale else _PIN
    return _propagate(fit, inverse, sites, channel, belief, pin, tol, done, limit - done)


def search(
    matrix: Balanced, channel: Channel, belief: Belief, tol: float, max_iterations: int, stop: Stop
) -> tuple[int, bool]:
    """Start from the prior. Returns the iterations taken, and whether it converged."""
    n = len(belief.mean)
    sites = _new_sites(channel, belief)
    chosen = np.arange(0)
    fit, inverse = _load(matrix, channel, chosen, stop)
    fit.measurements[:] = 0
    _screen(matrix, fit, inverse, sites, belief, stop)
    promise = belief.shift**2 / belief.precision * belief.power[belief.group]
    done, converged = 0, False
    while done < max_iterations and not converged:
        entering = _others(chosen, n)
        chosen = _top(promise, min(24 + 2 * belief.probability.sum(), _MOST_COLUMNS))
        sites.prior_precision[entering] = _prior_precisions(belief)[entering]
        sites.prior_shift[entering] = 0
        # What the columns left outside had to offer, those that enter will explain.
        belief.shift[_others(chosen, n)] = 0
        fit, inverse = _load(matrix, channel, chosen, stop)

        before, count = belief.mean[chosen], min(_ROUND, max_iterations - done)
        _propagate(fit, inverse, sites, channel, belief, 0.0, 0.0, done, count)
        stop.check()
        done += count
        moved = np.sum((belief.mean[chosen] - before) ** 2)
        if len(chosen) < n:
            _condition(fit, inverse, sites, belief, 0.0, True)
            _screen(matrix, fit, inverse, sites, belief, stop)
            _update_priors(fit.places, sites, channel, belief, 0.0)
        promise = belief.probability * np.log1p(belief.precision * belief.power[belief.group])
        allowed = (count * _STEP * tol) ** 2 * belief.variance.sum()
        converged = done > _ROUND and bool(moved < allowed)
    belief.mean[_others(chosen, n)] = 0
    return done, converged


def _top(scores: Floats, count: float) -> Indices:
    return np.sort(np.argsort(-scores, kind="stable")[: int(count)])


def _others(chosen: Indices, n: int) -> Indices:
    return np.delete(np.arange(n), chosen)


def _new_sites(channel: Channel, belief: Belief) -> Sites:
    m, n = len(channel.bits), len(belief.mean)
    sites = Sites(np.zeros(m), np.zeros(m), _prior_precisions(belief), np.zeros(n))
    observe(channel, 0)
    _match_bits(sites, channel, 1.0)
    return sites


def _prior_precisions(belief: Belief) -> Floats:
    slab = 1 / belief.power[belief.group]
    return np.maximum(1 / belief.variance - belief.precision, slab)


def _load(matrix: Balanced, channel: Channel, chosen: Indices, stop: Stop) -> tuple[Fit, Floats]:
    """The chosen columns, and room for the inverse of their Cholesky factor."""
    fit = new_fit(len(chosen), channel.bits, stop.flag)
    fit.places[:] = chosen
    np.multiply(matrix.columns[chosen], matrix.row_scales, out=fit.columns)
    fit.columns[:] *= matrix.column_scales[chosen, None]
    return fit, np.zeros((len(chosen), len(chosen)))


def _screen(
    matrix: Balanced, fit: Fit, inverse: Floats, sites: Sites, belief: Belief, stop: Stop
) -> None:
    """The evidence for each outside column, given what the working set can already explain."""
    n, k = len(belief.mean), len(fit.places)
    weights = sites.bit_precision
    alone = column_energies(matrix, weights.astype(np.float32), np.empty(n))
    shift = _correlate_all(matrix, (sites.bit_shift - weights * fit.measurements)[None])[0]
    precision = alone.copy()
    for start in range(0, k, 16):
        stop.check()
        directions = np.empty((min(16, k - start), len(weights)))
        for row, direction in enumerate(directions, start):
            combine(fit.columns, row + 1, inverse[row], direction)
        precision -= np.square(_correlate_all(matrix, directions * weights)).sum(axis=0)
    outside = _others(fit.places, n)
    belief.shift[outside] = shift[outside]
    # The difference is only as exact as float32.
    belief.precision[outside] = np.maximum(precision, 1e-5 * alone + 1e-9)[outside]


def _correlate_all(matrix: Balanced, vectors: Floats) -> Floats:
    count, n = len(vectors), len(matrix.column_scales)
    active, out = np.tile(np.arange(n), (count, 1)), np.empty((count, n), np.float32)
    scaled = (vectors * matrix.row_scales).astype(np.float32)
    backward(matrix.columns, active, np.full(count, n), np.empty(count, np.int64), scaled, out)
    return out * matrix.column_scales


@inner_kernel
def _propagate(
    fit: Fit,
    inverse: Floats,
    sites: Sites,
    channel: Channel,
    belief: Belief,
    pin: float,
    tol: float,
    done: int,
    max_iterations: int,
) -> tuple[int, bool]:
    for iteration in range(max_iterations):
        # Between columns that explain the bits equally well, a fixed step can swing for ever.
        step = _STEP * min(1.0, 24 / (done + iteration + 1)) ** 2
        _condition(fit, inverse, sites, belief, pin, iteration == 0)
        _update_bits(fit, inverse, sites, channel, belief, step, done + iteration)
        _condition(fit, inverse, sites, belief, pin, iteration >= 0)
        if fit.stop[0]:
            return iteration, False
        for slot, j in enumerate(fit.places):
            variance = 0.0
            for row in range(slot, len(fit.places)):
                variance += inverse[row, slot] ** 2
            belief.precision[j] = max(1 / variance - sites.prior_precision[j], 1e-9 / variance)
            belief.shift[j] = fit.x[slot] / variance - sites.prior_shift[j]
            fit.step[slot] = belief.mean[j]
        factor, doubt = _update_priors(fit.places, sites, channel, belief, step)
        moved = 0.0
        for slot, j in enumerate(fit.places):
            moved += (belief.mean[j] - fit.step[slot]) ** 2
            fit.descent[slot] /= factor
            for other in range(slot + 1):
                fit.hessian[slot, other] /= factor**2
        if iteration >= 2 and moved < (tol * _STEP) ** 2 * doubt:
            return iteration + 1, True
    return max_iterations, False


@inner_kernel
def _condition(
    fit: Fit, inverse: Floats, sites: Sites, belief: Belief, pin: float, bits_changed: bool
) -> None:
    """Multiply the sites. The product has the mean `fit.x` and the covariance inverseᵀ inverse."""
    k = len(fit.places)
    if bits_changed:
        for i, precision in enumerate(sites.bit_precision):
            fit.curvature[i] = precision
        update_hessian(fit, k)
        correlate(fit.columns, k, sites.bit_shift, fit.descent)
        if pin > 0:
            _pin_length(fit, belief, pin)
    for slot, j in enumerate(fit.places):
        fit.precision[slot] = sites.prior_precision[j]
        fit.x[slot] = fit.descent[slot] + sites.prior_shift[j]
    factorize(fit, k)
    solve_factored(fit.factor, k, fit.x)
    combine(fit.columns, k, fit.x, fit.measurements)
    for column in range(k):
        if fit.stop[0]:
            return
        for row in range(k):
            fit.step[row] = row == column
        solve_lower(fit.factor, k, fit.step)
        for row in range(k):
            inverse[row, column] = fit.step[row]


@inner_kernel
def _pin_length(fit: Fit, belief: Belief, pin: float) -> None:
    """Observe that uᵀx = 1, where u measures length along the current measurements."""
    k = len(fit.places)
    known = length = 0.0
    for slot, j in enumerate(fit.places):
        fit.x[slot] = belief.mean[j]
        known += belief.mean[j] ** 2
    combine(fit.columns, k, fit.x, fit.image)
    correlate(fit.columns, k, fit.image, fit.step)
    for slot in range(k):
        length += fit.step[slot] * fit.x[slot]
    if length > 1e-30:
        for slot in range(k):
            weighted = pin * known * fit.step[slot] / length
            fit.descent[slot] += weighted
            for other in range(slot + 1):
                fit.hessian[slot, other] += weighted * fit.step[other] / length


@inner_kernel
def _update_bits(
    fit: Fit,
    inverse: Floats,
    sites: Sites,
    channel: Channel,
    belief: Belief,
    step: float,
    iteration: int,
) -> None:
    m = len(channel.bits)
    mean, variance, spare = channel.mean, channel.variance, fit.residual
    for i in range(m):
        variance[i] = spare[i] = 0.0
    for slot, j in enumerate(fit.places):
        if fit.stop[0]:
            return
        combine(fit.columns, slot + 1, inverse[slot], fit.image)
        # A coefficient in doubt varies more than any site of positive precision can say.
        widest = 1 / (belief.precision[j] + 1 / belief.power[belief.group[j]])
        excess = max(belief.variance[j] - widest, 0.0)
        for i in range(m):
            variance[i] += fit.image[i] ** 2
            spare[i] += excess * fit.columns[slot, i] ** 2
    # Take out each bit's own site, and by Onsager's term its pull on the excess.
    for i in range(m):
        precision, shift = sites.bit_precision[i], sites.bit_shift[i]
        others = max(1 - precision * variance[i], 1e-3)
        fit.image[i] = spare[i] * (shift - precision * fit.measurements[i])
        mean[i] = (fit.measurements[i] - variance[i] * shift) / others - fit.image[i]
        variance[i] = variance[i] / others + spare[i]
    observe(channel, iteration)
    for i in range(m):
        mean[i] += fit.image[i]
        variance[i] -= spare[i]
    _match_bits(sites, channel, step)


@inner_kernel
def _match_bits(sites: Sites, channel: Channel, step: float) -> None:
    """Move each bit's site toward the one that has the same effect on mean and variance."""
    for i, variance in enumerate(channel.variance):
        curvature = max(channel.curvature[i], 0.0)
        precision = curvature / max(1 - variance * curvature, 1e-3)
        shift = channel.score[i] * (1 + precision * variance) + precision * channel.mean[i]
        sites.bit_precision[i] += step * (precision - sites.bit_precision[i])
        sites.bit_shift[i] += step * (shift - sites.bit_shift[i])


@inner_kernel
def _update_priors(
    chosen: Indices, sites: Sites, channel: Channel, belief: Belief, step: float
) -> tuple[float, float]:
    """Update the posterior, the prior and the chosen sites. Returns what `learn` does."""
    for j in range(len(belief.mean)):
        infer(belief, j)
    # The step is taken in mean and variance, since a site's precision can jump a millionfold.
    for j in chosen:
        precision, shift = belief.precision[j], belief.shift[j]
        variance = 1 / (sites.prior_precision[j] + precision)
        mean = (sites.prior_shift[j] + shift) * variance
        widest = 1 / (precision + 1 / belief.power[belief.group[j]])
        variance += step * (min(belief.variance[j], widest) - variance)
        mean += step * (belief.mean[j] - mean)
        sites.prior_precision[j] = 1 / variance - precision
        sites.prior_shift[j] = mean / variance - shift
    factor, doubt = learn(belief)
    rescale(channel, factor)
    # The outside evidence was taken at unit norm, and has not drifted with the working set.
    for j in chosen:
        rescale_evidence(belief, j, factor)
        sites.prior_precision[j] /= factor**2
        sites.prior_shift[j] /= factor
    for i in range(len(channel.bits)):
        sites.bit_precision[i] /= factor**2
        sites.bit_shift[i] /= factor
    return factor, doubt
