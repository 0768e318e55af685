"""A finished frame as the JSON that Telegraf, Node-RED, Grafana and Home Assistant read best.

Such programs take top-level keys for fields, flatten lists by position, and need a time.
"""

from typing import Any

import orjson

from onebit.work.records import Chunks, FrameRecord, as_time

_YEAR_2000 = 946_684_800_000


def flat_frame(frame: FrameRecord) -> bytes:
    """It may read from the store."""
    job = frame.job
    assert job is not None
    result: dict[str, Any] = {}
    if isinstance(job.results, Chunks):
        result = orjson.loads(b"".join(job.results.read()))
    elif job.results:
        result = orjson.loads(b",".join(job.results))
    result.pop("label", None)
    warnings = result.pop("warnings", [])
    fields = {
        "stream_id": frame.stream.id,
        "number": frame.number,
        "status": job.status,
        "time": as_time(_measured_at(frame)),
        "finished_at": as_time(job.finished_at),
        "received": frame.received,
        "expected": frame.stream.rows,
        "missing": [{"offset": offset, "count": count} for offset, count in frame.missing or ()],
        "error": job.error_code,
        "warning_count": len(warnings),
        "warning": " ".join(warnings) or job.error_detail,
        **result,
        "readings": _readings(result),
        "next_thresholds": orjson.Fragment(job.next_thresholds or "null"),
    }
    return orjson.dumps(fields, option=orjson.OPT_UTC_Z)


def _measured_at(frame: FrameRecord) -> int | None:
    """The start of its period, if its number can be that of one. Else when it opened."""
    start = round(1000 * frame.number * (frame.stream.period_seconds or 0))
    return start if _YEAR_2000 < start <= (frame.opened_at or 0) else frame.opened_at


def _readings(result: dict[str, Any]) -> dict[str, float]:
    """The nonzero values by name, or by index, since a place in `values` means nothing alone."""
    keys = result.get("names") or map(str, result.get("support", ()))
    return dict(zip(keys, result.get("values", ()), strict=True))
