"""The prior of the coefficients, their posterior, and the learning of the one from the other.

A coefficient is nonzero with probability ρ, and then Gaussian with variance v. The coefficients
of a group share ρ and v. The bits speak of coefficient x through exp(shift·x − precision·x²/2).
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from onebit.solver.kernel import Floats, Indices, inner_kernel

# The columns of `Belief.totals`: sums over a group, from which its prior is learned.
_SIZE, _NONZERO, _ENERGY, _RESOLVED = range(4)

# What fitting an octave's variance gains by chance, in log-likelihood.
_OCTAVE_PENALTY = 0.5

# Σp² / Σp of a fit whose ρ is about right. It is 1 when no coefficient is in doubt.
_USUAL_FIRMNESS = 0.8


class Belief(NamedTuple):
    """The prior by group, then the evidence and the posterior by coefficient."""

    density: Floats  # ρ. If it starts at 1, it stays there.
    power: Floats  # v
    totals: Floats
    group: Indices
    precision: Floats
    shift: Floats
    probability: Floats
    mean: Floats
    variance: Floats


def sparse_prior(n: int, received: int) -> Belief:
    """One group. It starts with as many nonzeros as the bits could comfortably find."""
    return _new_belief(np.zeros(n, np.int64), min(0.05 * received / n, 0.5))


def octave_prior(n: int, density: float) -> Belief:
    """A group for each octave of a basis: the indices 0, 1, 2–3, 4–7 and so on."""
    return _new_belief(np.frexp(np.arange(n))[1].astype(np.int64), density)


def _new_belief(group: Indices, density: float) -> Belief:
    sizes, n = np.bincount(group), len(group)
    power = 1 / (density * len(sizes) * sizes)
    return Belief(
        density=np.full(len(sizes), density),
        power=power,
        totals=np.zeros((len(sizes), 4)),
        group=group,
        precision=np.zeros(n),
        shift=np.zeros(n),
        probability=np.full(n, density),
        mean=np.zeros(n),
        variance=density * power[group],
    )


def probabilities(belief: Belief) -> Floats:
    """The chance that each coefficient is nonzero. With ρ = 1, the chance that its group is."""
    if belief.density[0] < 1:
        return belief.probability
    power = belief.power[belief.group]
    clarity = belief.precision * power
    evidence = 0.5 * (belief.shift**2 * power / (1 + clarity) - np.log1p(clarity))
    chances: Floats = expit(np.bincount(belief.group, evidence) - _OCTAVE_PENALTY)
    return chances[belief.group]


def discounted(chances: Floats) -> Floats:
    """Lower the odds of a sparse prior that was learned mostly from faint coefficients.

    Noise can pass for many faint coefficients, which raise ρ, which makes each of them likelier.
    Inference takes ρ as known, so it is then too sure.
    """
    factor = min(1.0, float(chances @ chances / chances.sum()) / _USUAL_FIRMNESS) ** 2
    return factor * chances / (factor * chances + (1 - chances))


@inner_kernel
def infer(belief: Belief, j: int) -> None:
    """The posterior of coefficient j, from its evidence."""
    group = belief.group[j]
    density, power = belief.density[group], belief.power[group]
    unresolved = 1 / (1 + belief.precision[j] * power)
    center = power * unresolved * belief.shift[j]
    against = math.exp(-min(0.5 * center * belief.shift[j], 200.0)) / math.sqrt(unresolved)
    probability = density / (density + (1 - density) * against)
    belief.probability[j] = probability
    belief.mean[j] = probability * center
    belief.variance[j] = probability * (power * unresolved + (1 - probability) * center**2)
    belief.totals[group, _SIZE] += 1
    belief.totals[group, _NONZERO] += probability
    belief.totals[group, _ENERGY] += probability * center**2
    belief.totals[group, _RESOLVED] += probability * (1 - unresolved)


@inner_kernel
def rescale_evidence(belief: Belief, j: int, factor: float) -> None:
    belief.shift[j] /= factor
    belief.precision[j] /= factor**2


@inner_kernel
def learn(belief: Belief) -> tuple[float, float]:
    """After `infer` on every coefficient: refit the prior, and bring E‖x‖² back to 1.

    Returns the factor that the signal was multiplied by, and its total variance after that.
    """
    energy = doubt = 0.0
    for j in range(len(belief.mean)):
        energy += belief.mean[j] ** 2
        doubt += belief.variance[j]
    factor = 1 / math.sqrt(energy + doubt)
    for j in range(len(belief.mean)):
        belief.mean[j] *= factor
        belief.variance[j] *= factor**2

    totals = belief.totals
    for group, power in enumerate(belief.power):
        size, nonzero = totals[group, _SIZE], totals[group, _NONZERO]
        energy, resolved = totals[group, _ENERGY], totals[group, _RESOLVED]
        if len(belief.power) == 1:
            # Overlapping columns all claim the same evidence at first, so growth is bounded.
            density = min(max(nonzero, 0.5) / size, 1.5 * belief.density[group])
            belief.density[group] = min(density, 0.99)
            power = (energy + power * (nonzero - resolved)) / nonzero
        else:
            if belief.density[group] < 1:
                belief.density[group] = (nonzero + 0.5) / (size + 1)
            # MacKay's form of the same EM step, which lets a silent octave fade quickly.
            power = (energy + 0.1 * power) / (resolved + 0.1)
        belief.power[group] = max(power * factor**2, 1e-12)
        for column in range(4):
            totals[group, column] = 0.0
    return factor, doubt * factor**2
