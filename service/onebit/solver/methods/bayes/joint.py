"""The sites of expectation propagation, and their product on the working set."""

import math
from typing import NamedTuple

import numpy as np

from onebit.arrays import Floats, Indices
from onebit.solver.numerics.jit import inner_kernel, kernel
from onebit.solver.numerics.linalg import cholesky, combine, correlate, gram, solve_cholesky
from onebit.solver.operators.base import Operator
from onebit.solver.priors.spike_and_slab import Belief, Groups


class Sites(NamedTuple):
    """Each site is exp(shift·t − precision·t²/2), in an analog value or in a coefficient."""

    bit_precision: Floats
    bit_shift: Floats
    prior_precision: Floats
    prior_shift: Floats


class Joint(NamedTuple):
    """A Gaussian in the chosen coefficients."""

    chosen: Indices
    group: Indices  # The prior's group of each.
    pin: float  # The precision with which the signal's length is held, or 0.
    columns: Floats
    weighted: Floats
    hessian: Floats  # The precision that the bits' sites add up to.
    factor: Floats
    root: Floats  # Lower triangular. The covariance is rootᵀ root.
    shift: Floats  # Of the bits' sites.
    mean: Floats
    by_slot: Floats  # Scratch space.
    by_row: Floats  # Three rows of it.

    @classmethod
    def of(cls, operator: Operator, groups: Groups, chosen: Indices, pin: float = 0.0) -> "Joint":
        k, m = len(chosen), operator.shape[0]
        group = groups.edges.searchsorted(chosen, "right") - 1
        columns, weighted = operator.columns(chosen), np.empty((k, m))
        hessian, factor, root = np.zeros((3, k, k))
        shift, mean, by_slot = np.zeros((3, k))
        by_row = np.empty((3, m))
        return cls(
            chosen,
            group,
            pin,
            columns,
            weighted,
            hessian,
            factor,
            root,
            shift,
            mean,
            by_slot,
            by_row,
        )


@inner_kernel
def sum_bit_sites(joint: Joint, sites: Sites, belief: Belief) -> None:
    k, roots = len(joint.chosen), joint.by_row[0]
    for i in range(len(roots)):
        roots[i] = math.sqrt(sites.bit_precision[i])
    for slot in range(k):
        for i in range(len(roots)):
            joint.weighted[slot, i] = roots[i] * joint.columns[slot, i]
    gram(joint.weighted, 0, k, len(roots), joint.hessian)
    correlate(joint.columns, k, sites.bit_shift, joint.shift)
    if joint.pin > 0:
        _pin_length(joint, belief)


@kernel
def multiply_sites(joint: Joint, sites: Sites) -> None:
    """Find `mean` and `root`, from the bits' sites as they were last summed."""
    k, factor, root = len(joint.chosen), joint.factor, joint.root
    for slot in range(k):
        joint.by_slot[slot] = sites.prior_precision[joint.chosen[slot]]
        joint.mean[slot] = joint.shift[slot] + sites.prior_shift[joint.chosen[slot]]
    cholesky(joint.hessian, joint.by_slot, k, factor)
    solve_cholesky(factor, k, joint.mean)
    for row in range(k):
        for column in range(row):
            root[row, column] = 0.0
        for j in range(row):
            entry = factor[row, j] * factor[row, row]
            for column in range(j + 1):
                root[row, column] -= entry * root[j, column]
        root[row, row] = factor[row, row]


@inner_kernel
def _pin_length(joint: Joint, belief: Belief) -> None:
    """Observe that uᵀx = 1, where u measures length along the current analog values."""
    k, along = len(joint.chosen), joint.by_slot
    known = length = 0.0
    for slot in range(k):
        along[slot] = belief.mean[joint.chosen[slot]]
        known += along[slot] * along[slot]
    combine(joint.columns, k, along, joint.by_row[0])
    correlate(joint.columns, k, joint.by_row[0], along)
    for slot in range(k):
        length += along[slot] * belief.mean[joint.chosen[slot]]
    for slot in range(k if length > 1e-30 else 0):
        weighted = joint.pin * known * along[slot] / length
        joint.shift[slot] += weighted
        for other in range(k):
            joint.hessian[slot, other] += weighted / length * along[other]
