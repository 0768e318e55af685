"""Prometheus metrics.

The API processes of one machine add theirs up in a `Tally`. Workers may be anywhere, so they count
in Redis, under names of the same form.
"""

import itertools
from collections.abc import Iterator, Mapping, Sequence

from prometheus_client import Histogram, generate_latest
from prometheus_client.core import (
    CounterMetricFamily,
    GaugeMetricFamily,
    HistogramMetricFamily,
    Metric,
)
from prometheus_client.registry import Collector
from prometheus_client.utils import floatToGoString

from onebit.intake.tally import Tally
from onebit.store.monitor import SOLVE_BUCKETS, Snapshot

_REQUEST_BUCKETS = Histogram.DEFAULT_BUCKETS


class Metrics:
    def __init__(self, tally: Tally) -> None:
        self._tally = tally

    def count_request(self, method: str, route: str, status: int, seconds: float) -> None:
        self._tally.add(f"requests:{method}:{route}:{status}")
        self._tally.observe(f"request_seconds:{route}", seconds, _REQUEST_BUCKETS)

    def exposition(self, snapshot: Snapshot | None, *, keys_loaded: bool) -> bytes:
        """All metrics as text. `snapshot` is None while Redis cannot be read."""
        totals = self._tally.totals()
        warned = {"warned:inline": totals.get("warned", 0)}
        if snapshot:
            warned["warned:queued"] = snapshot.counters.get("warned", 0)
        families = [
            *_of_the_api(_Counts(totals)),
            _Counts(warned).counter("warned", "warnings", "Results with a warning.", ["solved"]),
            _gauge("keys_loaded", "Whether the keys in force are the latest.", keys_loaded),
            _gauge("redis_up", "Whether Redis answers.", snapshot is not None),
            *(_of_the_store(snapshot) if snapshot else ()),
        ]
        return generate_latest(_Collected(families))


class _Collected(Collector):
    def __init__(self, families: list[Metric]) -> None:
        self._families = families

    def collect(self) -> list[Metric]:
        return self._families


class _Counts:
    """Makes a metric of the counts whose names start with `stem`."""

    def __init__(self, counts: Mapping[str, float]) -> None:
        self._counts = counts

    def counter(self, stem: str, name: str, meaning: str, labels: Sequence[str]) -> Metric:
        family = CounterMetricFamily(f"onebit_{name}", meaning, labels=labels)
        for values, count in self._under(stem):
            family.add_metric(values, count)
        return family

    def histogram(
        self, stem: str, name: str, meaning: str, label: str, bounds: Sequence[float]
    ) -> Metric:
        family = HistogramMetricFamily(f"onebit_{name}", meaning, labels=[label])
        for (value, part), total in self._under(stem):
            if part == "sum":
                counts = [self._counts.get(f"{stem}:{value}:{bound}", 0) for bound in bounds]
                edges = map(floatToGoString, bounds)
                buckets = list(zip(edges, itertools.accumulate(counts), strict=True))
                family.add_metric([value], buckets, total)
        return family

    def _under(self, stem: str) -> list[tuple[list[str], float]]:
        named = [(name.split(":"), count) for name, count in sorted(self._counts.items())]
        return [(labels, count) for (first, *labels), count in named if first == stem]


def _gauge(name: str, meaning: str, value: float) -> Metric:
    return GaugeMetricFamily(f"onebit_{name}", meaning, value)


def _of_the_api(counts: _Counts) -> Iterator[Metric]:
    yield counts.counter("requests", "requests", "HTTP requests.", ["method", "route", "status"])
    meaning = "Time to answer a request."
    yield counts.histogram("request_seconds", "request_seconds", meaning, "route", _REQUEST_BUCKETS)
    meaning = "Time to solve an inline request."
    yield counts.histogram("solve", "inline_solve_seconds", meaning, "method", SOLVE_BUCKETS)
    meaning = "Lookups of a prepared matrix in the API processes."
    yield counts.counter("cache", "api_cache_lookups", meaning, ["result"])


def _of_the_store(state: Snapshot) -> Iterator[Metric]:
    yield _gauge("workers", "Living workers.", len(state.workers))
    yield _gauge("queue_depth", "Jobs that have not started.", state.queued)
    yield _gauge("jobs_running", "Jobs that have started and not ended.", state.running)
    yield _gauge("queue_age_seconds", "The longest wait for a worker.", state.oldest_wait_seconds)
    yield _gauge("open_frames", "Frames that are collecting.", state.open_frames)

    always = ["jobs:succeeded", "jobs:failed", "jobs:canceled", "cache:hit", "cache:miss"]
    always.append("incomplete")
    counts = _Counts(dict.fromkeys(always, 0.0) | state.counters)
    yield counts.counter("jobs", "jobs", "Ended jobs and frames.", ["status"])
    yield counts.counter(
        "incomplete", "incomplete_frames", "Frames that closed with rows missing.", []
    )
    meaning = "Messages of network servers and brokers that were not stored, or not wholly."
    yield counts.counter("ignored", "ignored_uplinks", meaning, ["code"])
    meaning = "Lookups of a prepared matrix in the workers."
    yield counts.counter("cache", "worker_cache_lookups", meaning, ["result"])
    meaning = "A worker's time in one turn at a job."
    yield counts.histogram("solve", "queued_solve_seconds", meaning, "method", SOLVE_BUCKETS)
