"""Runs the paper's algorithm for a given λ, and `auto` without one."""

import math
from typing import Any

import numpy as np

from onebit.arrays import Floats, Indices, Signs
from onebit.solver.methods import positive
from onebit.solver.methods.interface import Estimate, Size, Tuning
from onebit.solver.methods.logsum import auto, paper
from onebit.solver.methods.logsum.penalty import Penalty, negligible
from onebit.solver.numerics.fit import SIZE, Memory, new_fit
from onebit.solver.numerics.jit import kernel
from onebit.solver.numerics.stop import Flag
from onebit.solver.problem import Point, Problem

# The paper's ε, a distance. With `auto` it is a share of ‖x‖, whose scale the bits leave open.
TOL, AUTO_TOL = 1e-5, 1e-4
MAX_ITERATIONS = 1000

# Below this the weights 2λ / x² could overflow.
_SMALLEST_LAM = 1e-30

# A Hessian on this many columns is cheap whatever the operator, if they fit in so many numbers.
_ALWAYS_GATHERABLE, _MOST_ENTRIES = 240, 1 << 23


def run(problem: Problem, tuning: Tuning) -> Estimate:
    operator, bits, offsets, _, stop, nonnegative = problem
    (m, n), gains = operator.shape, len(offsets)
    limit = tuning.max_iterations or MAX_ITERATIONS
    # Beyond this many columns, products with the operator are cheaper than a Hessian.
    gatherable = max(_ALWAYS_GATHERABLE, int(4 * math.sqrt(operator.cost / m)))
    memory = Memory.of(offsets, n, min(gatherable, _MOST_ENTRIES // m))
    held = operator.held()
    lam, flip_rate = tuning.lam, None
    if lam is None:
        saved = np.empty((2, gains + n), np.int64), np.empty((3, gains + n + 2))
        size, iterations, converged, lam, flip_rate = (_compiled_auto if held else _auto)(
            held or operator,
            memory,
            bits,
            gains,
            stop.flag,
            *saved,
            nonnegative,
            tuning.tol or AUTO_TOL,
            limit,
        )
    else:
        size, iterations, converged = (_compiled_paper if held else _paper)(
            held or operator,
            memory,
            bits,
            gains,
            stop.flag,
            max(lam, _SMALLEST_LAM),
            tuning.tol or TOL,
            limit,
        )
    x = memory.by_slot[0]
    point = Point(memory.columns()[gains:size], x[gains:size], x[:gains])
    estimate = Estimate(point, iterations, converged, lam, flip_rate)
    return positive.complete(problem, estimate) if nonnegative and tuning.lam is None else estimate


def seconds(size: Size, tuning: Tuning) -> float:
    # The narrow steps grow with the square of the support, which a small λ lets grow.
    spread = min(max(auto.FIRST_LAM / (tuning.lam or auto.FIRST_LAM), 1), 4)
    support = min(size.columns, size.rows / 10 * spread, _ALWAYS_GATHERABLE)
    products = 6e-9 * size.cost + 3e-7 * size.columns
    narrow = 4e-6 * size.rows + 5e-10 * min(size.rows * support, _MOST_ENTRIES) * support
    search = positive.seconds(size) if size.nonnegative and tuning.lam is None else 0
    return 1e-4 + search + (products + narrow) * (1 if size.is_stored else 5)


def _paper(
    operator: Any,
    memory: Memory,
    bits: Signs,
    gains: int,
    stop: Flag,
    lam: float,
    tol: float,
    limit: int,
) -> tuple[int, int, bool]:
    fit = new_fit(memory, bits, gains, stop)
    penalty = Penalty(lam, False, negligible(lam, len(bits)), 0.0)
    paper.start(operator, fit, penalty.negligible)
    iterations, converged = paper.iterate(operator, fit, penalty, tol, limit, False)
    return fit.counts[SIZE], iterations, converged


def _auto(
    operator: Any,
    memory: Memory,
    bits: Signs,
    gains: int,
    stop: Flag,
    indices: Indices,
    numbers: Floats,
    nonnegative: bool,
    tol: float,
    limit: int,
) -> tuple[int, int, bool, float, float]:
    fit = new_fit(memory, bits, gains, stop)
    best = auto.Saved(indices[0], numbers[0][2:], numbers[0])
    held = auto.Saved(indices[1], numbers[1][2:], numbers[1])
    iterations, converged, lam = auto.run(
        operator, fit, best, held, numbers[2][gains + 2 :], nonnegative, tol, limit
    )
    return fit.counts[SIZE], iterations, converged, lam, fit.channel.flip_rate[0]


_compiled_paper, _compiled_auto = kernel(_paper), kernel(_auto)
