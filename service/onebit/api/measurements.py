"""From a request's bits and options to checked work."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np

from onebit.api.schemas.recoveries import BitOrder, Measurement, Options, RawOptions
from onebit.api.schemas.streams import Slice
from onebit.arrays import Signs
from onebit.bits import check_count, to_signs
from onebit.errors import InputError
from onebit.formats import packed
from onebit.settings import Settings
from onebit.store.batch import Batch, Plan
from onebit.store.matrices import MatrixRecord

_DEFAULTS = Options()


@contextmanager
def located(prefix: str) -> Iterator[None]:
    """Put an error's field under the part of the request that it is in."""
    try:
        yield
    except InputError as error:
        error.field = f"{prefix}/{error.field}" if error.field else prefix
        raise


def plan_for(matrix: MatrixRecord, options: Options | None, settings: Settings) -> Plan:
    options = options or _DEFAULTS
    with located("query" if isinstance(options, RawOptions) else "options"):
        iterations = options.max_iterations or 0
        settings.enforce("max_iterations", iterations, "max_iterations is {}", "Ask for fewer.")
        given = {name: getattr(options, name) for name in Options.model_fields}
        return Plan.of(matrix, given | {"method": options.method.value})


def json_batch(plan: Plan, measurements: Sequence[Measurement], settings: Settings) -> Batch:
    check_size(plan, len(measurements), settings)
    signs = np.empty((len(measurements), plan.matrix.rows), np.int8)
    for index, measurement in enumerate(measurements):
        try:
            signs[index] = _measurement_signs(measurement, plan.matrix.rows)
        except InputError as error:
            which = f"Measurement {index}: " if len(measurements) > 1 else ""
            field = f"measurements/{index}/{error.field}"
            raise InputError(f"{which}{error}", code=error.code, field=field) from None
    return Batch(plan, signs, [measurement.label for measurement in measurements])


def raw_batch(plan: Plan, data: bytes, bit_order: BitOrder, settings: Settings) -> Batch:
    check_size(plan, len(data) // packed.packed_size(plan.matrix.rows), settings)
    signs = packed.unpack_many(data, plan.matrix.rows, _order(bit_order))
    return Batch(plan, signs, [None] * len(signs))


def slice_signs(piece: Slice) -> Signs:
    if piece.packed is None:
        return _plain(piece.bits or [])
    return _packed(piece.packed, piece.count or 0, piece.bit_order)


def check_size(plan: Plan, vectors: int, settings: Settings) -> None:
    """Refuse a request of so many vectors if it is over a limit."""
    rows, columns = plan.matrix.rows, plan.matrix.columns
    split = "Split it into several."
    settings.enforce("max_vectors", vectors, "The request has {} vectors", split)
    settings.enforce("max_request_bits", vectors * rows, "The request has {} bits", split)
    # Support and values at their longest, then the arrays that `dense` adds.
    numbers = 2 * (columns if plan.matrix.basis else min(rows, columns))
    if plan.dense:
        numbers += columns * (2 if plan.options.method == "bayes" else 1)
    settings.enforce(
        "max_result_numbers",
        vectors * numbers,
        "The results could hold {} numbers",
        'Set the option "dense" to false, or split the request.',
    )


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
        return packed.unpack(packed.decode_base64(text), count, _order(bit_order))


def _order(bit_order: BitOrder | None) -> packed.BitOrder:
    return "lsb" if bit_order is BitOrder.LSB else "msb"
