"""Matrices and thresholds that follow from a seed.

A matrix's ID derives from its bytes, so these must never change. Entry (i, j) depends on output
number i·n + j of SplitMix64, counted from 0. Only integer arithmetic and the operations that
IEEE 754 rounds exactly (+, −, ×, ÷, √) are used, one at a time: library logarithms, sines and
floating-point sums differ in their last bit between machines.
"""

import math
from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from onebit.errors import InputError

KINDS = ("gaussian", "rademacher")

# Small enough for a block's temporaries to stay in the processor's cache.
_BLOCK = 1 << 14

_LN_2 = 0.6931471805599453
_ATANH_SERIES = [1 / (2 * k + 1) for k in range(7)]
_SINE_SERIES = [(-1) ** k / math.factorial(2 * k + 1) for k in range(7)]


def generate(
    kind: str, rows: int, columns: int, seed: int, dither: float | None = None
) -> tuple[NDArray[np.float64], NDArray[np.float64] | None]:
    """A matrix and, given a `dither` width w, thresholds uniform on [−w, w).

    `gaussian` has normal entries and unit-norm columns; `rademacher` has entries of ±1.
    """
    if kind not in KINDS:
        raise InputError(f"The kind is {' or '.join(KINDS)}, not {kind!r}.", field="kind")
    for field, size in (("rows", rows), ("columns", columns)):
        if size < 1:
            raise InputError(f"`{field}` must be at least 1, not {size}.", field=field)
    if not 0 <= seed < 2**64:
        raise InputError(f"The seed must be from 0 to 2^64 − 1, not {seed}.", field="seed")
    if dither is not None and not 0 < dither < math.inf:
        raise InputError(f"The dither must be positive and finite, not {dither}.", field="dither")

    values = np.empty((rows, columns))
    entries = values.reshape(-1)
    for place, z in _splitmix64(seed, 0, entries.size):
        entries[place] = _odd_normal(z) if kind == "gaussian" else (z >> 63) * 2.0 - 1.0
    if kind == "gaussian":
        _normalize_columns(values)
    if dither is None:
        return values, None
    thresholds = np.empty(rows)
    for place, z in _splitmix64(seed, entries.size, rows):
        thresholds[place] = dither * ((z >> 40) / 2.0**23 - 1.0)
    return values, thresholds


def _splitmix64(seed: int, first: int, count: int) -> Iterator[tuple[slice, NDArray[np.uint64]]]:
    """`count` outputs from number `first` on, in blocks, each with its place among them."""
    for start in range(0, count, _BLOCK):
        stop = min(start + _BLOCK, count)
        z = np.arange(first + start + 1, first + stop + 1, dtype=np.uint64)
        z *= np.uint64(0x9E3779B97F4A7C15)
        z += np.uint64(seed)
        z ^= z >> 30
        z *= np.uint64(0xBF58476D1CE4E5B9)
        z ^= z >> 27
        z *= np.uint64(0x94D049BB133111EB)
        z ^= z >> 31
        yield slice(start, stop), z


def _odd_normal(z: NDArray[np.uint64]) -> NDArray[np.float64]:
    """Box–Muller on the halves of z, times 2^16, rounded to an odd integer.

    Integers make a column's sum of squares exact, and odd ones keep it from being zero.
    """
    uniform = ((z >> 32).astype(np.uint32) + 0.5) / 2.0**32
    angle = ((z.astype(np.uint32) + 0.5) / 2.0**32 - 0.5) * math.pi
    mantissa, exponent = np.frexp(uniform)
    # ln(f) = 2 atanh((f − 1) / (f + 1)), which stays negative however near f is to 1.
    logarithm = 2.0 * _odd_series((mantissa - 1.0) / (mantissa + 1.0), _ATANH_SERIES)
    logarithm += exponent * _LN_2
    normal = np.sqrt(-2.0 * logarithm) * _odd_series(angle, _SINE_SERIES)
    return np.asarray(2.0 * np.floor(normal * 2.0**15) + 1.0)


def _odd_series(x: NDArray[np.floating], coefficients: Sequence[float]) -> NDArray[np.float64]:
    """c₀x + c₁x³ + c₂x⁵ + …, by Horner's rule."""
    square = x * x
    total = np.full(x.shape, coefficients[-1])
    for coefficient in coefficients[-2::-1]:
        total *= square
        total += coefficient
    total *= x
    return total


def _normalize_columns(values: NDArray[np.float64]) -> None:
    rows, columns = values.shape
    height = max(1, _BLOCK // columns)
    for left in range(0, columns, _BLOCK):
        strip = values[:, left : left + _BLOCK]
        squares = np.zeros(strip.shape[1], np.int64)
        for top in range(0, rows, height):
            squares += np.square(strip[top : top + height].astype(np.int64)).sum(axis=0)
        strip /= np.sqrt(squares.astype(np.float64))
