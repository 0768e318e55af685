"""The `hadamard` recipe as a transform: two rounds of random signs and Hadamard's matrix H.

H D H has the entry w[i xor j] at (i, j), where w is the transform of D's diagonal. That gives
single columns, and sums of squared entries, without forming the matrix.
"""

import math

import numpy as np

from onebit.arrays import Floats, Indices, Signs
from onebit.solver.numerics.jit import inner_kernel, kernel
from onebit.solver.operators.base import Operator
from onebit.solver.recipes import Recipe

# The first stages run on one stretch of this many numbers at a time, within the fastest cache.
_STRETCH = 1 << 11


def transform_cost(length: int) -> float:
    """A product through a fast transform, in multiply-adds of a dense one that take as long."""
    return 3e5 + 6 * length * math.log2(length + 1)


def recipe_cost(recipe: Recipe) -> float:
    return transform_cost(recipe.blocks * recipe.length)


class Hadamard(Operator):
    kind = "hadamard"

    def __init__(self, recipe: Recipe) -> None:
        super().__init__((recipe.rows, recipe.columns), recipe_cost(recipe))
        self.column_scales /= recipe.divisor
        self._length = recipe.length
        signs = recipe.signs()
        self._first, self._second = signs[:, 0].copy(), signs[:, 1].copy()
        # Whole numbers below 2²⁴, which float32 holds exactly.
        self._spectra = _transform(self._second.astype(np.float64)).astype(np.float32)
        # H's first rows repeat with this period, so they need only a transform of that length.
        self._period = min(max(1 << (recipe.rows - 1).bit_length(), 8), recipe.length)

    @property
    def nbytes(self) -> int:
        return self._first.nbytes + self._second.nbytes + self._spectra.nbytes

    def _forward(self, x: Floats, index: Indices | None) -> Floats:
        if index is None:
            blocks = np.empty(self._first.shape)
            _repeat(x.reshape(1, -1), self._first, self._length, blocks)
        else:
            blocks = np.zeros(self._first.shape)
            blocks[:, index] = x * self._first[:, index]
        folded = np.zeros((len(blocks), self._period))
        _fold(_transform(blocks), self._second, folded)
        return _transform(folded).reshape(-1)[: self.shape[0]]

    def _adjoint(self, vector: Floats, index: Indices | None) -> Floats:
        blocks = np.empty(self._first.shape)
        _repeat(
            _transform(self._by_block(vector, self._period)), self._second, self._period, blocks
        )
        _transform(blocks)
        if index is not None:
            return np.asarray((blocks[:, index] * self._first[:, index]).sum(axis=0))
        _add_up(blocks, self._first)
        return blocks[0, : self.shape[1]]

    def _columns(self, index: Indices, out: Floats) -> None:
        rows = np.arange(self.shape[0])
        block = rows // self._length
        for slot, j in enumerate(index.tolist()):
            np.multiply(self._spectra.reshape(-1)[rows ^ j], self._first[block, j], out=out[slot])

    def _row_energies(self, weights: Floats) -> Floats:
        padded = np.zeros((1, self._length))
        padded[0, : len(weights)] = weights
        return self._convolve_squares(padded).reshape(-1)[: self.shape[0]]

    def _column_energies(self, weights: Floats) -> Floats:
        energies = self._convolve_squares(self._by_block(weights, self._length))
        return np.asarray(energies[:, : self.shape[1]].sum(axis=0))

    def _convolve_squares(self, weights: Floats) -> Floats:
        """Σⱼ w[i xor j]² weightsⱼ for each block, which H turns into a plain product."""
        spectrum = _transform(np.square(self._spectra, dtype=np.float64)) * _transform(weights)
        sums = _transform(spectrum) / self._length
        sums[sums < 1e-12 * sums.max()] = 0
        return sums

    def _by_block(self, vector: Floats, length: int) -> Floats:
        padded = np.zeros((len(self._first), length))
        padded.reshape(-1)[: len(vector)] = vector
        return padded


def _transform(blocks: Floats) -> Floats:
    """H applied to each row, in place. Their length is a power of two, and at least 8."""
    _butterflies(blocks.reshape(-1), blocks.shape[1])
    return blocks


@kernel
def _butterflies(x: Floats, length: int) -> None:
    stretch = length if length < _STRETCH else _STRETCH
    for start in range(0, len(x), stretch):
        part = x[start : start + stretch]
        # The first three stages mix neighbours, which is quickest in registers.
        for group in range(stretch // 8):
            at = 8 * group
            a, b, c, d = _four(part[at], part[at + 1], part[at + 2], part[at + 3])
            e, f, g, h = _four(part[at + 4], part[at + 5], part[at + 6], part[at + 7])
            part[at], part[at + 1], part[at + 2], part[at + 3] = a + e, b + f, c + g, d + h
            part[at + 4], part[at + 5], part[at + 6], part[at + 7] = a - e, b - f, c - g, d - h
        _stages(part, 8, stretch)
    _stages(x, stretch, length)


@inner_kernel
def _stages(x: Floats, stride: int, length: int) -> None:
    """The stages from `stride` up to `length`, two at a time while there are two."""
    while 4 * stride <= length:
        for start in range(0, len(x), 4 * stride):
            a, b = x[start : start + stride], x[start + stride :]
            c, d = x[start + 2 * stride :], x[start + 3 * stride :]
            for i in range(stride):
                a[i], b[i], c[i], d[i] = _four(a[i], b[i], c[i], d[i])
        stride *= 4
    for start in range(0, len(x) if stride < length else 0, 2 * stride):
        a, b = x[start : start + stride], x[start + stride :]
        for i in range(stride):
            a[i], b[i] = a[i] + b[i], a[i] - b[i]


@inner_kernel
def _four(a: float, b: float, c: float, d: float) -> tuple[float, float, float, float]:
    return (a + b) + (c + d), (a - b) + (c - d), (a + b) - (c + d), (a - b) - (c - d)


@kernel
def _fold(blocks: Floats, signs: Signs, out: Floats) -> None:
    """Adds up the periods of each block, after its signs."""
    period = out.shape[1]
    for block in range(len(blocks)):
        for start in range(0, blocks.shape[1], period):
            values, factors = blocks[block, start:], signs[block, start:]
            for i in range(period):
                out[block, i] += values[i] * factors[i]


@kernel
def _repeat(values: Floats, signs: Signs, period: int, out: Floats) -> None:
    """Fills each period of each block with its row of values, or the only row, and then zeros."""
    for block in range(len(out)):
        row = values[block if len(values) > 1 else 0]
        for start in range(0, out.shape[1], period):
            target, factors = out[block, start:], signs[block, start:]
            for i in range(len(row)):
                target[i] = row[i] * factors[i]
            for i in range(len(row), period):
                target[i] = 0


@kernel
def _add_up(blocks: Floats, signs: Signs) -> None:
    """Adds all blocks into the first, after their signs."""
    total = blocks[0]
    for i in range(len(total)):
        total[i] *= signs[0, i]
    for block in range(1, len(blocks)):
        for i in range(len(total)):
            total[i] += blocks[block, i] * signs[block, i]
