"""Orthonormal bases in which a signal may be sparse, for any length, coarse to fine."""

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from onebit.arrays import Floats, Indices
from onebit.solver.operators.base import Operator
from onebit.solver.operators.hadamard import transform_cost

# Entries are transformed in blocks of this many, to keep temporaries small.
_BLOCK = 1 << 19

# A change of basis takes about as long as this many of `transform_cost`.
BASIS_TRANSFORMS = 4


class Basis(NamedTuple):
    """With signal = Ψ @ coefficients: `analyze` applies Ψᵀ to each row, `synthesize` applies Ψ.

    `spread` gives the variances of the samples from those of independent coefficients.
    """

    analyze: Callable[[Floats], Floats]
    synthesize: Callable[[Floats], Floats]
    spread: Callable[[Floats], Floats]


def _dct_analyze(signals: Floats) -> Floats:
    import scipy.fft  # Here, since it takes a tenth of a second that most runs can save.

    return np.asarray(scipy.fft.dct(signals, norm="ortho"), np.float64)


def _dct_synthesize(coefficients: Floats) -> Floats:
    import scipy.fft

    return np.asarray(scipy.fft.idct(coefficients, norm="ortho"), np.float64)


def _dct_spread(variances: Floats) -> Floats:
    """cos² t = (1 + cos 2t) / 2, and the sum over the second terms is a Fourier transform."""
    n = len(variances)
    turned = variances * np.exp(1j * np.pi / n * np.arange(n))
    turned[0] = 0
    return np.asarray(variances.mean() + np.fft.ifft(turned).real)


@lru_cache(maxsize=2)
def _haar_wavelets(n: int) -> tuple[Indices, Indices, Indices, Floats, Floats]:
    """Each wavelet is `up` on [start, middle) and `-down` on [middle, end).

    Halving intervals until single samples remain gives n − 1 wavelets. Where an interval is odd
    its first half is the longer, and the two heights keep the sum at 0 and the norm at 1.
    """
    levels = []
    edges = np.array([0, n])
    while True:
        wide = np.diff(edges) > 1
        start, end = edges[:-1][wide], edges[1:][wide]
        middle = (start + end + 1) // 2
        levels.append((start, middle, end))
        if not wide.any():
            break
        edges = np.insert(edges, np.flatnonzero(wide) + 1, middle)
    start, middle, end = np.concatenate(levels, axis=1)
    left, right = middle - start, end - middle
    up = np.sqrt(right / left / (left + right))
    return start, middle, end, up, up * left / right


def _haar_analyze(signals: Floats) -> Floats:
    n = signals.shape[1]
    start, middle, end, up, down = _haar_wavelets(n)
    mean = signals.mean(axis=1, keepdims=True)
    sums = np.cumulative_sum(signals - mean, axis=1, include_initial=True)
    details = up * (sums[:, middle] - sums[:, start]) - down * (sums[:, end] - sums[:, middle])
    return np.hstack([mean * np.sqrt(n), details])


def _haar_synthesize(coefficients: Floats) -> Floats:
    n = len(coefficients)
    *_, up, down = _haar_wavelets(n)
    return _add_steps(coefficients, 1 / np.sqrt(n), up, -down)


def _haar_spread(variances: Floats) -> Floats:
    *_, up, down = _haar_wavelets(len(variances))
    return _add_steps(variances, 1 / len(variances), up**2, down**2)


def _add_steps(weights: Floats, level: float, first: Floats, second: Floats) -> Floats:
    """The weighted sum of a constant, and of two heights on the halves of each wavelet."""
    n = len(weights)
    start, middle, end, _, _ = _haar_wavelets(n)
    jumps = np.zeros(n + 1)
    jumps[0] = weights[0] * level
    for position, height in ((start, first), (middle, second - first), (end, -second)):
        jumps += np.bincount(position, height * weights[1:], n + 1)
    return np.cumsum(jumps[:n])


BASES = {
    "dct": Basis(_dct_analyze, _dct_synthesize, _dct_spread),
    "haar": Basis(_haar_analyze, _haar_synthesize, _haar_spread),
}


class InBasis(Operator):
    """A Ψ, which acts on the signal's coefficients, for an A whose entries are not stored."""

    has_exact_energies = False

    def __init__(self, operator: Operator, basis: Basis) -> None:
        super().__init__(
            operator.shape, operator.cost + BASIS_TRANSFORMS * transform_cost(operator.shape[1])
        )
        self.kind = operator.kind
        self._operator, self._basis = operator, basis

    @property
    def nbytes(self) -> int:
        return 0

    def _forward(self, x: Floats, index: Indices | None) -> Floats:
        return self._operator.forward(self._basis.synthesize(self._scatter(x, index)))

    def _adjoint(self, vector: Floats, index: Indices | None) -> Floats:
        correlation: Floats = self._basis.analyze(self._operator.adjoint(vector)[None])[0]
        return correlation if index is None else correlation[index]


def entries_in_basis(entries: Floats, basis: Basis) -> Floats:
    """entries @ Ψ. Stored, it makes a product no dearer than one without a basis."""
    result = np.empty_like(entries)
    step = max(_BLOCK // entries.shape[1], 1)
    for start in range(0, len(entries), step):
        block = basis.analyze(entries[start : start + step])
        # Where the exact answer is 0, scaling to unit norm would turn rounding into a column.
        sizes = np.abs(block)
        block[sizes < 1e-13 * sizes.max(axis=1, keepdims=True)] = 0
        result[start : start + step] = block
    return result
