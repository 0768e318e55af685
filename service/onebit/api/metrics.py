"""Prometheus metrics.

The API processes of one machine add theirs up through files in PROMETHEUS_MULTIPROC_DIR. Workers
may be anywhere, so they count in Redis.
"""

import itertools
from collections.abc import Iterator
from functools import cache

from prometheus_client import CollectorRegistry, Counter, Histogram, generate_latest
from prometheus_client.core import (
    CounterMetricFamily,
    GaugeMetricFamily,
    HistogramMetricFamily,
    Metric,
)
from prometheus_client.multiprocess import MultiProcessCollector
from prometheus_client.registry import Collector
from prometheus_client.utils import floatToGoString

from onebit.solver.options import METHODS
from onebit.store.monitor import SOLVE_BUCKETS, Snapshot


class Metrics:
    def __init__(self) -> None:
        requests = Counter(
            "onebit_requests", "HTTP requests.", ["method", "route", "status"], registry=None
        )
        request_seconds = Histogram(
            "onebit_request_seconds", "Time to answer a request.", ["route"], registry=None
        )
        # Finding a metric by its labels costs more than updating it.
        self._requests = cache(requests.labels)
        self._request_seconds = cache(request_seconds.labels)

    def count_request(self, method: str, route: str, status: int, seconds: float) -> None:
        self._requests(method, route, status).inc()
        self._request_seconds(route).observe(seconds)


def exposition(snapshot: Snapshot | None) -> bytes:
    """All metrics as text. `snapshot` is None while Redis cannot be read."""
    registry = CollectorRegistry()
    MultiProcessCollector(registry)  # type: ignore[no-untyped-call]
    registry.register(_StoreCollector(snapshot))
    return generate_latest(registry)


class _StoreCollector(Collector):
    def __init__(self, snapshot: Snapshot | None) -> None:
        self._snapshot = snapshot

    def collect(self) -> Iterator[Metric]:
        state = self._snapshot
        yield GaugeMetricFamily("onebit_redis_up", "Whether Redis answers.", int(state is not None))
        if state is None:
            return
        for name, meaning, value in [
            ("workers", "Living workers.", len(state.workers)),
            ("queue_depth", "Jobs that have not started.", state.queued),
            ("jobs_running", "Jobs that have started and not ended.", state.running),
            ("queue_age_seconds", "The longest wait for a worker.", state.oldest_wait_seconds),
            ("open_frames", "Frames that are collecting.", state.open_frames),
        ]:
            yield GaugeMetricFamily(f"onebit_{name}", meaning, value)

        jobs = CounterMetricFamily("onebit_jobs", "Ended jobs and frames.", labels=["status"])
        for status in ("succeeded", "failed", "canceled"):
            jobs.add_metric([status], state.counters.get(f"jobs:{status}", 0))
        yield jobs

        lookups = CounterMetricFamily(
            "onebit_worker_cache_lookups",
            "Lookups of a prepared matrix in the workers.",
            labels=["result"],
        )
        for result in ("hit", "miss"):
            lookups.add_metric([result], state.counters.get(f"cache:{result}", 0))
        yield lookups

        solves = HistogramMetricFamily(
            "onebit_queued_solve_seconds",
            "A worker's time in one turn at a job.",
            labels=["method"],
        )
        for method in METHODS:
            if (total := state.counters.get(f"solve:{method}:sum")) is not None:
                counts = [state.counters.get(f"solve:{method}:{b}", 0) for b in SOLVE_BUCKETS]
                bounds = map(floatToGoString, SOLVE_BUCKETS)
                buckets = list(zip(bounds, itertools.accumulate(counts), strict=True))
                solves.add_metric([method], buckets, total)
        yield solves
