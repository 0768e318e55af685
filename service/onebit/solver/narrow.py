"""The later iterations of log-sum, on the few columns that are left."""

from onebit.solver.kernel import Floats, Signs, Singles, inner_kernel, kernel
from onebit.solver.newton import (
    THRESHOLD_PRECISION,
    Fit,
    count_support,
    drop,
    evaluate,
    load_support,
    minimize,
    new_fit,
    store,
)
from onebit.solver.stop import Flag
from onebit.solver.wide import is_doomed

# Of the last Newton step on a surrogate, squared. That step leaves about a thousandth of it.
_DECREMENT = 1e-2


@kernel
def iterate_narrow(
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
    """Carry on from x, in place. Returns the iterations taken, and whether they converged."""
    fit = new_fit(count_support(x, n), bits, stop)
    k = load_support(fit, columns, remainders, x, n)
    k, iterations, converged = reweight(fit, k, l1_norms, n, lam, tol, max_iterations)
    store(fit, k, x)
    return iterations, converged


@inner_kernel
def reweight(
    fit: Fit, k: int, l1_norms: Floats, n: int, lam: float, tol: float, max_iterations: int
) -> tuple[int, int, bool]:
    """The paper's steps 2 and 3: x̂ ← argmin Q(x | x̂), until x̂ moves by no more than `tol`.

    Returns how many columns are left, the iterations taken, and whether they converged.
    """
    for iteration in range(max_iterations):
        for slot in range(k):
            penalized = fit.places[slot] < n
            fit.precision[slot] = 2 * lam / fit.x[slot] ** 2 if penalized else THRESHOLD_PRECISION
        change = minimize(fit, k, _DECREMENT)
        before = k
        for slot in range(k - 1, -1, -1):
            j = fit.places[slot]
            if j < n and is_doomed(fit.x[slot], l1_norms[j], lam):
                drop(fit, k, slot)
                k -= 1
        if k < before:
            evaluate(fit)
        elif change <= tol or fit.stop[0]:
            return k, iteration + 1, True
    return k, max_iterations, False
