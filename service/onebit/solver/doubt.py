"""Whether bits have anything to do with a matrix.

A sparse fit reproduces a good share of any bits, so a high consistency proves nothing. The rival
explanation is that each bit is a coin, biased by a constant and by its threshold but not by the
signal. Either of two tests can rule that out.
"""

import math

import numpy as np
from scipy.special import expit, log_expit, ndtri

from onebit.solver.kernel import Floats, Signs, Singles
from onebit.solver.matrix import SensingMatrix

# Unrelated bits pass each test with at most about this probability.
_FIT_LEVEL, _COLUMN_LEVEL = 0.01, 0.015

_BLOCK = 1 << 16


def is_related(
    matrix: SensingMatrix,
    bits: Signs,
    coefficients: Floats,
    size: int,
    received: int,
    ones: int,
    agreed: int,
) -> bool:
    """Test bits of both signs, of which an estimate with `size` nonzeros reproduces `agreed`."""
    n = matrix.shape[1]
    coins = _Coins(matrix, bits) if matrix.has_threshold_column else None
    surprise = coins.surprise if coins else _log_choose(received, ones)
    unknowns = size + matrix.has_threshold_column
    reach = _log_choose(n, size) + _log_reach(received, unknowns, received - agreed)
    if size and surprise - reach > -math.log(_FIT_LEVEL):
        return True

    coins = coins or _Coins(matrix, bits)
    limit = -ndtri(_COLUMN_LEVEL / (2 * n))
    # The estimate's largest coefficients nearly always settle it, without a pass over the matrix.
    if coins.largest_z(matrix.columns[np.argsort(np.abs(coefficients[:n]))[-8:]]) > limit:
        return True
    step = max(_BLOCK // len(bits), 1)
    return any(coins.largest_z(matrix.columns[:n][j : j + step]) > limit for j in range(0, n, step))


def _log_choose(n: int, k: int) -> float:
    return math.lgamma(n + 1) - math.lgamma(k + 1) - math.lgamma(n - k + 1)


def _log_reach(m: int, k: int, errors: int) -> float:
    """The log of a bound on how many vectors of m bits k columns fit with so few errors.

    They give at most 2 Σᵢ₌₀ᵏ⁻¹ C(m − 1, i) patterns of signs (Cover's count). The last term pays
    for k and the errors having been chosen after seeing the bits.
    """
    patterns = math.log(2) + _log_choose(m + k - 2, k - 1) if k else 0.0
    choices = math.log((k + 1) * (errors + 1) * (errors + 2))
    return patterns + _log_choose(m, min(errors, m // 2)) + choices


class _Coins:
    """The logistic regression of the bits on a constant and the thresholds."""

    def __init__(self, matrix: SensingMatrix, bits: Signs) -> None:
        m, n = matrix.shape
        signs = bits.astype(np.float64)
        causes = np.vstack([np.full(m, m**-0.5), matrix.columns[n:]])
        ridge = 1e-9 * np.eye(len(causes))
        weights = np.zeros(len(causes))
        for _ in range(30):
            margins = signs * (weights @ causes)
            miss = expit(-margins)
            residual, variance = signs * miss, signs**2 * miss * (1 - miss)
            inverse = np.linalg.inv((causes * variance) @ causes.T + ridge)
            gradient = causes @ residual
            if gradient @ inverse @ gradient < 1e-3:
                break
            weights += inverse @ gradient
        self.surprise = float(-log_expit(margins[bits != 0]).sum())
        self._causes = causes.astype(np.float32)
        self._regress = (inverse @ (causes * variance)).T.astype(np.float32)
        self._residual = residual.astype(np.float32)
        self._variances = np.stack([variance, residual**2], axis=1).astype(np.float32)

    def largest_z(self, columns: Singles) -> float:
        """The score test of each column: how far it explains what the coins do not."""
        own = columns - (columns @ self._regress) @ self._causes
        # Few rows or rare bits make either estimate of the variance too small at times.
        variance = (np.square(own) @ self._variances).max(axis=1) + 1e-12
        return float((np.abs(own @ self._residual) / np.sqrt(variance)).max())
