"""What operators watch: living workers, the queue, and counters that span machines."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import orjson
from redis import Redis

from onebit.store.connection import Script
from onebit.store.leases import LEASE_SECONDS

SOLVE_BUCKETS = (0.001, 0.005, 0.025, 0.1, 0.5, 2.5, 10.0, 60.0, 300.0, float("inf"))
"""Upper bounds, in seconds, of the histograms of solve times."""

_ANNOUNCE = """
local name, job_id, milliseconds = unpack(ARGV)
call('HSET', 'onebit:workers', name, job_id)
call('ZADD', 'onebit:heartbeats', now() + milliseconds, name)
for _, dead in ipairs(due('heartbeats')) do
  call('HDEL', 'onebit:workers', dead)
  call('ZREM', 'onebit:heartbeats', dead)
end
"""

_COUNT = """
for name, amount in pairs(cjson.decode(ARGV[1])) do
  call('HINCRBYFLOAT', 'onebit:counters', name, amount)
end
"""


@dataclass(frozen=True)
class Snapshot:
    """`workers` maps each living worker's name to the job that it is solving, if any."""

    workers: dict[str, str | None]
    queued: int
    running: int
    oldest_wait_seconds: float
    open_frames: int
    counters: dict[str, float]


class Monitor:
    def __init__(self, redis: Redis) -> None:
        self._redis = redis
        self._announce = Script(redis, _ANNOUNCE, when_full=True)
        self._count = Script(redis, _COUNT, when_full=True)

    def announce(self, worker: str, job_id: str | None) -> None:
        self._announce(worker, job_id or "", LEASE_SECONDS * 1000)

    def retire(self, worker: str) -> None:
        self._announce(worker, "", -1)

    def count_turn(self, method: str, seconds: float, *, cache_hit: bool, warned: int) -> None:
        bucket = next(bound for bound in SOLVE_BUCKETS if seconds <= bound)
        amounts: Mapping[str, float] = {
            f"solve:{method}:{bucket}": 1,
            f"solve:{method}:sum": seconds,
            f"cache:{'hit' if cache_hit else 'miss'}": 1,
            "warned": warned,
        }
        self._count(orjson.dumps(amounts))

    def snapshot(self) -> Snapshot:
        with self._redis.pipeline(transaction=False) as pipeline:
            pipeline.time()
            pipeline.zrange("onebit:heartbeats", 0, -1, withscores=True)
            pipeline.hgetall("onebit:workers")
            pipeline.zcard("onebit:jobs:queued")
            pipeline.zcard("onebit:jobs:running")
            pipeline.zrange("onebit:waiting", 0, 0, withscores=True)
            pipeline.zcard("onebit:deadlines")
            pipeline.hgetall("onebit:counters")
            replies: list[Any] = pipeline.execute()
        clock, heartbeats, jobs, queued, running, oldest, open_frames, counters = replies
        now = clock[0] * 1000 + clock[1] // 1000
        return Snapshot(
            workers={
                name.decode(): jobs.get(name, b"").decode() or None
                for name, expiry in sorted(heartbeats)
                if expiry > now
            },
            queued=queued,
            running=running,
            oldest_wait_seconds=max(0, now - oldest[0][1]) / 1000 if oldest else 0.0,
            open_frames=open_frames,
            counters={name.decode(): float(value) for name, value in counters.items()},
        )
