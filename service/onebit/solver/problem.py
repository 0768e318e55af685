"""What a method is given, and the coordinates in which it answers."""

from typing import NamedTuple

import numpy as np

from onebit.arrays import Floats, Indices, Signs
from onebit.solver.numerics.stop import Stop
from onebit.solver.operators.base import Operator


class Problem(NamedTuple):
    """Find a sparse x, and a gain g > 0 if there are thresholds, with bits = sign(Ax + g·offsets).

    Attributes:
        operator: A. Its columns have unit norm, or are zero.
        bits: At least one is not lost.
        offsets: Minus the thresholds, at unit norm, as an array of one row. It has no row if the
            thresholds are absent or all zero.
        basis: The name of the basis that x is in, if any.
        stop: Once it is set, a method must soon raise or return anything.
        nonnegative: Whether no entry of x can be below zero.
    """

    operator: Operator
    bits: Signs
    offsets: Floats
    basis: str | None
    stop: Stop
    nonnegative: bool = False


class Point(NamedTuple):
    """An x and its gain. Any positive multiple of the two means the same."""

    support: Indices  # In any order.
    values: Floats
    gain: Floats  # One number, or none if the bits give the signal no scale.

    @classmethod
    def of(cls, x: Floats, gain: Floats) -> "Point":
        support = x.nonzero()[0]
        return cls(support, x[support], gain)

    def analog(self, problem: Problem) -> Floats:
        """Ax + g·offsets."""
        image = problem.operator.exact_forward(self.values, self.support)
        if len(self.gain):
            image += np.dot(self.gain, problem.offsets)
        return image
