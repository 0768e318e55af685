"""Few nonzeros, which are as likely in one place as in another."""

from onebit.arrays import Floats
from onebit.solver.numerics.jit import kernel
from onebit.solver.priors.spike_and_slab import (
    ENERGY,
    NONZEROS,
    RESOLVED,
    Belief,
    Groups,
    Kind,
    SpikeAndSlab,
)

# Σp² / Σp over the probabilities p of a fit whose ρ is about right. It is 1 when no coefficient
# is in doubt. Fitted to the calibration of noisy problems with Gaussian nonzeros.
_USUAL_CERTAINTY = 0.8


class SparsePrior(SpikeAndSlab):
    charge = 1.5

    def __init__(self, n: int, received: int, nonnegative: bool = False) -> None:
        """It starts with as many nonzeros as the bits could comfortably find."""
        kind = Kind.POSITIVE if nonnegative else Kind.SPARSE
        super().__init__(kind, [0, n], min(0.05 * received / n, 0.5))

    def probabilities(self, belief: Belief) -> Floats:
        return belief.probability

    def calibrated(self, probabilities: Floats) -> Floats:
        """Lower the odds if ρ was learned mostly from faint coefficients.

        Noise can pass for many faint coefficients, which raise ρ, which makes each of them
        likelier. Inference takes ρ as known, so it is then too sure.
        """
        certainty = float(probabilities.dot(probabilities) / probabilities.sum())
        factor = min(1.0, certainty / _USUAL_CERTAINTY) ** 2
        return factor * probabilities / (factor * probabilities + (1 - probabilities))


@kernel
def learn(groups: Groups, growth: float) -> None:
    """Refit ρ and v to the last posterior by EM, and multiply v by `growth`."""
    totals = groups.totals
    nonzeros, energy, resolved = totals[NONZEROS, 0], totals[ENERGY, 0], totals[RESOLVED, 0]
    # Overlapping columns all claim the same evidence at first, so ρ's growth is bounded.
    groups.density[0] = min(max(nonzeros, 0.5) / groups.edges[1], 1.5 * groups.density[0], 0.99)
    power = (energy + groups.power[0] * (nonzeros - resolved)) / nonzeros
    groups.power[0] = max(power * growth, 1e-12)
