"""The RQ queue. It carries only job IDs: the job's own record is the truth."""

import secrets
from collections.abc import Iterable
from contextlib import suppress

from redis import Redis, RedisError
from rq import Queue
from rq.serializers import JSONSerializer


class JobQueue:
    """One queue, because RQ's pop survives a crash only when a worker listens on just one."""

    def __init__(self, redis: Redis) -> None:
        self.rq = Queue("onebit", connection=redis, serializer=JSONSerializer)

    def offer(self, job_ids: Iterable[str]) -> None:
        """Wake a worker for each job.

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
        return {delivery.rpartition("_")[0] for delivery in self.rq.get_job_ids()}
