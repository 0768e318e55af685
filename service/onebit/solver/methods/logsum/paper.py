"""The algorithm of Fang, Shen and Li, as their section "Proposed Iterative Algorithm" gives it.

It minimizes L(x) = −φ(x) + λ Σⱼ log xⱼ², where φ(x) = Σᵢ log σ(bᵢ aᵢᵀx) measures consistency with
the bits, by minimizing one surrogate after another:

    Q(x | x̂) = −φ(x) + λ xᵀ D(x̂) x,    D(x̂) = diag(x̂ⱼ⁻²)

1. Start from x̂ = Aᵀb.
2. Minimize Q(x | x̂), which yields the next x̂.
3. Go to step 2 if x̂ moved by more than ε. Otherwise stop.

The paper lets coefficients sink to machine precision. Here one is dropped as soon as it can only
sink, so each iteration is cheaper than the last.
"""

from typing import Any

from onebit.solver.methods.logsum.penalty import Penalty, accept, reweight, take_bits, take_estimate
from onebit.solver.numerics.fit import SIZE, Fit, drop_below, gather, refresh
from onebit.solver.numerics.jit import inner_kernel
from onebit.solver.numerics.newton import minimize
from onebit.solver.operators.products import put_adjoint

# Newton's steps are the cheapest on this few columns, and on more once few are dropped.
_FEW = 12


@inner_kernel
def start(operator: Any, fit: Fit, negligible: float) -> None:
    """Step 1."""
    take_bits(fit)
    put_adjoint(operator, fit.column[:0], fit.image, fit.direction[fit.unpenalized :])
    take_estimate(negligible, fit, fit.direction[fit.unpenalized :])


@inner_kernel
def iterate(
    operator: Any, fit: Fit, penalty: Penalty, epsilon: float, limit: int, is_rough: bool
) -> tuple[int, bool]:
    """Steps 2 and 3, at most `limit` times. Returns the iterations, and whether they converged."""
    dropped = 0
    for iteration in range(limit):
        if dropped or iteration == 0:
            refresh(operator, fit)

        # Step 2.
        unit = reweight(penalty, fit)
        minimize(operator, fit, is_rough)
        change, negligible = accept(penalty, fit)
        dropped = drop_below(fit, negligible)
        if fit.counts[SIZE] <= _FEW or (iteration > 2 and dropped <= fit.counts[SIZE] // 4):
            gather(operator, fit)

        # Step 3.
        if (change <= epsilon * unit and not dropped) or fit.stop[0]:
            return iteration + 1, True
    return limit, False
