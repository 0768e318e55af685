"""The paper's consistency metric φ(x) = Σᵢ log σ(bᵢ aᵢᵀx), with its derivatives.

The loops are written so that the compiler can vectorize them, which a call of exp or log for
each bit would prevent.
"""

import math

import numpy as np

from onebit.solver.kernel import Floats, Signs, inner_kernel

# Past this margin σ is 0 or 1 to any precision that matters, and nothing becomes subnormal.
_SATURATION = 60.0

# A product of this many factors between 1 and 2 cannot overflow.
_FACTORS = 512

_LN2 = math.log(2)
_TAYLOR = tuple(1 / math.factorial(power) for power in range(12))


@inner_kernel
def decay(margin: float) -> float:
    """exp(−|margin|), to 14 digits."""
    size = abs(margin)
    t = -size if size < _SATURATION else -_SATURATION
    exponent = np.floor(t * (1 / _LN2) + 0.5)
    r = t - exponent * _LN2
    r2 = r * r
    r4 = r2 * r2
    c = _TAYLOR
    low = (c[0] + c[1] * r) + (c[2] + c[3] * r) * r2
    middle = (c[4] + c[5] * r) + (c[6] + c[7] * r) * r2
    high = (c[8] + c[9] * r) + (c[10] + c[11] * r) * r2
    power_of_two = np.int64((np.int64(np.int32(exponent)) + 1023) << 52).view(np.float64)
    return (low + (middle + high * r4) * r4) * power_of_two  # type: ignore[no-any-return]


@inner_kernel
def sigmoid_loss(measurements: Floats, bits: Signs, residual: Floats, curvature: Floats) -> float:
    """−φ at `measurements` = Ax. A lost bit counts for nothing.

    Fills in r and w such that the gradient of −φ is −Aᵀr and its Hessian is Aᵀ diag(w) A.
    """
    loss = 0.0
    for start in range(0, len(bits), _FACTORS):
        product = 1.0
        for offset in range(min(_FACTORS, len(bits) - start)):
            i = np.uint64(start + offset)  # Unsigned, so that no test for a negative index remains.
            bit = np.float64(bits[i])
            margin = bit * measurements[i]
            odds = decay(margin) * (bit * bit)
            likelier = 1 / (1 + odds)
            residual[i] = bit * likelier * (odds if margin > 0 else 1.0)
            curvature[i] = odds * likelier * likelier
            loss -= margin if margin < 0 else 0.0
            product *= 1 + odds
        loss += math.log(product)
    return loss


@inner_kernel
def flipped_loss(
    measurements: Floats, bits: Signs, flip_rate: float, residual: Floats, curvature: Floats
) -> tuple[float, float]:
    """`sigmoid_loss` with f + (1 − 2f)σ for σ. Also returns the expected number of flipped bits.

    This loss is not convex, so w is its expected curvature (Fisher scoring), never negative.
    """
    loss = flips = 0.0
    factors = int(700 / -math.log(flip_rate))  # Each is at least f, and must not underflow.
    for start in range(0, len(bits), factors):
        product = 1.0
        for offset in range(min(factors, len(bits) - start)):
            i = np.uint64(start + offset)
            bit = np.float64(bits[i])
            margin = bit * measurements[i]
            odds = decay(margin) * (bit * bit)
            # σ(margin) and σ(−margin), and then the same through the flips, all times 1 + odds.
            agree, differ = (odds, 1.0) if margin < 0 else (1.0, odds)
            seen = agree + flip_rate * (differ - agree)
            unseen = 1 + odds - seen
            inverse = 1 / ((1 + odds) * seen * unseen)
            slope = (1 - 2 * flip_rate) * odds * inverse
            residual[i] = bit * slope * unseen
            curvature[i] = slope * slope * seen * unseen
            flips += flip_rate * differ * (1 + odds) * unseen * inverse
            product *= seen * seen * unseen * inverse if bit != 0 else 1.0
        loss -= math.log(product)
    return loss, flips
