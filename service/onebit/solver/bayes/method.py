"""Chooses the prior and the kind of inference, and turns the posterior into an estimate."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from onebit.solver.bayes import ep, gamp
from onebit.solver.bayes.channel import (
    FIT,
    FLIP_RATE,
    GAIN,
    Channel,
    fixes_scale,
    likeliest_gain,
    new_channel,
)
from onebit.solver.bayes.prior import Belief, discounted, octave_prior, probabilities, sparse_prior
from onebit.solver.bayes.survey import balance, is_coherent, is_sparse
from onebit.solver.interface import Estimate, Settings
from onebit.solver.kernel import Floats, Signs
from onebit.solver.matrix import SensingMatrix
from onebit.solver.stop import Stop

# An undamped iteration moves the mean by less than this many posterior standard deviations.
TOL = 0.04
MAX_ITERATIONS = 200

# Message passing averages over the nonzeros. With fewer than this, EP is better, and cheap.
_FEW = 32.0

# An unlikely coefficient is kept if dropping it would add this share to the expected squared error.
_WORTH_KEEPING = 0.04

# sign(0) = −1 acts like a small threshold, which matters where many measurements are exactly zero.
_START_TIE_GAIN = 0.05


class _Attempt(NamedTuple):
    channel: Channel
    belief: Belief
    iterations: int
    ending: int

    @property
    def merit(self) -> float:
        """How well each bit is predicted from the others, less a charge for each parameter."""
        # Picking coefficients one by one flatters the fit more than learning a variance does.
        charge = 1.5 if self.belief.density[0] < 1 else 0.25
        return float(self.channel.state[FIT]) - charge * len(self.belief.power)


def run(matrix: SensingMatrix, bits: Signs, settings: Settings, stop: Stop) -> list[Estimate]:
    inference = _Inference(matrix, settings, stop)
    return [inference.estimate(vector) for vector in bits]


def seconds(rows: int, columns: int, settings: Settings) -> float:
    return 1e-3 + 1e-5 * (rows + columns) + 2e-8 * rows * columns


def warm_up() -> None:
    """Reach every kernel: independent columns pass messages, and positive ones are searched."""
    values = np.random.default_rng(0).standard_normal((80, 40))
    for entries in (values, np.abs(values)):
        bits = np.where(entries[None, :, 0] > entries[None, :, 1], 1, -1).astype(np.int8)
        run(SensingMatrix(entries), bits, Settings(), Stop())


class _Inference:
    """What the vectors of a batch share."""

    def __init__(self, matrix: SensingMatrix, settings: Settings, stop: Stop) -> None:
        self.matrix, self.stop = matrix, stop
        self.tol = settings.tol or TOL
        self.limit = settings.max_iterations or MAX_ITERATIONS
        self.balanced = balance(matrix, stop)
        self.coherent = is_coherent(self.balanced)
        m, n = matrix.shape
        self.offsets: Floats = np.zeros(m)
        self.offset_scale = 0.0
        if matrix.has_threshold_column:
            self.offsets += matrix.columns[n] * self.balanced.row_scales
            if self.offsets.any():
                self.offset_scale = 1 / float(np.median(np.abs(self.offsets[self.offsets != 0])))
                self.offsets *= self.offset_scale
        elif is_sparse(matrix):
            self.offsets -= 1

    def estimate(self, bits: Signs) -> Estimate:
        n = self.matrix.shape[1]
        # The bit of a zero row says nothing about the signal.
        bits = bits * (self.balanced.row_scales > 0)
        gain = likeliest_gain(bits, self.offsets) if self.offset_scale else _START_TIE_GAIN
        priors = [partial(sparse_prior, n, max(int(np.count_nonzero(bits)), 1))]
        if self.matrix.basis is not None and n > 1:
            priors += [partial(octave_prior, n, 1.0), partial(octave_prior, n, 0.5)]
        attempts = [self._attempt(bits, gain, prior) for prior in priors]
        channel, belief, iterations, ending = max(attempts, key=lambda attempt: attempt.merit)

        converged = ending == gamp.CONVERGED
        if ending == gamp.NEAR:
            has_scale = self.offset_scale > 0
            more, converged = ep.refine(
                self.balanced,
                channel,
                belief,
                has_scale,
                self.tol,
                iterations,
                self.limit,
                self.stop,
            )
            iterations += more
        self.stop.check()

        chances = probabilities(belief)
        kept = (chances > 0.5) | (belief.mean**2 > _WORTH_KEEPING * belief.variance.sum())
        coefficients = np.zeros(len(self.matrix.columns))
        coefficients[:n] = kept * belief.mean * self.balanced.column_scales
        if fixes_scale(channel):
            coefficients[n:] = channel.state[GAIN] * self.offset_scale
        if len(belief.density) == 1:
            chances = discounted(chances)
        flip_rate = float(channel.state[FLIP_RATE])
        return Estimate(coefficients, iterations, converged, None, flip_rate, chances)

    def _attempt(self, bits: Signs, gain: float, prior: Callable[[], Belief]) -> _Attempt:
        spent = 0
        if not self.coherent:
            channel, belief = new_channel(bits, self.offsets, gain), prior()
            spent, ending = gamp.pass_messages(
                self.balanced, channel, belief, _FEW, self.tol, self.limit, self.stop.flag
            )
            self.stop.check()
            if ending != gamp.DIVERGED:
                return _Attempt(channel, belief, spent, ending)
        channel, belief = new_channel(bits, self.offsets, gain), prior()
        more, converged = ep.search(
            self.balanced, channel, belief, self.tol, self.limit - spent, self.stop
        )
        ending = gamp.CONVERGED if converged else gamp.UNFINISHED
        return _Attempt(channel, belief, spent + more, ending)
