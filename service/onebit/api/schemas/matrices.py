"""Matrices on the wire."""

from datetime import datetime
from enum import StrEnum
from typing import Annotated, Self

from fastapi import UploadFile
from pydantic import ConfigDict, Field, WithJsonSchema, model_validator

from onebit.api.schemas import examples
from onebit.api.schemas.base import Id, Reply, RequestBody, exactly_one, example

_Numbers = Annotated[list[float], Field(fail_fast=True)]
_File = Annotated[UploadFile, WithJsonSchema({"type": "string", "format": "binary"})]


class Basis(StrEnum):
    """Where the signal is sparse, if not in its samples: `dct` if smooth, `haar` if stepped."""

    DCT = "dct"
    HAAR = "haar"


class MatrixKind(StrEnum):
    """`gaussian` has unit-norm columns. `rademacher` is ±1, and a sensor can regenerate it.

    `hadamard` is a fast transform with no stored entries, for long signals and slow sensors.
    """

    GAUSSIAN = "gaussian"
    RADEMACHER = "rademacher"
    HADAMARD = "hadamard"


class Generate(RequestBody):
    """A recipe that gives the same matrix on every machine and in every release."""

    model_config = example(examples.GENERATE)

    kind: MatrixKind = Field(strict=False)
    rows: int = Field(ge=1)
    """The number of bits in a measurement."""
    columns: int = Field(ge=1)
    """The number of samples in a signal."""
    seed: int = Field(ge=0, lt=2**64)
    """The seed of SplitMix64. From JavaScript, stay below 2^53."""
    dither: float | None = Field(None, gt=0)
    """Also draw thresholds, uniform between -dither and dither, so that answers have real units."""


class MatrixRequest(RequestBody):
    """A matrix, given either by its `values` or by a recipe to `generate` it."""

    model_config = example(examples.MATRIX_REQUEST)

    id: Id | None = None
    """A name of your choice. Without one, it is derived from the content."""
    values: Annotated[list[_Numbers], Field(fail_fast=True)] | None = None
    """One list of numbers for each bit."""
    generate: Generate | None = None
    """A recipe, instead of `values`."""
    thresholds: _Numbers | None = None
    """One comparator level for each row. They give answers real units."""
    basis: Annotated[Basis, Field(strict=False)] | None = None
    """Where the signal is sparse. Leave it out if that is in the samples themselves."""

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        exactly_one(self, "values", "generate")
        if self.generate and self.generate.dither and self.thresholds is not None:
            raise ValueError("Give either `thresholds` or `generate.dither`, not both")
        return self


class MatrixUpload(RequestBody):
    """A matrix in a file: .npy, .npz, MATLAB, Matrix Market, JSON, CSV or other delimited text."""

    model_config = ConfigDict(strict=False) | example(examples.MATRIX_UPLOAD)

    file: _File
    """The matrix, with one row for each bit."""
    id: Id | None = None
    """A name of your choice. Without one, it is derived from the content."""
    variable: str | None = Field(None, max_length=256)
    """Which array to read from a file that holds several."""
    basis: Basis | None = None
    """Where the signal is sparse. Leave it out if that is in the samples themselves."""
    thresholds: _File | None = None
    """A second file, with one comparator level for each row."""


class Matrix(Reply):
    """A stored matrix. It never changes and never expires."""

    model_config = example(examples.MATRIX)

    id: str
    """The name that recoveries and streams refer to."""
    rows: int
    """The number of bits in a measurement."""
    columns: int
    """The number of samples in a signal."""
    basis: Basis | None
    """Where the signal is sparse. Null if that is in the samples themselves."""
    has_thresholds: bool
    """Whether answers have real units."""
    sha256: str
    """A digest of the shape, basis, thresholds, and the values or the `hadamard` seed."""
    generate: Generate | None
    """The recipe, if the matrix was generated."""
    created_at: datetime
    """When it was stored."""


class MatrixPage(Reply):
    """Matrices in the order of their IDs."""

    model_config = example({"items": [examples.MATRIX], "next_cursor": None})

    items: list[Matrix]
    """The matrices of this page."""
    next_cursor: str | None
    """Pass it as `cursor` for the next page. Null on the last one."""
