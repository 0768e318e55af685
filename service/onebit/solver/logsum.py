"""The paper's algorithm: minimize L(x) = −φ(x) + λ Σⱼ log xⱼ² by iterative reweighting."""

from onebit.solver.interface import Estimate, Settings
from onebit.solver.kernel import Floats, Signs, Singles, inner_kernel, kernel
from onebit.solver.matrix import SensingMatrix
from onebit.solver.newton import (
    THRESHOLD_PRECISION,
    Fit,
    drop,
    evaluate,
    load,
    minimize,
    new_fit,
    restart,
)
from onebit.solver.stop import Flag, Stop
from onebit.solver.wide import is_doomed, iterate_wide

TOL = 1e-5
MAX_ITERATIONS = 1000

_DECREMENT = 1e-2


def run(matrix: SensingMatrix, bits: Signs, settings: Settings, stop: Stop) -> list[Estimate]:
    lam = settings.lam or 0.5
    tol = settings.tol or TOL
    limit = settings.max_iterations or MAX_ITERATIONS
    n = matrix.shape[1]
    starts, taken = iterate_wide(matrix.columns, matrix.l1_norms, n, bits, lam, limit, stop.flag)
    estimates = []
    for v, done in enumerate(taken.tolist()):
        x = starts[v]
        iterations, converged = _iterate_narrow(
            matrix.columns,
            matrix.remainders,
            matrix.l1_norms,
            n,
            bits[v],
            x,
            lam,
            tol,
            limit - done,
            stop.flag,
        )
        estimates.append(Estimate(x, done + iterations, converged, lam))
    return estimates


def seconds(rows: int, columns: int, settings: Settings) -> float:
    return 3e-4 + 2e-8 * rows * columns


@kernel
def _iterate_narrow(
    columns: Singles,
    remainders: Singles,
    l1_norms: Floats,
    n: int,
    bits: Signs,
    x: Floats,
    lam: float,
    tol: float,
    max_iterations: int,
    stop: Flag,
) -> tuple[int, bool]:
    if max_iterations == 0 or stop[0]:
        return 0, False
    k = 0
    for j in range(len(x)):
        k += int(x[j] != 0 or j == n)
    fit = new_fit(k, bits, stop)
    k = 0
    for j in range(len(x)):
        if x[j] != 0 or j == n:
            load(fit, k, columns, remainders, j, x[j])
            x[j] = 0
            k += 1
    restart(fit, k)
    k, iterations, converged = iterate(fit, k, l1_norms, n, lam, tol, max_iterations, x)
    for j in range(len(x)):
        x[j] = 0
    for slot in range(k):
        x[fit.index[slot]] = fit.x[slot]
    return iterations, converged


@inner_kernel
def iterate(
    fit: Fit,
    k: int,
    l1_norms: Floats,
    n: int,
    lam: float,
    tol: float,
    max_iterations: int,
    previous: Floats,
) -> tuple[int, int, bool]:
    for iteration in range(max_iterations):
        for slot in range(k):
            previous[slot] = fit.x[slot]
            penalized = fit.index[slot] < n
            fit.precision[slot] = 2 * lam / fit.x[slot] ** 2 if penalized else THRESHOLD_PRECISION
        minimize(fit, k, _DECREMENT)
        change = 0.0
        before = k
        for slot in range(k - 1, -1, -1):
            change += (fit.x[slot] - previous[slot]) ** 2
            j = fit.index[slot]
            if j < n and is_doomed(fit.x[slot], l1_norms[j], lam):
                drop(fit, k, slot)
                k -= 1
        if k < before:
            evaluate(fit)
        elif change <= tol * tol or fit.stop[0]:
            return k, iteration + 1, True
    return k, max_iterations, False
