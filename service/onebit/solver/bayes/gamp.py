"""Generalized approximate message passing (Rangan, 2011), damped.

An iteration is one pass over the matrix. It treats the columns as independent, and can diverge
when they are not.
"""

import math

import numpy as np

from onebit.solver.bayes.channel import Channel, observe, rescale
from onebit.solver.bayes.prior import Belief, infer, learn, rescale_evidence
from onebit.solver.bayes.survey import Balanced
from onebit.solver.kernel import Singles, inner_kernel, kernel
from onebit.solver.stop import Flag

# How `pass_messages` ended.
CONVERGED, NEAR, UNFINISHED, DIVERGED = range(4)

_START_STEP = 0.7
_LEAST_STEP = 0.2

# An undamped move below this many posterior standard deviations is near the end.
_NEAR_MOVE = 0.15

# The first moves are small only because the bits have hardly been heard yet.
_LEAST_ITERATIONS = 5

# On a suitable matrix, the end is near after about ten iterations.
_PATIENCE = 50


@kernel
def pass_messages(
    matrix: Balanced,
    channel: Channel,
    belief: Belief,
    few: float,
    tol: float,
    max_iterations: int,
    stop: Flag,
) -> tuple[int, int]:
    """Returns the iterations taken and how it ended: NEAR only with at most `few` nonzeros."""
    m, n = len(channel.bits), len(belief.mean)
    # Rows: Ax, its variance, and the damped score and curvature of the bits.
    work = np.zeros((4, m), np.float32)
    anchor = np.zeros(n)  # The damped mean, to which the damped score belongs.
    previous = np.zeros(n)
    heading = np.zeros(n)  # The last move.
    step, last_moved = _START_STEP, 0.0
    for iteration in range(max_iterations):
        observe(channel, iteration)
        least_precision = 1e-9
        blend = step if iteration else 1.0
        for i in range(m):
            work[2, i] += blend * (channel.score[i] - work[2, i])
            work[3, i] += blend * (channel.curvature[i] - work[3, i])
            work[0, i] = work[1, i] = 0
            # Flipped bits can cancel the curvature. On average it equals the squared score.
            least_precision += 0.25 * work[2, i] ** 2

        moved = turn = nonzeros = 0.0
        for j in range(n):
            if stop[0]:
                return iteration, UNFINISHED
            before, scale = belief.mean[j], matrix.column_scales[j]
            anchor[j] += step * (before - anchor[j])
            shift, precision = _gather(matrix, j, work)
            belief.precision[j] = max(precision * scale**2, least_precision if scale else 1e-9)
            belief.shift[j] = shift * scale + belief.precision[j] * anchor[j]
            infer(belief, j)
            _scatter(matrix, j, belief.mean[j] * scale, belief.variance[j] * scale**2, work)
            previous[j] = before
            nonzeros += belief.probability[j]

        factor, doubt = learn(belief)
        rescale(channel, factor)
        for j in range(n):
            change = belief.mean[j] - previous[j]
            moved += change**2
            turn += change * heading[j]
            heading[j] = change
            anchor[j] *= factor
            rescale_evidence(belief, j, factor)
        for i in range(m):
            work[2, i] /= factor
            work[3, i] /= factor**2
            channel.variance[i] = work[1, i] * factor**2
            # Onsager's term takes back what the bit itself put into its prediction.
            channel.mean[i] = work[0, i] * factor - channel.variance[i] * work[2, i]

        move = math.sqrt(moved / doubt)
        if not move < math.inf or (iteration >= _PATIENCE and move > _NEAR_MOVE * step):
            return iteration + 1, DIVERGED
        if iteration + 1 >= _LEAST_ITERATIONS:
            if move < _NEAR_MOVE * step and nonzeros <= few:
                return iteration + 1, NEAR
            if move < tol * step:
                return iteration + 1, CONVERGED
            if moved > last_moved and (turn < 0 or move > 1):
                step = max(0.7 * step, _LEAST_STEP)
        last_moved = moved
    return max_iterations, UNFINISHED


@inner_kernel
def _gather(matrix: Balanced, j: int, work: Singles) -> tuple[np.float32, np.float32]:
    columns, row_scales = matrix.columns, matrix.row_scales
    shift = precision = np.float32(0)
    for i in range(len(row_scales)):
        entry = columns[j, i] * row_scales[i]
        shift += entry * work[2, i]
        precision += entry * entry * work[3, i]
    return shift, precision


@inner_kernel
def _scatter(matrix: Balanced, j: int, mean: float, variance: float, work: Singles) -> None:
    columns, row_scales = matrix.columns, matrix.row_scales
    single_mean, single_variance = np.float32(mean), np.float32(variance)
    for i in range(len(row_scales)):
        entry = columns[j, i] * row_scales[i]
        work[0, i] += entry * single_mean
        work[1, i] += entry * entry * single_variance
