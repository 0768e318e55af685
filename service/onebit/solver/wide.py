"""The first iterations of log-sum, while most columns are still active.

These are bound by memory traffic. Each surrogate is minimized by preconditioned conjugate
gradients, at two float32 passes over the active columns a step, and the vectors of a batch take
their steps together so that they share those passes.
"""

import math
from typing import NamedTuple

import numpy as np

from onebit.solver.kernel import Floats, Indices, Signs, Singles, inner_kernel, kernel
from onebit.solver.newton import THRESHOLD_PRECISION
from onebit.solver.products import backward, forward
from onebit.solver.sigmoid import sigmoid_loss
from onebit.solver.stop import Flag

# With no more active columns than this, Cholesky steps are cheaper.
_NARROW = 12

# The slots of a row of `_Batch.state`.
_MEAN_CURVATURE, _LAST_DECREMENT, _STEPS, _JUMPING = 0, 1, 2, 3


class _Batch(NamedTuple):
    """Every array has a row for each vector."""

    active: Indices
    counts: Indices  # Of active columns. 0 once the vector has left.
    iterations: Indices
    x: Floats
    precision: Floats  # 2λD(x̂)
    scaled_descent: Floats  # Minus the gradient, preconditioned.
    direction: Singles
    correlation: Singles  # Aᵀr
    measurements: Floats  # Ax
    curvature: Floats
    residual: Singles
    image: Singles  # A @ direction
    state: Floats


@inner_kernel
def is_doomed(value: float, l1_norm: float, lam: float) -> bool:
    """Whether a coefficient can only fall to zero from here.

    At a surrogate's minimum 2λ xⱼ / x̂ⱼ² = aⱼᵀr, and no |rᵢ| is above 1. So |xⱼ / x̂ⱼ| is at most
    |x̂ⱼ| ‖aⱼ‖₁ / 2λ, and once that is below 1 it stays below 1.
    """
    return not abs(value) * l1_norm > 2 * lam


@kernel
def iterate_wide(
    columns: Singles,
    l1_norms: Floats,
    n: int,
    bits: Signs,
    lam: float,
    max_iterations: int,
    tolerance: float,
    stop: Flag,
) -> tuple[Floats, Indices]:
    """From x̂ = Aᵀb until few columns are left. Returns each vector's x̂ and iteration count."""
    vectors, m = bits.shape
    width = len(columns)
    batch = _Batch(
        np.empty((vectors, width), np.int64),
        np.empty(vectors, np.int64),
        np.empty(vectors, np.int64),
        np.empty((vectors, width)),
        np.empty((vectors, width)),
        np.empty((vectors, width)),
        np.empty((vectors, width), np.float32),
        np.empty((vectors, width), np.float32),
        np.empty((vectors, m)),
        np.empty((vectors, m)),
        np.empty((vectors, m), np.float32),
        np.empty((vectors, m), np.float32),
        np.empty((vectors, 4)),
    )
    cursors = np.empty(vectors, np.int64)
    moving = np.empty(vectors, np.int64)  # `counts`, but 0 for a vector that sits this step out.
    residual = np.empty(m)
    for v in range(vectors):
        _reset(batch, v, bits[v], residual)
    starting = True
    while not stop[0]:
        work = _pick(batch.counts, width, moving)
        if not work:
            break
        dense = _is_dense(work, vectors, width)
        if not starting:
            if dense:
                np.dot(batch.direction, columns, batch.image)
            else:
                forward(columns, batch.active, moving, cursors, batch.direction, batch.image)
            for v in range(vectors):
                if moving[v]:
                    _move(batch, v, bits[v], residual)
        if stop[0]:
            break
        if dense:
            np.dot(batch.residual, columns.T, batch.correlation)
        else:
            backward(columns, batch.active, moving, cursors, batch.residual, batch.correlation)
        for v in range(vectors):
            if starting:
                _start(batch, v, l1_norms, n, lam)
            if moving[v] and batch.counts[v]:
                _choose_direction(batch, v, l1_norms, n, lam, max_iterations, tolerance)
        starting = False
    return batch.x, batch.iterations


@inner_kernel
def _pick(counts: Indices, width: int, moving: Indices) -> int:
    """Choose the vectors of the next step, and return how many columns they have in all.

    Those with many columns go together. The rest then go one at a time, because they share few
    columns and each one's own stay in the processor's cache.
    """
    work = 0
    for v in range(len(counts)):
        moving[v] = counts[v] if counts[v] > width // 5 else 0
        work += moving[v]
    for v in range(len(counts)):
        if not work:
            moving[v] = work = counts[v]
    return work


@inner_kernel
def _is_dense(work: int, vectors: int, width: int) -> bool:
    """Whether one matrix–matrix product over all columns beats skipping the inactive ones."""
    return work > width * (4 + 0.6 * vectors)


@inner_kernel
def _reset(batch: _Batch, v: int, bits: Signs, residual: Floats) -> None:
    """x = 0, with every column active."""
    width = batch.x.shape[1]
    batch.counts[v] = width
    batch.iterations[v] = 0
    for j in range(width):
        batch.active[v, j] = j
        batch.scaled_descent[v, j] = batch.direction[v, j] = 0
    for i in range(len(bits)):
        batch.measurements[v, i] = 0
    sigmoid_loss(batch.measurements[v], bits, residual, batch.curvature[v])
    for i in range(len(bits)):
        batch.residual[v, i] = residual[i]


