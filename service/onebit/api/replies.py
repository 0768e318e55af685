"""Stored records as replies. Results are JSON already, and are passed on without parsing."""

from collections.abc import Awaitable, Callable, Mapping
from datetime import UTC, datetime, timedelta
from functools import lru_cache
from typing import Any, TypeVar

import orjson
from fastapi import Response

from onebit.api.bodies import JSON
from onebit.api.delivery import SMALL_BYTES, Later, Streamed
from onebit.store.catalog import Page
from onebit.store.shares import key_name
from onebit.work.records import Chunks, FrameRecord, JobRecord, MatrixRecord, StreamRecord

T = TypeVar("T")
Body = dict[str, Any]

ITEM_BYTES = 1024
"""A job without its results, or a stream, takes less."""

_EPOCH = datetime.fromtimestamp(0, UTC)
# Marks the place of results that are still in the store. JSON never has this byte.
_GAP = b"\0"


def reply(body: Body, status: int = 200, headers: Mapping[str, str] | None = None) -> Response:
    stored: list[Chunks] = []

    def leave_gap(chunks: Chunks) -> orjson.Fragment:
        stored.append(chunks)
        return orjson.Fragment(_GAP)

    text = orjson.dumps(body, leave_gap, orjson.OPT_UTC_Z | orjson.OPT_PASSTHROUGH_DATACLASS)
    if not stored and len(text) <= SMALL_BYTES:
        return Response(text, status, headers, JSON)
    first, *others = text.split(_GAP)
    parts: list[bytes | Chunks] = [first]
    for chunks, following in zip(stored, others, strict=True):
        parts += chunks, following
    return Streamed(parts, status, headers, JSON)


def page_reply(
    read: Callable[[], Awaitable[Page[T]]], item_body: Callable[[T], Body], nbytes: int
) -> Response:
    """A page of about `nbytes` at most, which is read once the caller's quota has room for it."""

    async def make() -> Response:
        page = await read()
        items = [item_body(item) for item in page.items]
        return reply({"items": items, "next_cursor": page.next_cursor})

    return Later(make, nbytes)


def matrix_body(matrix: MatrixRecord) -> Body:
    fields = ("id", "rows", "columns", "basis", "has_thresholds", "sha256", "generate")
    known = ("examples", "nonnegative", "names", "antennas", "field")
    return {name: getattr(matrix, name) for name in fields + known} | {
        "created_at": _time(matrix.created_at),
        "files": None,
    }


def stream_body(stream: StreamRecord) -> Body:
    fields = ("id", "matrix_id", "options", "deadline_seconds", "min_fraction", "track")
    return {name: getattr(stream, name) for name in fields} | {
        "created_at": _time(stream.created_at)
    }


def job_body(job: JobRecord) -> Body:
    return {
        "id": job.id,
        "status": job.status,
        "matrix_id": job.matrix_id,
        "owner": key_name(job.owner),
        "progress": {"done": job.done, "total": job.total},
        "results": job.results and [_joined(job.results)],
        "error": _error(job),
        "created_at": _time(job.created_at),
        "started_at": _time(job.started_at),
        "finished_at": _time(job.finished_at),
    }


def frame_body(frame: FrameRecord) -> Body:
    job = frame.job
    return {
        "number": frame.number,
        "status": job.status if job else "collecting",
        "received": frame.received,
        "expected": frame.expected,
        "result": _joined(job.results) if job and job.results else None,
        "error": job and _error(job),
        "next_thresholds": orjson.Fragment((job and job.next_thresholds) or "null"),
    }


def _joined(results: list[bytes] | Chunks) -> orjson.Fragment | Chunks:
    return results if isinstance(results, Chunks) else orjson.Fragment(b",".join(results))


def _error(job: JobRecord) -> Body | None:
    return {"code": job.error_code, "detail": job.error_detail} if job.error_code else None


@lru_cache(maxsize=16)  # The times of an inline job are mostly the same.
def _time(milliseconds: int | None) -> datetime | None:
    return None if milliseconds is None else _EPOCH + timedelta(milliseconds=milliseconds)
