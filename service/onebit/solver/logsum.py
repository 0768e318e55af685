"""The paper's algorithm: minimize L(x) = −φ(x) + λ Σⱼ log xⱼ² by iterative reweighting.

`wide` takes the first iterations and `narrow` the rest. Without a λ, `auto` takes the rest.
"""

from onebit.solver.auto import FIRST_LAM, select
from onebit.solver.interface import Estimate, Settings
from onebit.solver.kernel import Signs
from onebit.solver.matrix import SensingMatrix
from onebit.solver.narrow import iterate_narrow
from onebit.solver.stop import Stop
from onebit.solver.wide import iterate_wide

# The paper's ε, a distance. With `auto` it is a share of ‖x‖, whose scale the bits leave open.
TOL, AUTO_TOL = 1e-5, 1e-4
MAX_ITERATIONS = 1000

# The squared Newton decrement at which a wide surrogate counts as minimized. Ending on the same
# support as exact arithmetic takes the first; `auto` revises the support anyway.
_FAITHFUL, _ROUGH = 1e-5, 3e-2

# Below this the weights 2λ / x² could overflow.
_SMALLEST_LAM = 1e-30


def run(matrix: SensingMatrix, bits: Signs, settings: Settings, stop: Stop) -> list[Estimate]:
    is_auto = settings.lam is None
    lam = max(settings.lam or FIRST_LAM, _SMALLEST_LAM)
    tol = settings.tol or (AUTO_TOL if is_auto else TOL)
    limit = settings.max_iterations or MAX_ITERATIONS
    n = matrix.shape[1]
    decrement = _ROUGH if is_auto else _FAITHFUL
    starts, taken = iterate_wide(
        matrix.columns, matrix.l1_norms, n, bits, lam, limit, decrement, stop.flag
    )
    arrays = (matrix.columns, matrix.remainders, matrix.l1_norms)
    estimates = []
    for v, done in enumerate(taken.tolist()):
        stop.check()
        x = starts[v]
        if done == limit:
            estimate = Estimate(x, done, False, settings.lam or lam)
        elif is_auto:
            more, converged, chosen, flips = select(
                *arrays, n, bits[v], x, tol, limit - done, stop.flag
            )
            estimate = Estimate(x, done + more, converged, chosen, flips)
        else:
            more, converged = iterate_narrow(
                *arrays, n, bits[v], x, lam, tol, limit - done, stop.flag
            )
            estimate = Estimate(x, done + more, converged, settings.lam)
        estimates.append(estimate)
    return estimates


def seconds(rows: int, columns: int, settings: Settings) -> float:
    # The narrow steps grow with the square of the support, which a small λ lets grow.
    support = min(columns, rows / 10 * min(max(FIRST_LAM / (settings.lam or FIRST_LAM), 1), 4))
    fixed = 2e-4 + 2e-6 * rows + 2e-8 * rows * columns + 1e-9 * rows * support**2
    return fixed if settings.lam else 2 * fixed
