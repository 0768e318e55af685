"""The paper's iteration as it is printed: dense Newton solves on all n coefficients, in NumPy.

It is the oracle of the solver's tests and the baseline of its benchmark.
"""

from collections.abc import Iterator
from itertools import islice

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.special import expit, log_expit

from onebit.arrays import Floats

# The paper lets coefficients sink to machine precision. Below this they count as zero, and
# their weight stops growing so that it stays finite.
ZERO = 1e-8


def iterates(matrix: Floats, bits: Floats, lam: float) -> Iterator[Floats]:
    """x̂⁽⁰⁾ = Aᵀb, x̂⁽¹⁾, x̂⁽²⁾ and so on, for a matrix with unit columns."""
    signed = matrix * bits[:, None]
    x = matrix.T @ bits
    while True:
        yield x
        x = _minimize_surrogate(signed, lam / np.maximum(x**2, ZERO**2), x)


def recover(
    matrix: Floats, bits: Floats, lam: float = 0.5, tol: float = 1e-5, max_iterations: int = 1000
) -> Floats:
    """The signal, with unit norm unless it is zero."""
    norms = np.linalg.norm(matrix, axis=0)
    sequence = iterates(matrix / norms, bits, lam)
    x = next(sequence)
    for estimate in islice(sequence, max_iterations):
        x, change = estimate, np.linalg.norm(estimate - x)
        if change <= tol:
            break
    signal: Floats = np.where(np.abs(x) > ZERO, x, 0) / norms
    return signal / np.linalg.norm(signal) if signal.any() else signal


def _minimize_surrogate(signed: Floats, weights: Floats, x: Floats) -> Floats:
    """Damped Newton on Q(x) = −Σ log σ(bᵢ aᵢᵀx) + xᵀ diag(weights) x."""

    def surrogate(point: Floats) -> float:
        return float(weights @ point**2 - log_expit(signed @ point).sum())

    for _ in range(100):
        miss = expit(-(signed @ x))
        gradient = 2 * weights * x - signed.T @ miss
        scaled = signed * np.sqrt(miss * (1 - miss))[:, None]
        hessian = scaled.T @ scaled + np.diag(2 * weights)
        step = -cho_solve(cho_factor(hessian, check_finite=False), gradient, check_finite=False)
        decrement = -gradient @ step
        if decrement < 1e-6:
            return x + step
        length, value = 1.0, surrogate(x)
        while surrogate(x + length * step) > value - 1e-4 * length * decrement:
            length /= 2
        x = x + length * step
    return x
