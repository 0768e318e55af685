"""Solving small requests in the process that took them."""

import asyncio
import os
import time

from onebit.errors import InfeasibleError, StoppedError
from onebit.intake.tally import Tally
from onebit.settings import Settings
from onebit.solver.numerics.stop import Stop
from onebit.store.monitor import SOLVE_BUCKETS
from onebit.store.threads import StoreThreads
from onebit.work.batch import Batch
from onebit.work.cache import MatrixCache
from onebit.work.plan import Plan, count_warned
from onebit.work.records import JobRecord, now

# Work that takes this many times the inline limit was misjudged, and goes to the queue.
_OVERRUN = 10
# Work estimated below this costs about as much as handing it to a thread and back.
_TINY_SECONDS = 0.001
# Learning a prior on more columns takes so long that it is left to the workers.
_QUICKLY_LEARNED_COLUMNS = 512


class Inline:
    def __init__(self, settings: Settings, matrices: MatrixCache, tally: Tally) -> None:
        self._settings = settings
        self._cache = matrices
        self._tally = tally
        self._threads = StoreThreads(min(os.cpu_count() or 1, 4))
        self._backlog_seconds = 0.0

    async def solve(self, batch: Batch, owner: str) -> JobRecord | None:
        """The finished job, or None if the work belongs in the queue."""
        limit, backlog_limit = self._settings.inline_seconds, self._settings.inline_backlog_seconds
        seconds = batch.plan.seconds_per_vector() * len(batch.signs)
        if seconds >= limit or self._is_slow_to_prepare(batch.plan):
            return None
        stop = Stop()
        if seconds < _TINY_SECONDS and self._is_predictable(batch.plan):
            return self._solve(batch, owner, stop, now())
        if self._backlog_seconds >= backlog_limit:
            return None
        overrun = asyncio.get_running_loop().call_later(backlog_limit + _OVERRUN * limit, stop.set)
        self._backlog_seconds += seconds
        try:
            return await self._threads(self._solve, batch, owner, stop, now())
        except StoppedError:
            return None
        finally:
            self._backlog_seconds -= seconds
            overrun.cancel()

    def _is_slow_to_prepare(self, plan: Plan) -> bool:
        matrix = plan.matrix
        is_slow = matrix.examples is not None and matrix.columns > _QUICKLY_LEARNED_COLUMNS
        return is_slow and self._cache.peek(matrix) is None

    def _is_predictable(self, plan: Plan) -> bool:
        """Nothing can stop a solve on the event loop, so it must neither fetch nor run long."""
        has_own_ending = plan.options.tol or plan.options.max_iterations
        return not has_own_ending and self._cache.peek(plan.matrix) is not None

    def _solve(self, batch: Batch, owner: str, stop: Stop, created_at: int) -> JobRecord:
        plan, started_at = batch.plan, now()
        cached = self._cache.peek(plan.matrix)
        matrix = cached or self._cache.load(plan.matrix)
        results, failure = None, None
        started = time.perf_counter()
        try:
            results = batch.solve(matrix, stop)
        except InfeasibleError as error:
            failure = error  # A failed job, as it would be from the queue.
        seconds = time.perf_counter() - started
        self._tally.observe(f"solve:{plan.options.method}", seconds, SOLVE_BUCKETS)
        if warned := count_warned(results or ()):
            self._tally.add("warned", warned)
        self._tally.add("cache:miss" if cached is None else "cache:hit")
        return JobRecord(
            id=None,
            status="failed" if failure else "succeeded",
            matrix_id=plan.matrix.id,
            done=len(results or ()),
            total=len(batch.signs),
            created_at=created_at,
            started_at=started_at,
            finished_at=now(),
            results=results,
            owner=owner,
            error_code=failure.code if failure else None,
            error_detail=str(failure) if failure else None,
        )