@inner_kernel
def _start(batch: _Batch, v: int, l1_norms: Floats, n: int, lam: float) -> None:
    """Build the first surrogate at x̂ = Aᵀb, and search for its minimum from x = 0."""
    for j in range(batch.counts[v]):
        batch.x[v, j] = 2.0 * batch.correlation[v, j]  # At x = 0, r = b / 2.
    _reweight(batch, v, l1_norms, n, lam)
    if batch.counts[v] <= _NARROW:
        batch.counts[v] = 0
    for at in range(batch.counts[v]):
        batch.x[v, batch.active[v, at]] = 0
    batch.state[v, _JUMPING] = False


@inner_kernel
def _reweight(batch: _Batch, v: int, l1_norms: Floats, n: int, lam: float) -> None:
    """Build the surrogate at the current x, without the columns that are doomed."""
    kept = 0
    for at in range(batch.counts[v]):
        j = batch.active[v, at]
        value = batch.x[v, j]
        if j < n and is_doomed(value, l1_norms[j], lam):
            batch.x[v, j] = batch.direction[v, j] = 0
        else:
            batch.precision[v, j] = 2 * lam / value**2 if j < n else THRESHOLD_PRECISION
            batch.active[v, kept] = j
            kept += 1
    batch.counts[v] = kept
    m = batch.curvature.shape[1]
    total = 0.0
    for i in range(m):
        total += batch.curvature[v, i]
    # Columns have unit norm, so this stands in for the Hessian's diagonal at no cost.
    batch.state[v, _MEAN_CURVATURE] = total / m
    batch.state[v, _STEPS] = 0
    batch.state[v, _JUMPING] = True


@inner_kernel
def _choose_direction(
    batch: _Batch,
    v: int,
    l1_norms: Floats,
    n: int,
    lam: float,
    max_iterations: int,
    tolerance: float,
) -> None:
    """The next conjugate direction or, at the surrogate's minimum, the start of the next."""
    count, state = batch.counts[v], batch.state[v]
    decrement = overlap = 0.0
    for at in range(count):
        j = batch.active[v, at]
        descent = batch.correlation[v, j] - batch.precision[v, j] * batch.x[v, j]
        overlap += descent * batch.scaled_descent[v, j]
        batch.scaled_descent[v, j] = descent / (batch.precision[v, j] + state[_MEAN_CURVATURE])
        decrement += descent * batch.scaled_descent[v, j]

    if decrement > tolerance and state[_STEPS] < 200 + count:
        # Polak–Ribière, which restarts by itself when the directions lose conjugacy.
        beta = max((decrement - overlap) / state[_LAST_DECREMENT], 0.0) if state[_STEPS] else 0.0
        for at in range(count):
            j = batch.active[v, at]
            batch.direction[v, j] = batch.scaled_descent[v, j] + beta * batch.direction[v, j]
        state[_LAST_DECREMENT] = decrement
        state[_STEPS] += 1
        return

    batch.iterations[v] += 1
    _reweight(batch, v, l1_norms, n, lam)
    left = batch.counts[v]
    settled = left == count and left <= batch.curvature.shape[1] and batch.iterations[v] > 4
    if left <= _NARROW or settled or batch.iterations[v] >= max_iterations:
        batch.counts[v] = 0
    # Jump by one diagonal Newton step. The product that follows is then the new Ax itself, free
    # of the columns just dropped.
    mean = state[_MEAN_CURVATURE]
    for at in range(batch.counts[v]):
        j = batch.active[v, at]
        pull = batch.correlation[v, j] + mean * batch.x[v, j]
        batch.direction[v, j] = pull / (batch.precision[v, j] + mean)


@inner_kernel
def _move(batch: _Batch, v: int, bits: Signs, residual: Floats) -> None:
    """Complete a jump, or go to the surrogate's minimum along the direction."""
    if batch.state[v, _JUMPING]:
        batch.state[v, _JUMPING] = False
        for at in range(batch.counts[v]):
            j = batch.active[v, at]
            batch.x[v, j] = batch.direction[v, j]
        for i in range(len(bits)):
            batch.measurements[v, i] = batch.image[v, i]
        sigmoid_loss(batch.measurements[v], bits, residual, batch.curvature[v])
    else:
        for i in range(len(bits)):
            residual[i] = batch.residual[v, i]
        length = _line_search(batch, v, bits, residual)
        for at in range(batch.counts[v]):
            j = batch.active[v, at]
            batch.x[v, j] += length * batch.direction[v, j]
    for i in range(len(bits)):
        batch.residual[v, i] = residual[i]


@inner_kernel
def _line_search(batch: _Batch, v: int, bits: Signs, residual: Floats) -> float:
    """Newton's method on the step length, kept inside a bracket. It needs no matrix product."""
    penalty_slope = penalty_bend = 0.0
    for at in range(batch.counts[v]):
        j = batch.active[v, at]
        weighted = batch.precision[v, j] * batch.direction[v, j]
        penalty_slope += weighted * batch.x[v, j]
        penalty_bend += weighted * batch.direction[v, j]
    length, low, high, first_slope = 0.0, 0.0, math.inf, 0.0
    for attempt in range(40):
        slope, bend = penalty_slope + length * penalty_bend, penalty_bend
        for i in range(len(bits)):
            image = np.float64(batch.image[v, i])
            slope -= residual[i] * image
            bend += batch.curvature[v, i] * image * image
        if attempt == 0:
            first_slope = slope
        if not first_slope < 0 or abs(slope) < -0.05 * first_slope:
            break
        if slope < 0:
            low = length
        else:
            high = length
        target = length - slope / bend
        if not low < target < high:
            target = 0.5 * (low + high) if high < math.inf else 2 * low + 1
        for i in range(len(bits)):
            batch.measurements[v, i] += (target - length) * batch.image[v, i]
        length = target
        sigmoid_loss(batch.measurements[v], bits, residual, batch.curvature[v])
    return length
