"""A request's bits and options, in the forms that the intake takes."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from onebit.api.schemas.recoveries import BitOrder, Measurement, RequestOptions
from onebit.api.schemas.streams import Slice
from onebit.arrays import Signs
from onebit.bits import check_count, to_signs
from onebit.errors import InputError, located
from onebit.formats import packed


@dataclass(frozen=True)
class JsonMeasurements:
    items: Sequence[Measurement]
    nbytes: int

    def count(self, rows: int) -> int:
        return len(self.items)

    def read(self, rows: int) -> tuple[Signs, list[str | None]]:
        signs = np.empty((len(self.items), rows), np.int8)
        for index, measurement in enumerate(self.items):
            try:
                signs[index] = _measurement_signs(measurement, rows)
            except InputError as error:
                which = f"Measurement {index}: " if len(self.items) > 1 else ""
                field = f"measurements/{index}/{error.field}"
                raise InputError(f"{which}{error}", code=error.code, field=field) from None
        return signs, [measurement.label for measurement in self.items]

    def thresholds(self) -> list[list[float] | None]:
        return [measurement.thresholds for measurement in self.items]


def plain_options(options: RequestOptions | None) -> dict[str, Any]:
    if options is None:
        return {}
    given = {name: getattr(options, name) for name in RequestOptions.model_fields}
    return given | {"method": options.method and options.method.value}


def slice_signs(piece: Slice) -> Signs:
    if piece.packed is None:
        return _plain(piece.bits or [])
    return _packed(piece.packed, piece.count or 0, piece.bit_order)


def _measurement_signs(measurement: Measurement, rows: int) -> Signs:
    if measurement.packed is None:
        check_count(len(measurement.bits or []), rows)
        signs = _plain(measurement.bits or [])
    else:
        signs = _packed(measurement.packed, rows, measurement.bit_order)
    if measurement.missing:
        if max(measurement.missing) >= rows:
            raise InputError(
                f"`missing` names a row past the last, which is {rows - 1}. Count rows from 0.",
                field="missing",
            )
        signs[measurement.missing] = 0
        if not signs.any():
            raise InputError(
                "No bits are left: all are missing. Send at least one.", field="missing"
            )
    return signs


def _plain(bits: list[object]) -> Signs:
    signs = to_signs(bits)  # type: ignore[arg-type]  # It is what checks the items.
    # The library takes NaN for lost, but in JSON it is more likely a computation gone wrong.
    if len(signs) - np.count_nonzero(signs) != bits.count(None):
        place = next(index for index, bit in enumerate(bits) if bit != bit)
        raise InputError(
            f"The bit at position {place} is NaN. Write null for a lost bit.", field="bits"
        )
    return signs


def _packed(text: str, count: int, bit_order: BitOrder | None) -> Signs:
    with located("packed"):
        return packed.unpack(packed.decode_base64(text), count, plain_order(bit_order))


def plain_order(bit_order: BitOrder | None) -> packed.BitOrder:
    return "lsb" if bit_order is BitOrder.LSB else "msb"
