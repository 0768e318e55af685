"""A tour of the Python SDK. It reads ONEBIT_URL and ONEBIT_KEY, the secret of an admin key."""

import os
import sys
import time
import uuid
from typing import TypeVar

from onebit_client import AuthenticatedClient
from onebit_client.api.jobs import get_job
from onebit_client.api.matrices import create_matrix
from onebit_client.api.recoveries import recover
from onebit_client.api.streams import create_stream, get_frame, post_slice
from onebit_client.models import (
    Generate,
    Job,
    MatrixRequest,
    Measurement,
    Problem,
    RecoveryRequest,
    Slice,
    StreamRequest,
)

T = TypeVar("T")

# What sensors with the matrix below send for a signal that is 0.8 at index 3 and -0.6 at 11.
SIGNS = "0000100010100111110001111110000110101010010010100000010100110000"
BITS = [int(sign) for sign in SIGNS]


def ok(reply: T | Problem | None) -> T:
    """An operation returns its errors. This one place ends the program on them."""
    if isinstance(reply, Problem):
        sys.exit(f"{reply.code}: {reply.detail}")
    if reply is None:
        sys.exit("The reply is not onebit's. Check ONEBIT_URL.")
    return reply


def support(job: Job) -> list[int]:
    if job.results is None:
        sys.exit(f"The job is {job.status}: {job.error}")
    return job.results[0].support


with AuthenticatedClient(
    base_url=os.environ.get("ONEBIT_URL", "http://127.0.0.1:8000"),
    token=os.environ.get("ONEBIT_KEY") or "none",  # A service without keys takes any.
) as client:
    # Register a matrix.
    recipe = Generate(kind="gaussian", rows=64, columns=16, seed=7)
    matrix = ok(create_matrix.sync(client=client, body=MatrixRequest(id="tour", generate=recipe)))
    print(f"matrix: {matrix.rows} x {matrix.columns}")

    # Small work is answered inline. `wait` covers a service so busy that it queues even this.
    request = RecoveryRequest(matrix_id=matrix.id, measurements=[Measurement(bits=BITS)])
    job = ok(recover.sync(client=client, body=request, prefer="wait=30"))
    print(f"inline: {support(job)}")

    # Queue a job and poll it. With the key, sending the request again would give the same job.
    key = str(uuid.uuid4())
    job = ok(recover.sync(client=client, body=request, prefer="respond-async", idempotency_key=key))
    while job.id and job.finished_at is None:
        job = ok(get_job.sync(job.id, client=client, prefer="wait=30"))
    print(f"queued: {support(job)}")

    # Feed a frame from two gateways. A number from the clock is still new after a restart.
    ok(create_stream.sync(client=client, body=StreamRequest(id="tour", matrix_id=matrix.id)))
    number = time.time_ns() // 1_000_000
    for piece in (Slice(offset=40, bits=BITS[40:]), Slice(offset=0, bits=BITS[:40])):
        ok(post_slice.sync("tour", number, client=client, body=piece))
    frame = ok(get_frame.sync("tour", number, client=client, prefer="wait=30"))
    print(f"frame: {frame.result.support if frame.result else frame.status}")

    # Handle an error: programs test `code`, people read `detail`.
    request.measurements = [Measurement(bits=BITS[:63])]
    reply = recover.sync(client=client, body=request)
    if isinstance(reply, Problem) and reply.code == "wrong_bit_count":
        print(f"error: {reply.status} at {reply.errors[0].pointer}: {reply.detail}")
