"""The paper's ℓ1 variant: minimize L̃(x) = −φ(x) + λ ‖x‖₁.

The paper's reweighting approaches the zeros of the optimum without ever reaching them. The problem
is convex, so proximal Newton steps end at the same point, and their zeros are exact.
"""

import math

import numpy as np

from onebit.solver.interface import Estimate, Settings
from onebit.solver.kernel import Floats, Indices, Signs, Singles, inner_kernel, kernel
from onebit.solver.matrix import SensingMatrix
from onebit.solver.newton import (
    LOSS,
    Fit,
    advance,
    combine,
    correlate,
    factorize,
    load,
    new_fit,
    restart,
    rounding,
    solve_factored,
    update_hessian,
)
from onebit.solver.stop import Flag, Stop

LAM = 0.5
TOL = 1e-7
MAX_ITERATIONS = 200

# A step is solved until the optimality conditions fail by this share of what they did before.
_FORCING = 0.05


def run(matrix: SensingMatrix, bits: Signs, settings: Settings, stop: Stop) -> list[Estimate]:
    return [_solve(matrix, vector, settings, stop) for vector in bits]


def seconds(rows: int, columns: int, settings: Settings) -> float:
    # A small λ keeps more columns, and they are worse conditioned.
    effort = min(max(LAM / (settings.lam or LAM), 1), 30)
    return effort * (2e-3 + 1e-7 * rows * columns)


def _solve(matrix: SensingMatrix, bits: Signs, settings: Settings, stop: Stop) -> Estimate:
    m, n = matrix.shape
    lam = settings.lam or LAM
    limit = settings.max_iterations or MAX_ITERATIONS
    tolerance = max((settings.tol or TOL) * lam, 1e-12)
    x = np.zeros(len(matrix.columns))
    residual = bits / 2
    for iteration in range(limit):
        stop.check()
        # The working set: the support, and the zeros that most want to leave zero. The margin
        # below λ covers float32, so the exact test in the step sees every doubtful column.
        excess = np.abs(matrix.columns @ residual.astype(np.float32), dtype=np.float64) - lam
        excess[x != 0] = excess[n:] = np.inf
        working = (excess > -1e-5 * math.sqrt(residual @ residual)).nonzero()[0]
        room = int(1.5 * np.count_nonzero(x)) + 20 + min(m, n) // 10
        if len(working) > room:
            working = np.sort(np.argpartition(excess, -room)[-room:])
        violation = _step(
            matrix.columns,
            matrix.remainders,
            working,
            n,
            bits,
            lam,
            tolerance,
            x,
            residual,
            stop.flag,
        )
        if violation <= tolerance:
            return Estimate(x, iteration, True, lam)
    return Estimate(x, limit, False, lam)


@kernel
def _step(
    columns: Singles,
    remainders: Singles,
    working: Indices,
    n: int,
    bits: Signs,
    lam: float,
    tolerance: float,
    x: Floats,
    residual: Floats,
    stop: Flag,
) -> float:
    """Update x and its residual, unless x is optimal. Returns by how much it was not."""
    k = len(working)
    fit = new_fit(k, bits, stop)
    weights = np.empty(k)
    for slot in range(k):
        load(fit, slot, columns, remainders, working[slot], x[working[slot]])
        weights[slot] = lam if working[slot] < n else 0.0
    restart(fit, k)
    correlate(fit.columns, k, fit.residual, fit.descent)
    violation = 0.0
    for j in range(k):
        violation = max(violation, _violation(fit.x[j], fit.descent[j], weights[j]))
    if violation > tolerance:
        target = max(_FORCING * violation, 0.3 * tolerance)
        _minimize_model(fit, k, weights, target, residual, np.empty(k), np.empty(k))
        _line_search(fit, k, weights)
    for slot in range(k):
        x[working[slot]] = fit.x[slot]
    for i in range(len(bits)):
        residual[i] = fit.residual[i]
    return violation


