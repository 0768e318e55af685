"""Matrices and thresholds from files."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO

import numpy as np

from onebit.arrays import Floats
from onebit.errors import InputError
from onebit.formats.detect import read_array
from onebit.formats.wanted import Wanted, describe


def read_matrix(
    file: IO[bytes], name: str, *, variable: str | None = None, max_entries: int
) -> Floats:
    """A finite, C-contiguous matrix from a seekable file. `name` heads any error's message."""
    return _read_table(file, name, Wanted("matrix", max_entries, variable), "file")


def read_named_matrix(file: IO[bytes], name: str, *, max_entries: int) -> tuple[Floats, list[str]]:
    """A matrix from a table of text, and the heading of each of its columns."""
    names: list[str] = []
    values = _read_table(file, name, Wanted("matrix", max_entries, names=names), "file")
    if len(names) != values.shape[1] or not all(names):
        with naming(name, field="file"):
            raise InputError(
                "Names are taken from the header of a table of text, and this file has none that "
                "names every column. Save it as CSV, with the names in its first line.",
                code="no_header",
            )
    return values, names


def read_examples(file: IO[bytes], name: str, *, max_entries: int) -> Floats:
    """Past signals, one in each row."""
    return _read_table(file, name, Wanted("matrix", max_entries), "examples")


def read_threshold_rows(file: IO[bytes], name: str, *, max_entries: int) -> Floats:
    """A row of thresholds for each of several vectors."""
    return _read_table(file, name, Wanted("matrix", max_entries), "thresholds")


def read_thresholds(
    file: IO[bytes], name: str, *, max_entries: int, rows: int | None = None
) -> Floats:
    """A finite vector from a seekable file of one row or column. `rows` is the matrix's."""
    with naming(name, field="thresholds"):
        values = read_array(file, name, Wanted("thresholds", max_entries))
        if values.squeeze().ndim > 1:
            raise InputError(
                f"Thresholds are one row or one column, but this is {describe(values.shape)}.",
                code="wrong_shape",
            )
        if rows is not None and values.size != rows:
            is_headed = values.size == rows + 1 and values.flat[0] == 0
            raise InputError(
                f"There are {values.size} thresholds, but the matrix has {rows} rows. "
                + ("If the first 0 is a header, remove it." if is_headed else "Give one for each."),
                code="wrong_shape",
            )
        return _finite(values.reshape(-1))


@contextmanager
def naming(name: str, *, field: str) -> Iterator[None]:
    """Say which file an error is about."""
    try:
        yield
    except InputError as error:
        shown = "".join(c if c.isprintable() else "?" for c in name[-200:]) or "The file"
        error.args = (f"{shown}: {error}",)
        error.field = field
        raise


def _read_table(file: IO[bytes], name: str, wanted: Wanted, field: str) -> Floats:
    with naming(name, field=field):
        values = read_array(file, name, wanted)
        if values.ndim > 2:
            values = values.squeeze()
        if values.ndim != 2:
            row = "past signal" if field == "examples" else "measurement"
            raise InputError(
                f"A matrix needs rows and columns, but this is a flat list of {values.size}. "
                f"Save it with one row for each {row}.",
                code="wrong_shape",
            )
        return _finite(values)


def _finite(values: Floats) -> Floats:
    finite = np.isfinite(values)
    if not finite.all():
        place = np.unravel_index(finite.argmin(), values.shape)
        where = ", column ".join(str(index + 1) for index in place)
        what = "missing or NaN" if np.isnan(values[place]) else "infinite"
        raise InputError(
            f"Row {where} (counting from 1) is {what}. Every entry must be finite.",
            code="not_finite",
        )
    return np.ascontiguousarray(values)
