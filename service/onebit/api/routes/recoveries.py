"""Submitting measurements."""

import asyncio
import hashlib
from collections.abc import Callable
from contextlib import suppress
from typing import Annotated, Any

from fastapi import Header, Query, Request, Response
from pydantic import Field

from onebit.api.bodies import LARGE_BYTES, OCTETS
from onebit.api.measurements import json_batch, plan_for, raw_batch
from onebit.api.operation import caller, guarded_router, note, operation
from onebit.api.parameters import Absent, MatrixId, Prefer, preferences
from onebit.api.problems import RETRY_SOON
from onebit.api.replies import job_body, reply
from onebit.api.routes.jobs import await_job
from onebit.api.schemas.jobs import Job
from onebit.api.schemas.recoveries import RawOptions, RecoveryRequest
from onebit.api.service import service_of
from onebit.store.batch import Batch
from onebit.store.errors import UnavailableError
from onebit.store.jobs import Idempotency, JobRecord
from onebit.store.matrices import MatrixRecord

router = guarded_router("recoveries")

IdempotencyKey = Annotated[
    Annotated[str, Field(min_length=1, max_length=255)] | Absent,
    Header(
        alias="Idempotency-Key",
        description="Any text that is unique to this request. A retry with it gets the same job.",
    ),
]

_JOB: dict[str, Any] = {
    "response_model": Job,
    "response_description": "The job has ended. Its `status` says how.",
    "responses": {
        202: {
            "model": Job,
            "description": "The job is stored and will be solved. Poll it.",
            "headers": {
                "Location": {"description": "Where to poll.", "schema": {"type": "string"}},
                "Retry-After": {"description": "Seconds to pause.", "schema": {"type": "integer"}},
            },
        }
    },
}
_RAW_BODY = {
    "required": True,
    "description": "Vectors back to back, each of ceil(rows / 8) bytes. A set bit means +1.",
    "content": {OCTETS: {"schema": {"type": "string", "format": "binary"}}},
}


@router.post("/recoveries", **_JOB, **operation("recover", "gateway", [404]))
async def recover(
    request: Request, body: RecoveryRequest, prefer: Prefer = None, key: IdempotencyKey = None
) -> Response:
    """Recover a signal from each measurement.

    Small work is answered at once with 200. Larger work is stored and queued, and gets 202.
    """
    settings = service_of(request).settings

    def batch(matrix: MatrixRecord) -> Batch:
        return json_batch(plan_for(matrix, body.options, settings), body.measurements, settings)

    retry = _idempotency(key, lambda: body.model_dump_json(exclude_defaults=True).encode())
    return await _submit(request, body.matrix_id, batch, prefer, retry)


@router.post(
    "/matrices/{id}/recoveries",
    **_JOB,
    **operation("recoverRaw", "gateway", [404], requestBody=_RAW_BODY),
)
async def recover_raw(
    request: Request,
    id: MatrixId,
    options: Annotated[RawOptions, Query()],
    prefer: Prefer = None,
    key: IdempotencyKey = None,
) -> Response:
    """Recover signals from packed bytes, with no JSON or base64 to write. Replies as `recover`."""
    settings, data = service_of(request).settings, await request.body()

    def batch(matrix: MatrixRecord) -> Batch:
        return raw_batch(plan_for(matrix, options, settings), data, options.bit_order, settings)

    retry = _idempotency(
        key, lambda: f"{id} {options.model_dump_json(exclude_defaults=True)} ".encode() + data
    )
    return await _submit(request, id, batch, prefer, retry)


def _idempotency(key: str | None, content: Callable[[], bytes]) -> Idempotency | None:
    return None if key is None else Idempotency(key, hashlib.sha256(content()).hexdigest())


async def _submit(
    request: Request,
    matrix_id: str,
    make_batch: Callable[[MatrixRecord], Batch],
    prefer: str | None,
    retry: Idempotency | None,
) -> Response:
    service, owner, wishes = service_of(request), caller(request).name, preferences(prefer)
    # A retry comes first: it must find its job even if the matrix has since been deleted.
    job = await service.call(service.store.jobs.replay, owner, retry) if retry else None
    if job is None:
        matrix = await service.matrix(matrix_id)
        is_small = len(await request.body()) < LARGE_BYTES
        batch = make_batch(matrix) if is_small else await asyncio.to_thread(make_batch, matrix)
        job = await _start(request, batch, retry, force_queue=wishes.respond_async)
    note(request, matrix_id=matrix_id, job_id=job.id)
    if job.id is None:
        return reply(job_body(job))

    if wishes.wait and not job.finished:
        with suppress(UnavailableError):  # The job is stored, and the client must learn that.
            job = await await_job(request, job.id, wishes.wait)
    location = {"Location": f"/v1/jobs/{job.id}"}
    if job.finished:
        return reply(job_body(job), 200, location)
    return reply(job_body(job), 202, location | RETRY_SOON)


async def _start(
    request: Request, batch: Batch, retry: Idempotency | None, *, force_queue: bool
) -> JobRecord:
    service, owner = service_of(request), caller(request).name
    job = None if force_queue else await service.inline.solve(batch)
    if job is None:
        return await service.call(service.store.jobs.enqueue, batch, owner, retry)
    if retry is None:
        return job
    return await service.call(service.store.jobs.keep, batch, job, owner, retry)
