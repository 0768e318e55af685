"""The likelihood of the bits, and the learning of its parameters.

A measurement z meets Gaussian noise of variance w and a comparator, and its bit b is then flipped
with probability f:

    P(b | z) = f + (1 − 2f) Φ(b (z + g·offset) / √w)

The signal is kept at unit norm, so the gain g of the thresholds stands for its real size.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from onebit.solver.kernel import Floats, Signs, inner_kernel

# The slots of `Channel.state`. FIT is the log-probability of each bit given the others, summed.
NOISE, FLIP_RATE, GAIN, FIT = range(4)

_START_NOISE = 0.02
_START_FLIP_RATE = 0.03
# A gain that starts smaller shows too little in the bits ever to be corrected.
_GAINS = 2.0 ** np.array([*range(-4, 9), 10, 12, 15, 18, 21, 25, 30])

# The first predictions say nothing about the channel.
_WAIT = 2

_LEAST_NOISE = 1e-7
_LEAST_FLIP_RATE = 1e-5
_MOST_FLIP_RATE = 0.45


class Channel(NamedTuple):
    """The bits, and for each the prediction of its measurement from all the other bits."""

    bits: Signs
    offsets: Floats
    state: Floats
    mean: Floats
    variance: Floats
    score: Floats  # The first derivative of log P(bit) by `mean`.
    curvature: Floats  # Minus the second. It is negative for a bit that looks flipped.


def new_channel(bits: Signs, offsets: Floats, gain: float) -> Channel:
    """`offsets` has a median size of 1, or is all zero."""
    m = len(bits)
    state = np.array([_START_NOISE, _START_FLIP_RATE, gain, 0.0])
    return Channel(bits, offsets, state, np.zeros(m), np.ones(m), np.zeros(m), np.zeros(m))


def likeliest_gain(bits: Signs, offsets: Floats) -> float:
    """The gain that best explains the bits while the measurements are unknown."""
    agreement = ndtr(np.outer(_GAINS, bits * offsets))
    chances = _START_FLIP_RATE + (1 - 2 * _START_FLIP_RATE) * agreement
    return float(_GAINS[np.log(chances).sum(axis=1).argmax()])


def fixes_scale(channel: Channel) -> bool:
    """False if the thresholds are so narrow that the gain is within its standard error of zero."""
    gain = channel.state[GAIN]
    return bool(gain > 1 or np.sum((gain * channel.offsets * channel.score) ** 2) > 1)


@inner_kernel
def observe(channel: Channel, iteration: int) -> None:
    """Compare each bit with its prediction, and take a step toward the channel that fits best.

    The step is Fisher scoring in log w, log f and log g. EM would need hundreds of iterations to
    find that there is no noise.
    """
    state = channel.state
    noise, flip_rate, gain = state[NOISE], state[FLIP_RATE], state[GAIN]
    fit = slope_w = slope_f = slope_g = info_w = info_f = info_g = info_wf = 0.0
    for i, bit in enumerate(channel.bits):
        if bit == 0:
            channel.score[i] = channel.curvature[i] = 0.0
            continue
        sharpness = 1 / math.sqrt(channel.variance[i] + noise)
        margin = bit * (channel.mean[i] + gain * channel.offsets[i]) * sharpness
        margin = max(min(margin, 9.0), -9.0)
        agreement = 0.5 * math.erfc(-margin / math.sqrt(2))
        chance = flip_rate + (1 - 2 * flip_rate) * agreement
        pull = (1 - 2 * flip_rate) * math.exp(-0.5 * margin**2) / (math.sqrt(2 * math.pi) * chance)
        pull *= abs(margin) < 9
        channel.score[i] = bit * pull * sharpness
        channel.curvature[i] = pull * (pull + margin) * sharpness**2
        fit += math.log(chance)

        by_w = -0.5 * pull * margin * noise * sharpness**2
        by_f = flip_rate * (1 - 2 * agreement) / chance
        by_g = channel.score[i] * gain * channel.offsets[i]
        slope_w, slope_f, slope_g = slope_w + by_w, slope_f + by_f, slope_g + by_g
        info_w, info_f, info_g = info_w + by_w**2, info_f + by_f**2, info_g + by_g**2
        info_wf += by_w * by_f
    state[FIT] = fit
    if iteration < _WAIT:
        return

    # Gamma priors. Without flips any noise would show, so the prior leans toward none. Flips hide
    # noise, and the fit would invent coefficients in its place, so then it leans toward some.
    lean = -0.6 + 0.9 * flip_rate / (flip_rate + 0.01)
    slope_w += lean - 3 * noise
    info_w += 0.5 + abs(lean) + 3 * noise
    slope_f -= 10 * flip_rate
    info_f += 0.5 + 10 * flip_rate

    determinant = info_w * info_f - info_wf**2
    noise *= _factor((info_f * slope_w - info_wf * slope_f) / determinant)
    flip_rate *= _factor((info_w * slope_f - info_wf * slope_w) / determinant)
    state[NOISE] = max(noise, _LEAST_NOISE)
    state[FLIP_RATE] = min(max(flip_rate, _LEAST_FLIP_RATE), _MOST_FLIP_RATE)
    state[GAIN] = gain * _factor(slope_g / (info_g + 1))


@inner_kernel
def rescale(channel: Channel, factor: float) -> None:
    """Follow the signal when it is multiplied by `factor`."""
    channel.state[NOISE] *= factor**2
    channel.state[GAIN] *= factor


@inner_kernel
def _factor(step: float) -> float:
    """Half of a bounded step, because the predictions move in answer to it."""
    return math.exp(0.5 * max(min(step, 1.0), -1.0))
