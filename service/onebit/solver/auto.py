"""`lam="auto"`: log-sum that chooses λ, learns the flip rate and refines its support.

Three stages pass a point along: a full-length x, which each updates in place, and a flip rate.
"""

import math

import numpy as np

from onebit.solver.evidence import refit, score
from onebit.solver.kernel import Floats, Signs, Singles, inner_kernel, kernel
from onebit.solver.moves import add_strongest, remove, weakest
from onebit.solver.narrow import reweight
from onebit.solver.newton import (
    FLIP_RATE,
    Fit,
    count_support,
    load_support,
    new_fit,
    restart,
    store,
)
from onebit.solver.stop import Flag

FIRST_LAM = 0.5
_FIRST_FLIP_RATE = 0.02

# The walk multiplies λ by this after so many iterations, until the score is this far past its best.
_LAM_FACTOR, _ITERATIONS_PER_LAM, _WALK_SLACK = 2.0, 4, 2.0

# The search ends after this many columns were added in vain, or this far past the best score.
_PATIENCE, _SEARCH_SLACK = 3, 12.0

# Supports can be compared long before their fits have converged.
_ROUGH_TOL = 0.05


@kernel
def select(
    columns: Singles,
    remainders: Singles,
    l1_norms: Floats,
    n: int,
    bits: Signs,
    x: Floats,
    tol: float,
    max_iterations: int,
    stop: Flag,
) -> tuple[int, bool, float, float]:
    """Carry on from x. Returns the iterations, whether they converged, λ and the flip rate."""
    fit = new_fit(min(2 * count_support(x, n) + 40, len(x)), bits, stop)
    held, pulls, residual = np.empty(len(x)), np.empty(n), np.empty(len(bits), np.float32)
    fit.state[FLIP_RATE] = _FIRST_FLIP_RATE
    walked, lam = _walk(fit, columns, remainders, l1_norms, n, x, max_iterations)
    left = max_iterations - walked
    moves = _search(fit, columns, remainders, x, left, held, pulls, residual)
    k = load_support(fit, columns, remainders, x, n)
    converged = refit(fit, k, n, tol) and moves < left
    store(fit, k, x)
    return walked + moves, converged, lam, fit.state[FLIP_RATE]


@inner_kernel
def _walk(
    fit: Fit,
    columns: Singles,
    remainders: Singles,
    l1_norms: Floats,
    n: int,
    x: Floats,
    max_iterations: int,
) -> tuple[int, float]:
    """Raise λ with warm starts, and keep the best support. Returns the iterations and its λ."""
    unpenalized = len(x) - n
    k = load_support(fit, columns, remainders, x, n)
    lam = best_lam = FIRST_LAM
    best, best_flip_rate = math.inf, fit.state[FLIP_RATE]
    iterations, last_scored = 0, -1
    while iterations < max_iterations and not fit.stop[0]:
        allowed = min(_ITERATIONS_PER_LAM, max_iterations - iterations)
        k, taken, _ = reweight(fit, k, l1_norms, n, lam, 0.1, allowed)
        iterations += taken
        if k == unpenalized:
            break
        if k != last_scored:
            last_scored = k
            refit(fit, k, n, _ROUGH_TOL)
            value = score(fit, k, n)
            if value < best:
                best, best_lam, best_flip_rate = value, lam, fit.state[FLIP_RATE]
                store(fit, k, x)
            if value > best + _WALK_SLACK or k == unpenalized + 1:
                break
        lam *= _LAM_FACTOR
    fit.state[FLIP_RATE] = best_flip_rate
    return iterations, best_lam


@inner_kernel
def _search(
    fit: Fit,
    columns: Singles,
    remainders: Singles,
    x: Floats,
    max_moves: int,
    held: Floats,
    pulls: Floats,
    residual: Singles,
) -> int:
    """Drop columns while that helps, add one, and repeat; the two in turn make a swap.

    Keeps the best support that it meets, and returns the number of moves. `held` is the point
    before a drop, to which the search returns if the drop did harm.
    """
    n = len(pulls)
    unpenalized = len(x) - n
    k = load_support(fit, columns, remainders, x, n)
    best = held_value = math.inf
    best_flip_rate = held_flip_rate = fit.state[FLIP_RATE]
    moves, in_vain, added = 0, 0, -1
    dropped = returned = False
    while moves < max_moves and not fit.stop[0]:
        moves += 1
        refit(fit, k, n, _ROUGH_TOL)
        value = score(fit, k, n)
        if value < best - 0.01 and k > unpenalized:
            in_vain = in_vain if _has_support_of(fit, k, x, n) else 0
            best, best_flip_rate = value, fit.state[FLIP_RATE]
            store(fit, k, x)
        if dropped and value > held_value:
            fit.state[FLIP_RATE] = held_flip_rate
            k = load_support(fit, columns, remainders, held, n)
            dropped, returned = False, True
            continue
        slot = -1 if returned else weakest(fit, k, n, k - unpenalized, added)
        dropped, returned = slot >= 0, False
        if dropped:
            held_value, held_flip_rate = value, fit.state[FLIP_RATE]
            store(fit, k, held)
            remove(fit, k, slot)
            k -= 1
        else:
            hopeful = in_vain < _PATIENCE and value < best + _SEARCH_SLACK and k < len(fit.x)
            if not (hopeful and add_strongest(fit, k, columns, remainders, pulls, residual)):
                break
            added = fit.places[k]
            in_vain += 1
            k += 1
        restart(fit, k)
    fit.state[FLIP_RATE] = best_flip_rate
    return moves


@inner_kernel
def _has_support_of(fit: Fit, k: int, x: Floats, n: int) -> bool:
    shared = 0
    for slot in range(k):
        if x[fit.places[slot]] != 0:
            shared += 1
    return shared == k == count_support(x, n)
