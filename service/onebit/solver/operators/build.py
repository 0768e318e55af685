"""Checks a caller's matrix, and chooses the operator that holds it."""

from typing import Any

import numpy as np

from onebit.arrays import Floats
from onebit.solver.checks import (
    LARGEST_ENTRY,
    check_entries,
    check_shape,
    is_sparse,
    out_of_range,
    real_array,
)
from onebit.solver.operators.base import Operator
from onebit.solver.operators.basis import BASES, InBasis, entries_in_basis
from onebit.solver.operators.dense import Dense, power_of_two
from onebit.solver.operators.linear import Linear

# Up to this many entries, a `LinearOperator`, or a sparse matrix in a basis, is written out.
# Products are then quicker, and the columns' norms are exact.
_SMALL = 1 << 22


def build_operators(values: Any, basis: str | None) -> tuple[Operator, Operator]:
    """A and AΨ, which is the same object without a basis."""
    entries = None
    if isinstance(values, Operator):
        plain = values
    elif hasattr(values, "matvec"):
        check_shape(values.shape)
        plain = Linear(values)
        if plain.shape[0] * plain.shape[1] <= _SMALL:
            entries = plain.entries()
            plain = _dense(entries)
    # A nonzero takes as much memory as two or more entries of a dense matrix.
    elif is_sparse(values) and 2 * values.nnz < np.prod(values.shape, dtype=float):
        plain = _sparse(values)
        if basis is not None and plain.shape[0] * plain.shape[1] <= _SMALL:
            entries = real_array(values, "matrix", "values")
    else:
        entries = real_array(values, "matrix", "values")
        check_shape(entries.shape)
        plain = _dense(entries)
    if basis is None:
        return plain, plain
    if entries is None:
        return plain, InBasis(plain, BASES[basis])
    return plain, Dense(*_with_norms(entries_in_basis(entries, BASES[basis])))


def _dense(entries: Floats) -> Dense:
    return Dense(*_with_norms(entries, check=True))


def _with_norms(entries: Floats, *, check: bool = False) -> tuple[Floats, Floats]:
    """If the sums of squares are of moderate size, they show that every entry is too."""
    with np.errstate(all="ignore"):
        energies = np.einsum("ij,ij->j", entries, entries)
        norms = np.sqrt(energies)
        if not (energies.min() > 1e-200 and energies.max() < 1e200):
            if check:
                check_entries(entries)
            peaks = power_of_two(np.maximum(entries.max(axis=0), -entries.min(axis=0)))
            for j in ((energies <= 1e-200) | (energies >= 1e200)).nonzero()[0]:
                norms[j] = np.linalg.norm(entries[:, j] / peaks[j]) * peaks[j]
    return entries, norms


def _sparse(values: Any) -> Operator:
    from scipy.sparse import csc_array

    from onebit.solver.operators.sparse import Sparse

    check_shape(values.shape)
    given = csc_array(values, copy=True)
    numbers = real_array(given.data, "matrix", "values")
    held = csc_array((numbers, given.indices, given.indptr), given.shape)
    held.sum_duplicates()
    if len(bad := (~(np.abs(held.data) <= LARGEST_ENTRY)).nonzero()[0]):
        column = np.searchsorted(held.indptr, bad[0], "right") - 1
        position = {"row": held.indices[bad[0]], "column": column}
        raise out_of_range(held.data[bad[0]], "matrix", "values", position)
    return Sparse(held)
