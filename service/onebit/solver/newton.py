"""Newton's method for −φ(x) + ½ Σⱼ dⱼxⱼ² on a few columns, in float64.

With d = 2λD(x̂) that is the paper's surrogate Q(x | x̂), up to a constant.
"""

import math
from typing import NamedTuple

import numpy as np

from onebit.solver.kernel import Floats, Indices, Signs, Singles, inner_kernel, kernel
from onebit.solver.sigmoid import flipped_loss, sigmoid_loss
from onebit.solver.stop import Flag

# The threshold column is not penalized. This keeps it finite if it explains every bit alone.
THRESHOLD_PRECISION = 1e-10

# The Hessian of −φ is reused until a measurement has moved this far. log wᵢ moves less.
_STALE_DRIFT = 0.5

_MAX_STEPS = 100

# The slots of `Fit.state`.
LOSS, DRIFT, FLIP_RATE, EXPECTED_FLIPS = 0, 1, 2, 3


class Fit(NamedTuple):
    """A point x on some of the columns, and what is known there.

    Only the first k entries along a column axis are in use; k is passed beside the fit.
    """

    bits: Signs
    places: Indices  # Which columns of the matrix these are.
    columns: Floats
    x: Floats
    previous: Floats  # x before the last call of `minimize`
    precision: Floats  # d
    measurements: Floats  # Ax
    residual: Floats
    curvature: Floats
    hessian: Floats  # Of −φ. Lower triangle.
    factor: Floats  # Cholesky factor of hessian + diag(d), with its diagonal inverted.
    descent: Floats  # Minus the gradient.
    step: Floats
    image: Floats  # A @ step
    state: Floats
    stop: Flag


@kernel
def new_fit(capacity: int, bits: Signs, stop: Flag) -> Fit:
    """Room for `capacity` columns."""
    m = len(bits)
    state = np.empty(4)
    state[FLIP_RATE] = 0.0
    return Fit(
        bits,
        np.empty(capacity, np.int64),
        np.empty((capacity, m)),
        np.empty(capacity),
        np.empty(capacity),
        np.empty(capacity),
        np.empty(m),
        np.empty(m),
        np.empty(m),
        np.empty((capacity, capacity)),
        np.empty((capacity, capacity)),
        np.empty(capacity),
        np.empty(capacity),
        np.empty(m),
        state,
        stop,
    )


@inner_kernel
def load(fit: Fit, slot: int, columns: Singles, remainders: Singles, j: int, value: float) -> None:
    """Put column j of the matrix in a slot. Call `restart` or `evaluate` after the last."""
    fit.places[slot] = j
    fit.x[slot] = value
    for i in range(len(fit.bits)):
        fit.columns[slot, i] = np.float64(columns[j, i]) + remainders[j, i]
    fit.state[DRIFT] = math.inf


@inner_kernel
def count_support(x: Floats, n: int) -> int:
    """How many slots `load_support` fills."""
    k = len(x) - n
    for j in range(n):
        if x[j] != 0:
            k += 1
    return k


@inner_kernel
def load_support(fit: Fit, columns: Singles, remainders: Singles, x: Floats, n: int) -> int:
    """Start from a full-length x: its nonzeros, and the threshold column if there is one."""
    k = 0
    for j in range(len(x)):
        if x[j] != 0 or j == n:
            load(fit, k, columns, remainders, j, x[j])
            k += 1
    restart(fit, k)
    return k


@inner_kernel
def store(fit: Fit, k: int, x: Floats) -> None:
    """Write the point out as a full-length x."""
    for j in range(len(x)):
        x[j] = 0.0
    for slot in range(k):
        x[fit.places[slot]] = fit.x[slot]


@inner_kernel
def drop(fit: Fit, k: int, slot: int) -> None:
    """Zero a coefficient and move the last of k into its slot. Call `evaluate` afterwards."""
    last = k - 1
    for i in range(len(fit.bits)):
        fit.measurements[i] -= fit.x[slot] * fit.columns[slot, i]
    for i in range(len(fit.bits)):
        fit.columns[slot, i] = fit.columns[last, i]
    fit.state[DRIFT] += abs(fit.x[slot])
    fit.places[slot] = fit.places[last]
    fit.x[slot] = fit.x[last]
    fit.precision[slot] = fit.precision[last]
    for j in range(last):
        fit.hessian[max(slot, j), min(slot, j)] = fit.hessian[last, last if j == slot else j]


@inner_kernel
def evaluate(fit: Fit) -> None:
    """Derive the loss and its derivatives from the measurements."""
    state = fit.state
    if state[FLIP_RATE] > 0:
        state[LOSS], state[EXPECTED_FLIPS] = flipped_loss(
            fit.measurements, fit.bits, state[FLIP_RATE], fit.residual, fit.curvature
        )
    else:
        state[LOSS] = sigmoid_loss(fit.measurements, fit.bits, fit.residual, fit.curvature)


@inner_kernel
def restart(fit: Fit, k: int) -> None:
    """Derive everything from x."""
    combine(fit.columns, k, fit.x, fit.measurements)
    evaluate(fit)
    fit.state[DRIFT] = math.inf


