"""The RQ queue. It carries only job IDs: the job's own record is the truth.

A delivery names one job, or several frames of a stream as TOKEN-NUMBER-NUMBER and so on. A worker
of the first release finds no such job, and the sweeper then offers those frames one by one.
"""

import secrets
from collections.abc import Iterable, Sequence
from contextlib import suppress

from redis import Redis, RedisError
from rq import Queue
from rq.serializers import JSONSerializer


def delivery_of(frame_ids: Sequence[str]) -> str:
    first, *others = frame_ids
    return "-".join([first, *(frame_id.partition("-")[2] for frame_id in others)])


def jobs_in(delivery: str) -> list[str]:
    token, *numbers = delivery.split("-")
    return [f"{token}-{number}" for number in numbers] or [token]


class JobQueue:
    """One queue, because RQ's pop survives a crash only when a worker listens on just one."""

    def __init__(self, redis: Redis) -> None:
        self.rq = Queue("onebit", connection=redis, serializer=JSONSerializer)

    def offer(self, job_ids: Iterable[str]) -> None:
        """Wake a worker for each job, or each `delivery_of` several.

        A second offer is harmless, since only one claim succeeds. So is a failed one, since the
        sweeper repeats it.
        """
        with suppress(RedisError), self.rq.connection.pipeline() as pipeline:
            for job_id in job_ids:
                delivery = self.rq.create_job(
                    "onebit_worker.task.take_turn",
                    args=[job_id],
                    job_id=f"{job_id}_{secrets.token_hex(4)}",
                    timeout=-1,  # RQ cannot interrupt native code; the worker keeps the time.
                    result_ttl=0,
                    failure_ttl=60,
                )
                self.rq.enqueue_job(delivery, pipeline=pipeline)
            pipeline.execute()

    def offered(self) -> set[str]:
        deliveries = (name.rpartition("_")[0] for name in self.rq.get_job_ids())
        return {job_id for delivery in deliveries for job_id in jobs_in(delivery)}
