"""What is known of each matrix, stream, job and frame. Times are in milliseconds since 1970."""

import time
from dataclasses import dataclass
from typing import Any


def now() -> int:
    return time.time_ns() // 10**6


@dataclass(frozen=True)
class MatrixRecord:
    id: str
    token: str
    rows: int
    columns: int
    basis: str | None
    has_thresholds: bool
    sha256: str
    generate: dict[str, Any] | None
    created_at: int


@dataclass(frozen=True)
class StreamRecord:
    id: str
    token: str
    matrix_id: str
    rows: int
    options: dict[str, Any]
    deadline_seconds: float
    min_fraction: float
    created_at: int


@dataclass(frozen=True)
class JobRecord:
    """`id` is None for inline work that was not stored."""

    id: str | None
    status: str
    matrix_id: str
    done: int
    total: int
    created_at: int
    started_at: int | None = None
    finished_at: int | None = None
    results: list[bytes] | None = None
    error_code: str | None = None
    error_detail: str | None = None
    owner: str | None = None
    fingerprint: str | None = None
    received: int | None = None

    @property
    def finished(self) -> bool:
        return self.finished_at is not None


@dataclass(frozen=True)
class FrameRecord:
    """`job` is None where the frame is collecting and nothing more about it was read."""

    number: int
    received: int
    expected: int
    job: JobRecord | None = None

    @property
    def finished(self) -> bool:
        return self.job is not None and self.job.finished