@inner_kernel
def _violation(value: float, correlation: float, weight: float) -> float:
    """At the optimum aⱼᵀr = λ sign(xⱼ), or |aⱼᵀr| ≤ λ where xⱼ = 0."""
    if value == 0:
        return abs(correlation) - weight
    return abs(correlation - math.copysign(weight, value))


@inner_kernel
def _minimize_model(
    fit: Fit, k: int, weights: Floats, target: float, pull: Floats, diagonal: Floats, move: Floats
) -> None:
    """Find the step that minimizes the quadratic model of −φ plus the ℓ1 norm.

    Coordinate descent finds the zeros but crawls on coherent columns. Whenever it has cost as much
    as a Cholesky step would, one is taken. `pull` is the model's residual, r − diag(w) A step.
    """
    m = len(pull)
    for i in range(m):
        pull[i] = fit.residual[i]
    for j in range(k):
        total = 1e-14
        for i in range(m):
            total += fit.curvature[i] * fit.columns[j, i] ** 2
        diagonal[j], fit.step[j] = total, 0.0
    for attempt in range(10):
        for _ in range(8 + k // 6):
            if _sweep(fit, k, weights, pull, diagonal) <= target or fit.stop[0]:
                return
        if attempt == 0:
            update_hessian(fit, k)
        for _ in range(20):
            if fit.stop[0] or _cholesky_step(fit, k, weights, pull, move):
                break


@inner_kernel
def _sweep(fit: Fit, k: int, weights: Floats, pull: Floats, diagonal: Floats) -> float:
    """Soft-threshold each coefficient in turn. Returns the largest violation that it met."""
    worst = 0.0
    for j in range(k):
        correlation = 0.0
        for i in range(len(pull)):
            correlation += fit.columns[j, i] * pull[i]
        old = fit.x[j] + fit.step[j]
        worst = max(worst, _violation(old, correlation, weights[j]))
        free = old * diagonal[j] + correlation
        new = math.copysign(max(abs(free) - weights[j], 0.0), free) / diagonal[j]
        if new != old:
            fit.step[j] = new - fit.x[j]
            for i in range(len(pull)):
                pull[i] -= (new - old) * fit.curvature[i] * fit.columns[j, i]
    return worst


@inner_kernel
def _cholesky_step(fit: Fit, k: int, weights: Floats, pull: Floats, move: Floats) -> bool:
    """Head for the model's minimum with the present signs. False if a zero was met first."""
    correlate(fit.columns, k, pull, move)
    for j in range(k):
        value = fit.x[j] + fit.step[j]
        move[j] -= math.copysign(weights[j], value)
        fit.precision[j] = 1e-9 * fit.hessian[j, j] if value != 0 else 1e100
    factorize(fit, k)
    solve_factored(fit.factor, k, move)
    length, blocking = 1.0, -1
    for j in range(k):
        value = fit.x[j] + fit.step[j]
        if value == 0:
            move[j] = 0.0
        elif weights[j] > 0 and value * (value + length * move[j]) < 0:
            length, blocking = -value / move[j], j
    for j in range(k):
        fit.step[j] = -fit.x[j] if j == blocking else fit.step[j] + length * move[j]
    combine(fit.columns, k, fit.step, fit.image)
    for i in range(len(pull)):
        pull[i] = fit.residual[i] - fit.curvature[i] * fit.image[i]
    return blocking < 0


@inner_kernel
def _line_search(fit: Fit, k: int, weights: Floats) -> None:
    """Halve the step until L̃ falls."""
    combine(fit.columns, k, fit.step, fit.image)
    before = fit.state[LOSS] + _penalty(fit, k, weights)
    length = 1.0
    advance(fit, k, length)
    while length > 1e-15 and (
        fit.state[LOSS] + _penalty(fit, k, weights) > before + rounding(before)
    ):
        length /= 2
        advance(fit, k, -length)


@inner_kernel
def _penalty(fit: Fit, k: int, weights: Floats) -> float:
    total = 0.0
    for j in range(k):
        total += weights[j] * abs(fit.x[j])
    return total
