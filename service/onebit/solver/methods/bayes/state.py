"""What message passing and expectation propagation both work on."""

from typing import NamedTuple

from onebit.solver.channels.probit import Probit, rescale
from onebit.solver.numerics.jit import inner_kernel
from onebit.solver.numerics.stop import Flag
from onebit.solver.priors import octaves, sparse
from onebit.solver.priors.spike_and_slab import Belief, Groups, Kind, posterior

# The predictions of so many first iterations say nothing about the channel.
UNINFORMED_ITERATIONS = 2


class State(NamedTuple):
    channel: Probit
    groups: Groups
    belief: Belief
    stop: Flag

    def copy(self) -> "State":
        """With a channel and a belief of its own."""
        channel = Probit._make([array.copy() for array in self.channel])
        return self._replace(channel=channel, belief=Belief._make([a.copy() for a in self.belief]))


@inner_kernel
def update_belief(state: State) -> tuple[float, float, float]:
    """Find the posterior from the evidence, and learn the prior. Returns what `posterior` does."""
    factor, variance, nonzeros = posterior(state.groups, state.belief)
    if state.groups.kind == Kind.SPARSE or state.groups.kind == Kind.POSITIVE:
        sparse.learn(state.groups, factor * factor)
    else:
        octaves.learn(state.groups, factor * factor)
    rescale(state.channel, factor)
    return factor, variance, nonzeros
