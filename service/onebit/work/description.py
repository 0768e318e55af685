"""All that a matrix is made of, on its way into the store, and the geometries that records name."""

from dataclasses import dataclass
from functools import lru_cache
from typing import TYPE_CHECKING, Any

import orjson

from onebit.arrays import Floats

if TYPE_CHECKING:
    from onebit.solver.geometry import AntennaArray, SensorField


@dataclass(frozen=True)
class Description:
    """Checked. With no `values`, it is the transform of `generate`, or a geometry.

    `antennas` and `field` hold the arguments of an `AntennaArray` and a `SensorField`.
    """

    rows: int
    columns: int
    values: Floats | None = None
    thresholds: Floats | None = None
    basis: str | None = None
    generate: dict[str, Any] | None = None
    examples: Floats | None = None
    nonnegative: bool = False
    names: list[str] | None = None
    antennas: dict[str, Any] | None = None
    field: dict[str, Any] | None = None

    @property
    def transform(self) -> str | None:
        return self.generate["kind"] if self.generate and self.values is None else None

    def header(self) -> bytes:
        """What the digest holds before the numbers. It names only what the matrix has."""
        text = f"{self.rows} {self.columns} {self.basis or 'none'}"
        if self.generate and self.transform:
            text += f" {self.transform} {self.generate['seed']}"
        extras = {name: value for name, value in self.extras().items() if value}
        return text.encode() + (b" " + orjson.dumps(extras) if extras else b"") + b"\n"

    def extras(self) -> dict[str, Any]:
        """The fields of a record that came with format 2."""
        return {
            "examples": None if self.examples is None else len(self.examples),
            "nonnegative": self.nonnegative,
            "names": self.names,
            "antennas": self.antennas,
            "field": self.field,
        }


def geometry_of(
    antennas: dict[str, Any] | None, field: dict[str, Any] | None
) -> "AntennaArray | SensorField | None":
    return (
        _build(antennas is not None, orjson.dumps(antennas or field)) if antennas or field else None
    )


# Checking a geometry takes milliseconds, and every request to it needs it.
@lru_cache(maxsize=64)
def _build(is_array: bool, arguments: bytes) -> "AntennaArray | SensorField":
    from onebit.solver.geometry import AntennaArray, SensorField

    return (AntennaArray if is_array else SensorField)(**orjson.loads(arguments))
