"""Submitting measurements."""

import hashlib
from collections.abc import Callable
from typing import Annotated, Any

from fastapi import Header, Query, Request, Response
from pydantic import BaseModel, Field

from onebit.api.bodies import OCTETS
from onebit.api.measurements import JsonMeasurements, plain_options, plain_order
from onebit.api.operation import caller, guarded_router, note, operation
from onebit.api.parameters import Absent, MatrixId, Prefer, preferences
from onebit.api.problems import RETRY_AFTER, RETRY_SOON
from onebit.api.replies import job_body, reply
from onebit.api.schemas.jobs import Job
from onebit.api.schemas.recoveries import MethodName, RawOptions, RecoveryRequest, RequestOptions
from onebit.api.service import service_of
from onebit.intake.submission import PackedMeasurements, Submission
from onebit.store.jobs import Idempotency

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
                **RETRY_AFTER,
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
    wishes = preferences(prefer)
    submission = Submission(
        body.matrix_id,
        JsonMeasurements(body.measurements, len(await request.body())),
        plain_options(body.options),
        idempotency=_idempotency(key, lambda: _canonical(body, body.options).encode()),
        force_queue=wishes.respond_async,
    )
    return await _submit(request, submission, wishes.wait)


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
    wishes, data = preferences(prefer), await request.body()
    submission = Submission(
        id,
        PackedMeasurements(data, plain_order(options.bit_order)),
        plain_options(options),
        options_field="query",
        idempotency=_idempotency(
            key, lambda: f"{id} {_canonical(options, options)} ".encode() + data
        ),
        force_queue=wishes.respond_async,
    )
    return await _submit(request, submission, wishes.wait)


def _canonical(request: BaseModel, options: RequestOptions | None) -> str:
    """Stored digests leave out `logsum`, which was every matrix's default in format 1."""
    is_logsum = options is not None and options.method is MethodName.LOGSUM
    left_out: Any = {"method": True, "options": {"method"}} if is_logsum else None
    return request.model_dump_json(exclude_defaults=True, exclude=left_out)


def _idempotency(key: str | None, content: Callable[[], bytes]) -> Idempotency | None:
    return None if key is None else Idempotency(key, hashlib.sha256(content()).hexdigest())


async def _submit(request: Request, submission: Submission, wait: int) -> Response:
    job = await service_of(request).submit(caller(request), submission, wait)
    note(request, matrix_id=submission.matrix_id, job_id=job.id)
    if job.id is None:
        return reply(job_body(job))
    location = {"Location": f"/v1/jobs/{job.id}"}
    if job.finished:
        return reply(job_body(job), 200, location)
    return reply(job_body(job), 202, location | RETRY_SOON)
