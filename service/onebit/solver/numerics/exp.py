"""An exponential that the compiler can vectorize, which a call of the C library's prevents."""

import math

import numpy as np

from onebit.solver.numerics.jit import inner_kernel

# Past this the result is 0 to any precision that matters, and nothing becomes subnormal.
_SATURATION = 60.0

_LN2 = math.log(2)
_TAYLOR = tuple(1 / math.factorial(power) for power in range(12))


@inner_kernel
def exp_minus(size: float) -> float:
    """exp(−min(size, 60)) to 14 digits, for size ≥ 0."""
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
