"""A comparator behind Gaussian noise, whose bit is then flipped with some probability."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from onebit.arrays import Floats

MIN_FLIP_RATE, MAX_FLIP_RATE = 1e-5, 0.4

# The prior of the flip rate is as if this many more bits had arrived unflipped. Where the signal
# is weak, flips look like noise, and this settles it for noise.
UNFLIPPED_BITS = 20


class Likelihood(NamedTuple):
    """The probability of each bit, and the derivatives of its logarithm."""

    probability: Floats
    by_margin: Floats
    by_flip_rate: Floats


def probability(margins: Floats, flip_rate: float | Floats) -> Floats:
    """The chance of a bit whose level lies `margins` noise deviations on its own side."""
    return flip_rate + (1 - 2 * flip_rate) * ndtr(margins)


def likelihood(margins: Floats, flip_rate: float) -> Likelihood:
    unflipped = ndtr(margins)
    chance = flip_rate + (1 - 2 * flip_rate) * unflipped
    density = np.exp(-0.5 * np.minimum(np.abs(margins), 30) ** 2)
    density *= (1 - 2 * flip_rate) / np.sqrt(2 * np.pi)
    return Likelihood(chance, density / chance, (1 - 2 * unflipped) / chance)


def flip_log_prior(flip_rate: float) -> float:
    return -UNFLIPPED_BITS * flip_rate


def next_flip_rate(flip_rate: float, by_flip_rate: Floats) -> float:
    """A Newton step on the flip rate, of at most a factor of 4."""
    slope = by_flip_rate.sum() - UNFLIPPED_BITS
    step = slope / (np.vdot(by_flip_rate, by_flip_rate) + UNFLIPPED_BITS)
    low, high = max(flip_rate / 4, MIN_FLIP_RATE), min(flip_rate * 4, MAX_FLIP_RATE)
    return float(min(max(flip_rate + step, low), high))
