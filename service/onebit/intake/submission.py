"""Measurements as they arrive, and the checks that make a batch of them."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Protocol

from onebit.arrays import Signs
from onebit.errors import located
from onebit.formats import packed
from onebit.settings import Settings
from onebit.store.jobs import Idempotency
from onebit.work.batch import Batch
from onebit.work.plan import Plan
from onebit.work.records import MatrixRecord

LARGE_BYTES = 2**16
"""Work on a message of this size leaves the event loop for a thread."""


class Measurements(Protocol):
    """Bits in any form. They are counted first, so that none past a limit are unpacked."""

    @property
    def nbytes(self) -> int:
        """The size of the message that held them."""

    def count(self, rows: int) -> int: ...

    def read(self, rows: int) -> tuple[Signs, list[str | None]]:
        """A row of signs and a label for each."""


@dataclass(frozen=True)
class PackedMeasurements:
    """Vectors back to back, each starting on a new byte."""

    data: bytes
    bit_order: packed.BitOrder = "msb"

    @property
    def nbytes(self) -> int:
        return len(self.data)

    def count(self, rows: int) -> int:
        return len(self.data) // packed.packed_size(rows)

    def read(self, rows: int) -> tuple[Signs, list[str | None]]:
        signs = packed.unpack_many(self.data, rows, self.bit_order)
        return signs, [None] * len(signs)


@dataclass(frozen=True)
class Submission:
    """A request to recover. `options_field` is where errors say that the options were given."""

    matrix_id: str
    measurements: Measurements
    options: Mapping[str, Any] = field(default_factory=dict)
    options_field: str = "options"
    idempotency: Idempotency | None = None
    force_queue: bool = False

    def batch(self, matrix: MatrixRecord, settings: Settings) -> Batch:
        with located(self.options_field):
            plan = checked_plan(matrix, self.options, settings)
        check_size(plan, self.measurements.count(matrix.rows), settings)
        return Batch(plan, *self.measurements.read(matrix.rows))


def checked_plan(matrix: MatrixRecord, options: Mapping[str, Any], settings: Settings) -> Plan:
    iterations = options.get("max_iterations") or 0
    settings.enforce("max_iterations", iterations, "max_iterations is {}", "Ask for fewer.")
    return Plan.of(matrix, options)


def check_size(plan: Plan, vectors: int, settings: Settings) -> None:
    """Refuse a request of so many vectors if it is over a limit."""
    split = "Split it into several."
    settings.enforce("max_vectors", vectors, "The request has {} vectors", split)
    settings.enforce(
        "max_request_bits", vectors * plan.matrix.rows, "The request has {} bits", split
    )
    settings.enforce(
        "max_result_numbers",
        vectors * plan.result_numbers(),
        "The results could hold {} numbers",
        'Set the option "dense" to false, or split the request.',
    )
