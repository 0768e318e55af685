"""What is known of each matrix, stream, job and frame. Times are in milliseconds since 1970."""

import dataclasses
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, fields
from datetime import UTC, datetime, timedelta
from fractions import Fraction
from functools import cached_property, lru_cache
from typing import Any

from onebit.solver.traits import Traits
from onebit.work.description import geometry_of

LAST_FRAME = 2**53 - 1

_EPOCH = datetime.fromtimestamp(0, UTC)


def now() -> int:
    return time.time_ns() // 10**6


@lru_cache(maxsize=16)  # The times of an inline job are mostly the same.
def as_time(milliseconds: int | None) -> datetime | None:
    return None if milliseconds is None else _EPOCH + timedelta(milliseconds=milliseconds)


def added_in(version: int, default: Any = None) -> Any:
    """Declare a field that readers of earlier formats do not know. It is stored only if set."""
    return dataclasses.field(default=default, kw_only=True, metadata={"format": version})


@dataclass(frozen=True)
class Versioned:
    """A record that takes the lowest format that can hold it, so older processes still read it."""

    @property
    def format(self) -> int:
        stored = self.stored_fields()
        return int(max(f.metadata.get("format", 1) for f in fields(self) if f.name in stored))

    def stored_fields(self) -> dict[str, Any]:
        return {
            f.name: getattr(self, f.name)
            for f in fields(self)
            if "format" not in f.metadata or getattr(self, f.name) != f.default
        }


@dataclass(frozen=True)
class MatrixRecord(Versioned):
    """`transform` is the kind of a recipe whose entries are never stored, and None for others.

    `examples` is their count. `antennas` and `field` are as in a `Description`.
    """

    id: str
    token: str
    rows: int
    columns: int
    basis: str | None
    has_thresholds: bool
    sha256: str
    generate: dict[str, Any] | None
    created_at: int
    transform: str | None = added_in(2)
    examples: int | None = added_in(2)
    nonnegative: bool = added_in(2, default=False)
    names: list[str] | None = added_in(2)
    antennas: dict[str, Any] | None = added_in(2)
    field: dict[str, Any] | None = added_in(2)

    @cached_property
    def traits(self) -> Traits:
        known = self.basis, self.examples is not None, self.nonnegative
        geometry = geometry_of(self.antennas, self.field)
        return Traits(self.rows, self.columns, self.transform, *known, geometry)


@dataclass(frozen=True)
class StreamRecord(Versioned):
    """Its frames take its format, which is at least that of its matrix."""

    id: str
    token: str
    matrix_id: str
    rows: int
    options: dict[str, Any]
    deadline_seconds: float
    min_fraction: float
    created_at: int
    matrix_format: int = added_in(2, default=1)
    track: bool = added_in(2, default=False)
    period_seconds: float | None = added_in(2)

    @property
    def format(self) -> int:
        return max(super().format, self.matrix_format)

    def frame_number(self, given: int, unix_seconds: float) -> int:
        """With a period, 0 stands for the period in which the bits were heard."""
        if given or self.period_seconds is None:
            return given
        # As written, not as stored in binary: 0.3 s is the fourth period of 0.1 s.
        return Fraction(repr(unix_seconds)) // Fraction(repr(self.period_seconds))


@dataclass(frozen=True)
class Chunks:
    """Stored bytes that `read` fetches a piece at a time, each of about `largest` at most.

    `nbytes` is their sum, where that is known.
    """

    read: Callable[[], Iterator[bytes]]
    nbytes: int | None
    largest: int


@dataclass(frozen=True)
class JobRecord:
    """`id` is None for inline work that was not stored.

    `results` are JSON, for commas to join. Large ones that are stored are left there, as `Chunks`.
    """

    id: str | None
    status: str
    matrix_id: str
    done: int
    total: int
    created_at: int
    started_at: int | None = None
    finished_at: int | None = None
    results: list[bytes] | Chunks | None = None
    error_code: str | None = None
    error_detail: str | None = None
    owner: str | None = None
    fingerprint: str | None = None
    received: int | None = None
    next_thresholds: str | None = None

    @property
    def finished(self) -> bool:
        return self.finished_at is not None


@dataclass(frozen=True)
class FrameRecord:
    """`job` and `missing` are None where the frame is collecting and they were not read.

    `missing` has the offset and the count of each run of rows that has not come.
    """

    stream: StreamRecord
    number: int
    received: int
    opened_at: int | None = None
    job: JobRecord | None = None
    missing: list[tuple[int, int]] | None = None

    @property
    def finished(self) -> bool:
        return self.job is not None and self.job.finished
