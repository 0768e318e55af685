"""Registering a matrix within the limits. Each way gives its record, and whether it is new."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from typing import IO, Any, NamedTuple

from numpy.typing import ArrayLike

from onebit.errors import located
from onebit.formats.files import read_matrix, read_thresholds
from onebit.settings import Settings
from onebit.solver.checks import check_basis, check_matrix, check_thresholds
from onebit.solver.recipes import Recipe
from onebit.store.matrices import Matrices
from onebit.work.records import MatrixRecord

Registered = tuple[MatrixRecord, bool]

_SMALLER = "Use a smaller one."


class NamedFile(NamedTuple):
    content: IO[bytes]
    name: str


class Registration:
    """Its methods block, and may hold a whole matrix. Without an ID, the content gives one."""

    def __init__(
        self, matrices: Matrices, settings: Settings, matrix_id: str | None, basis: str | None
    ) -> None:
        self._matrices = matrices
        self._settings = settings
        self._id = matrix_id
        self._basis = basis

    def from_values(
        self, values: Sequence[Sequence[float]], thresholds: ArrayLike | None
    ) -> Registered:
        with located("values"):
            self._check_entries(sum(map(len, values)))
        return self._add(values, thresholds)

    def from_recipe(self, generate: Mapping[str, Any], thresholds: ArrayLike | None) -> Registered:
        """`generate` holds the arguments of a `Recipe`. Its dither replaces `thresholds`."""
        with located("generate"):
            self._check_recipe(generate["kind"], generate["rows"], generate["columns"])
            recipe = Recipe(**generate)
        if recipe.dither is not None:
            thresholds = recipe.thresholds()
        if recipe.kind != "hadamard":
            return self._add(recipe.entries(), thresholds, recipe)
        check_basis(self._basis)
        levels = None if thresholds is None else check_thresholds(thresholds, recipe.rows)
        return self._matrices.add(self._id, None, levels, self._basis, asdict(recipe))

    def from_files(
        self, matrix: NamedFile, variable: str | None, thresholds: NamedFile | None
    ) -> Registered:
        limit = self._settings.max_matrix_entries
        values = read_matrix(*matrix, variable=variable, max_entries=limit)
        if thresholds is None:
            return self._add(values, None)
        return self._add(values, read_thresholds(*thresholds, max_entries=limit, rows=len(values)))

    def _check_recipe(self, kind: str, rows: int, columns: int) -> None:
        if kind != "hadamard":
            mend = "Use a smaller one, or the kind hadamard, which stores no entries."
            self._check_entries(rows * columns, mend)
            return
        self._settings.enforce("max_transform_length", rows, "The matrix has {} rows", _SMALLER)
        padded = 1 << (columns - 1).bit_length()
        cause = "Padded to a power of two, the matrix has {} columns"
        self._settings.enforce("max_transform_length", padded, cause, _SMALLER)

    def _check_entries(self, entries: int, mend: str = _SMALLER) -> None:
        self._settings.enforce("max_matrix_entries", entries, "The matrix has {} entries", mend)

    def _add(
        self, values: ArrayLike, thresholds: ArrayLike | None, recipe: Recipe | None = None
    ) -> Registered:
        entries, levels = check_matrix(values, thresholds, self._basis)
        generate = asdict(recipe) if recipe else None
        return self._matrices.add(self._id, entries, levels, self._basis, generate)
