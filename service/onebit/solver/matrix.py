"""The sensing matrix: checked once, and laid out the way that the kernels read it."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from onebit.errors import InputError
from onebit.solver.basis import BASES
from onebit.solver.kernel import Floats, Indices, Singles

# Leaves room to add up a row or a column without overflow.
_LARGEST_ENTRY = 1e290

# Large matrices are prepared in blocks of this many entries, to keep temporaries small.
_BLOCK = 1 << 19


class SensingMatrix:
    """An m×n matrix, prepared for any number of recoveries, from any number of threads.

    The model is `bits = sign(values @ signal - thresholds)`, with sign(0) = −1.

    Args:
        values: m×n real numbers. They are copied.
        thresholds: The m comparator levels, if known. They give the signal its real units.
        basis: "dct" or "haar" if the signal is sparse in that basis, not in its samples.
    """

    # The rest is for the solver. With Ψ the basis, the methods see the columns of values @ Ψ and
    # then, unless the thresholds are absent or all zero, −thresholds as one more column.
    #
    # columns      (n or n + 1, m) float32. Row j is column j, scaled to unit norm, or all zero.
    # remainders   What float32 rounded off. Passes over the whole matrix need only `columns`, at
    #              half the memory traffic; the sum of the two is exact to 1e-14.
    # norms        What each column was divided by. 0 for a zero column.
    # l1_norms     ‖a_j‖₁ of each unit column.

    def __init__(
        self, values: ArrayLike, *, thresholds: ArrayLike | None = None, basis: str | None = None
    ) -> None:
        entries, levels = check_matrix(values, thresholds, basis)
        m, n = entries.shape
        self.shape = (m, n)
        self.basis = basis
        self.thresholds = None if levels is None else levels.copy()
        if self.thresholds is not None:
            self.thresholds.setflags(write=False)
        self.has_threshold_column = levels is not None and bool(levels.any())

        width = n + self.has_threshold_column
        self.columns: Singles = np.empty((width, m), np.float32)
        self.remainders: Singles = np.empty((width, m), np.float32)
        self.norms: Floats = np.empty(width)
        self.l1_norms: Floats = np.empty(width)
        if basis is not None:
            entries = _in_basis(entries, basis)
        step = max(_BLOCK // m, 1)
        for start in range(0, n, step):
            self._store(start, entries[:, start : start + step])
        if levels is not None and self.has_threshold_column:
            self._store(n, -levels[:, None])

    @property
    def nbytes(self) -> int:
        """The memory that this object holds."""
        arrays = (self.columns, self.remainders, self.norms, self.l1_norms, self.thresholds)
        return sum(array.nbytes for array in arrays if array is not None)

    def exact_columns(self, index: Indices | slice = slice(None)) -> Floats:
        """The chosen unit columns in float64, one in each row of a new array."""
        return np.add(self.columns[index], self.remainders[index], dtype=np.float64)

    def correlate(self, vector: Floats) -> Floats:
        """The product of each unit column with m numbers, in float64."""
        step = max(_BLOCK // len(vector), 1)
        starts = range(0, len(self.columns), step)
        return np.concatenate([self.exact_columns(slice(j, j + step)) @ vector for j in starts])

    def __repr__(self) -> str:
        thresholds = "None" if self.thresholds is None else "[...]"
        m, n = self.shape
        return f"SensingMatrix({m}×{n}, thresholds={thresholds}, basis={self.basis!r})"

    def _store(self, start: int, entries: Floats) -> None:
        block = np.array(entries.T, order="C")
        rows = slice(start, start + len(block))
        # Dividing by the peak first keeps the squares of 1e±200 in range.
        peaks = np.maximum(block.max(axis=1), -block.min(axis=1))
        with np.errstate(under="ignore"):
            block /= np.where(peaks > 0, peaks, 1)[:, None]
            lengths = np.sqrt(np.einsum("ji,ji->j", block, block))
            block /= np.maximum(lengths, 1)[:, None]
            self.norms[rows] = peaks * lengths
        sizes = np.abs(block)
        # Arithmetic on subnormal numbers is very slow on some processors.
        block[sizes < 1e-20] = 0
        self.l1_norms[rows] = sizes.sum(axis=1)
        self.columns[rows] = block
        block -= self.columns[rows]
        self.remainders[rows] = block


def check_matrix(
    values: ArrayLike, thresholds: ArrayLike | None = None, basis: str | None = None
) -> tuple[Floats, Floats | None]:
    """Refuse what `SensingMatrix` cannot use. Returns float64 arrays, copied only if need be."""
    if basis is not None and not (isinstance(basis, str) and basis in BASES):
        raise InputError(
            f"Unknown basis {basis!r:.40}. Choose {' or '.join(BASES)}, or leave it out.",
            field="basis",
        )
    entries = _real_array(values, "matrix", "values")
    if entries.size == 0:
        raise InputError("The matrix is empty. Give it a row and a column.", field="values")
    if entries.ndim != 2:
        raise InputError(
            f"The matrix must have rows and columns, but its shape is {entries.shape}. "
            "Give one row for each bit and one column for each sample of the signal.",
            field="values",
        )
    _check_range(entries, "matrix", "values")
    if thresholds is None:
        return entries, None
    levels = _real_array(thresholds, "thresholds", "thresholds")
    if levels.shape != (len(entries),):
        got = f"{len(levels)} thresholds" if levels.ndim == 1 else f"the shape {levels.shape}"
        raise InputError(
            f"Got {got}, but the matrix has {len(entries)} rows. "
            "Give a flat list with one threshold for each row.",
            field="thresholds",
        )
    _check_range(levels, "thresholds", "thresholds")
    return entries, levels


def _real_array(values: Any, name: str, field: str) -> Floats:
    if hasattr(values, "toarray"):  # SciPy's sparse matrices
        values = values.toarray()
    if np.ma.is_masked(values):
        raise InputError(f"The {name} must have no masked entries. Fill them in.", field=field)
    try:
        array: NDArray[Any] = np.asarray(values)
    except ValueError:
        raise InputError(_describe_ragged(values, name), field=field) from None
    if array.dtype.kind == "c":
        raise InputError(
            f"The {name} must be real, not complex. "
            "Give the real and imaginary parts of a measurement as two rows.",
            field=field,
        )
    is_text = array.dtype.kind == "O" and any(isinstance(x, str | bytes) for x in array.flat)
    if array.dtype.kind in "biufO" and not is_text:
        try:
            with np.errstate(over="ignore"):
                return np.asarray(array, np.float64, order="C")
        except (TypeError, ValueError, OverflowError):
            pass
    raise InputError(f"The {name} must hold only real numbers that fit a float64.", field=field)


def _describe_ragged(rows: Any, name: str) -> str:
    lengths = [len(row) if hasattr(row, "__len__") else 1 for row in rows]
    for index, length in enumerate(lengths):
        if length != lengths[0]:
            return (
                f"The {name} is ragged: row {index} has {length} entries, but row 0 has "
                f"{lengths[0]}. Give every row the same length."
            )
    return f"The {name} is ragged: it has a list where a number belongs."


def _check_range(array: Floats, name: str, field: str) -> None:
    if array.min() >= -_LARGEST_ENTRY and array.max() <= _LARGEST_ENTRY:
        return
    inside = (array >= -_LARGEST_ENTRY) & (array <= _LARGEST_ENTRY)
    position = np.unravel_index(inside.argmin(), array.shape)
    place = ", ".join(f"{axis} {at}" for axis, at in zip(("row", "column"), position, strict=False))
    value = "NaN" if np.isnan(array[position]) else f"{array[position]:g}"
    raise InputError(
        f"Found {value} in the {name} at {place}, counting from 0. "
        f"Every entry must be a finite number within ±{_LARGEST_ENTRY:g}.",
        field=field,
    )


def _in_basis(entries: Floats, basis: str) -> Floats:
    """entries @ Ψ, which acts on the signal's coefficients."""
    result = np.empty_like(entries)
    step = max(_BLOCK // entries.shape[1], 1)
    for start in range(0, len(entries), step):
        block = BASES[basis].analyze(entries[start : start + step])
        # Where the exact answer is 0, scaling to unit norm would turn rounding into a column.
        sizes = np.abs(block)
        block[sizes < 1e-13 * sizes.max(axis=1, keepdims=True)] = 0
        result[start : start + step] = block
    return result