@inner_kernel
def minimize(fit: Fit, k: int, tolerance: float) -> float:
    """Take Newton steps up to one whose squared decrement is below `tolerance`. Returns ‖Δx‖."""
    for j in range(k):
        fit.previous[j] = fit.x[j]
    for _ in range(_MAX_STEPS):
        if fit.state[DRIFT] > _STALE_DRIFT:
            update_hessian(fit, k)
        factorize(fit, k)
        if fit.stop[0]:
            break
        correlate(fit.columns, k, fit.residual, fit.descent)
        for j in range(k):
            fit.descent[j] -= fit.precision[j] * fit.x[j]
            fit.step[j] = fit.descent[j]
        solve_factored(fit.factor, k, fit.step)
        decrement = 0.0
        for j in range(k):
            decrement += fit.descent[j] * fit.step[j]
        combine(fit.columns, k, fit.step, fit.image)
        if not _line_search(fit, k, decrement) or decrement < tolerance:
            break
    change = 0.0
    for j in range(k):
        change += (fit.x[j] - fit.previous[j]) ** 2
    return math.sqrt(change)


@inner_kernel
def _line_search(fit: Fit, k: int, decrement: float) -> bool:
    """Halve the step until the objective falls by enough (Armijo). False if it never does."""
    slope = bend = 0.0
    for j in range(k):
        slope += fit.precision[j] * fit.x[j] * fit.step[j]
        bend += fit.precision[j] * fit.step[j] ** 2
    before = fit.state[LOSS]
    taken, length = 0.0, 1.0
    while True:
        advance(fit, k, length - taken)
        change = fit.state[LOSS] - before + length * (slope + 0.5 * length * bend)
        if change <= rounding(before) - 1e-4 * length * decrement:
            return length > 0
        if length == 0:
            return False
        taken, length = length, 0.5 * length if length > 1e-12 else 0.0


@inner_kernel
def rounding(loss: float) -> float:
    """A change of the loss that is too small to tell from rounding."""
    return 1e-12 * (1 + loss)


@inner_kernel
def advance(fit: Fit, k: int, length: float) -> None:
    """Move x along `step`, whose product with the columns is `image`."""
    for j in range(k):
        fit.x[j] += length * fit.step[j]
    far = 0.0
    for i in range(len(fit.bits)):
        fit.measurements[i] += length * fit.image[i]
        far += fit.image[i] ** 4
    # The 4-norm bounds the largest move, and unlike a maximum it vectorizes.
    fit.state[DRIFT] += abs(length) * math.sqrt(math.sqrt(far))
    evaluate(fit)


@inner_kernel
def update_hessian(fit: Fit, k: int) -> None:
    """Aᵀ diag(w) A, a row at a time. Overwrites `image`."""
    for j in range(k):
        if fit.stop[0]:
            return
        for i in range(len(fit.bits)):
            fit.image[i] = fit.curvature[i] * fit.columns[j, i]
        correlate(fit.columns, j + 1, fit.image, fit.hessian[j])
    fit.state[DRIFT] = 0.0


@inner_kernel
def factorize(fit: Fit, k: int) -> None:
    """Cholesky. A pivot that rounding has wiped out is raised, so equal columns do no harm."""
    factor = fit.factor
    for row in range(k):
        if fit.stop[0]:
            return
        for column in range(row):
            total = fit.hessian[row, column]
            for j in range(column):
                total -= factor[row, j] * factor[column, j]
            factor[row, column] = total * factor[column, column]
        diagonal = fit.hessian[row, row] + fit.precision[row]
        pivot = diagonal
        for j in range(row):
            pivot -= factor[row, j] ** 2
        factor[row, row] = 1 / math.sqrt(max(pivot, 1e-11 * diagonal, 1e-100))


@inner_kernel
def solve_lower(factor: Floats, k: int, vector: Floats) -> None:
    """vector ← L⁻¹ vector."""
    for row in range(k):
        total = vector[row]
        for j in range(row):
            total -= factor[row, j] * vector[j]
        vector[row] = total * factor[row, row]


@inner_kernel
def solve_factored(factor: Floats, k: int, vector: Floats) -> None:
    """vector ← (LLᵀ)⁻¹ vector."""
    solve_lower(factor, k, vector)
    for row in range(k - 1, -1, -1):
        value = vector[row] * factor[row, row]
        vector[row] = value
        for j in range(row):
            vector[j] -= value * factor[row, j]


@inner_kernel
def combine(columns: Floats, k: int, weights: Floats, out: Floats) -> None:
    """out = A @ weights, over the first k columns."""
    for i in range(len(out)):
        out[i] = 0.0
    for pair in range(k // 2):
        j = 2 * pair
        first, second = weights[j], weights[j + 1]
        for i in range(len(out)):
            out[i] += first * columns[j, i] + second * columns[j + 1, i]
    if k % 2:
        first = weights[k - 1]
        for i in range(len(out)):
            out[i] += first * columns[k - 1, i]


@inner_kernel
def correlate(columns: Floats, k: int, vector: Floats, out: Floats) -> None:
    """out = Aᵀ @ vector, over the first k columns."""
    for group in range(k // 4):
        j = 4 * group
        s0 = s1 = s2 = s3 = 0.0
        for i in range(len(vector)):
            s0 += columns[j, i] * vector[i]
            s1 += columns[j + 1, i] * vector[i]
            s2 += columns[j + 2, i] * vector[i]
            s3 += columns[j + 3, i] * vector[i]
        out[j], out[j + 1], out[j + 2], out[j + 3] = s0, s1, s2, s3
    for j in range(k - k % 4, k):
        total = 0.0
        for i in range(len(vector)):
            total += columns[j, i] * vector[i]
        out[j] = total
