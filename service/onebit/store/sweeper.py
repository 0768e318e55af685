"""The upkeep that time calls for. Every API process and worker runs it; each step is atomic."""

import threading
import time
from typing import Any

from redis import Redis, RedisError

from onebit.logs import log, log_exception
from onebit.store.connection import Script
from onebit.store.queue import JobQueue

_TICK_SECONDS = 0.1
_JOB_SWEEP_SECONDS = 1
_MAX_DEATHS = 3
# When Redis comes back, living workers get time to renew the leases that ran out meanwhile.
_GRACE_SECONDS = 2
# RQ takes a job from its queue a moment before the worker claims it.
_OFFER_PATIENCE_SECONDS = 2

_CLOSE_FRAMES = """
local queued = {}
for _, id in ipairs(due('deadlines')) do
  if call('EXISTS', job_key(id)) == 0 then
    call('ZREM', 'onebit:deadlines', id)
  elseif close_frame(id) then
    table.insert(queued, id)
  end
end
for _, id in ipairs(due('expiries')) do forget(id) end
return queued
"""

_RECLAIM = """
local max_deaths, requeued = tonumber(ARGV[1]), {}
for _, id in ipairs(due('leases')) do
  if call('EXISTS', job_key(id)) == 0 then
    call('ZREM', 'onebit:leases', id)
  elseif call('HINCRBY', job_key(id), 'deaths', 1) >= max_deaths then
    finish(id, 'failed', 'worker_died', 'A worker died on this job ' .. max_deaths ..
      ' times in a row. The usual cause is too little memory for the matrix: give the workers ' ..
      'more, or run fewer of them per machine, then submit it again.')
  else
    set_status(id, 'queued')
    await_worker(id)
    table.insert(requeued, id)
  end
end
return requeued
"""

_LONG_WAITING = """
local ids = call('ZRANGEBYSCORE', 'onebit:waiting', '-inf', now() - ARGV[1])
-- Comparing these with RQ's queue is the one costly step, so processes take turns at it.
if #ids > 0 and call('SET', 'onebit:sweeping', 1, 'NX', 'PX', ARGV[1]) then return ids end
return {}
"""

# Deliveries for the frames behind it would do nothing, and would hold up the one that matters.
_FIRST_IN_LINE = """
local ids = {}
for _, id in ipairs(ARGV) do
  local stream, track = unpack(call('HMGET', job_key(id), 'stream', 'track'))
  if not track or call('LINDEX', stream_key(stream, 'line'), 0) == id then table.insert(ids, id) end
end
return ids
"""


class Sweeper:
    def __init__(self, redis: Redis, queue: JobQueue) -> None:
        self._queue = queue
        self._close_frames = Script(redis, _CLOSE_FRAMES, when_full=True)
        self._reclaim = Script(redis, _RECLAIM, when_full=True)
        self._long_waiting = Script(redis, _LONG_WAITING, when_full=True)
        self._first_in_line = Script(redis, _FIRST_IN_LINE, when_full=True)

    def start(self) -> None:
        """Sweep for as long as the process lives."""
        threading.Thread(target=self._run, name="sweeper", daemon=True).start()

    def _run(self) -> None:
        next_job_sweep = time.monotonic() + _GRACE_SECONDS
        while True:
            time.sleep(_TICK_SECONDS)
            try:
                self._queue.offer(_texts(self._close_frames()))
                if time.monotonic() >= next_job_sweep:
                    next_job_sweep = time.monotonic() + _JOB_SWEEP_SECONDS
                    self._reclaim_from_dead_workers()
                    self._offer_what_rq_lost()
            except RedisError:
                # Whatever is due stays due until Redis is back.
                next_job_sweep = time.monotonic() + _GRACE_SECONDS
            except Exception:
                log_exception("sweep_failed")

    def _reclaim_from_dead_workers(self) -> None:
        requeued = _texts(self._reclaim(_MAX_DEATHS))
        for job_id in requeued:
            log("warning", "worker_lost", job_id=job_id)
        self._queue.offer(requeued)

    def _offer_what_rq_lost(self) -> None:
        if waiting := _texts(self._long_waiting(_OFFER_PATIENCE_SECONDS * 1000)):
            offered = self._queue.offered()
            lost = [job_id for job_id in waiting if job_id not in offered]
            self._queue.offer(_texts(self._first_in_line(*lost)))


def _texts(replies: Any) -> list[str]:
    return [reply.decode() for reply in replies]
