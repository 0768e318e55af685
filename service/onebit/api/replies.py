"""Stored records as replies. Results are JSON already, and are passed on without parsing."""

from collections.abc import Callable, Mapping
from datetime import UTC, datetime, timedelta
from typing import Any, TypeVar

import orjson
from fastapi import Response

from onebit.api.bodies import JSON
from onebit.store.catalog import Page
from onebit.store.shares import key_name
from onebit.work.records import FrameRecord, JobRecord, MatrixRecord, StreamRecord

T = TypeVar("T")
Body = dict[str, Any]

_EPOCH = datetime.fromtimestamp(0, UTC)


def reply(body: Body, status: int = 200, headers: Mapping[str, str] | None = None) -> Response:
    return Response(orjson.dumps(body, option=orjson.OPT_UTC_Z), status, headers, JSON)


def page_body(page: Page[T], item_body: Callable[[T], Body]) -> Body:
    return {"items": [item_body(item) for item in page.items], "next_cursor": page.next_cursor}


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
        "results": job.results and [_result(result) for result in job.results],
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
        "result": _result(job.results[0]) if job and job.results else None,
        "error": job and _error(job),
        "next_thresholds": orjson.Fragment((job and job.next_thresholds) or "null"),
    }


def _result(stored: bytes) -> orjson.Fragment:
    """A result of format 1 may lack the last three fields."""
    if stored.rfind(b',"sources":') < 0:
        stored = stored[:-1] + b',"deviations":null,"names":null,"sources":null}'
    return orjson.Fragment(stored)


def _error(job: JobRecord) -> Body | None:
    return {"code": job.error_code, "detail": job.error_detail} if job.error_code else None


def _time(milliseconds: int | None) -> datetime | None:
    return None if milliseconds is None else _EPOCH + timedelta(milliseconds=milliseconds)
