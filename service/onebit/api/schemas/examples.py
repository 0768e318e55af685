"""One small recovery, told consistently through the API documentation and the start banner.

The signal is 0.8 at index 3 and -0.6 at index 11.
"""

from typing import Any

_TIME = "2026-01-15T09:30:00.125Z"

GENERATE: dict[str, Any] = {"kind": "gaussian", "rows": 64, "columns": 16, "seed": 7}
MATRIX_REQUEST: dict[str, Any] = {"id": "example", "generate": GENERATE}
MATRIX: dict[str, Any] = {
    "id": "example",
    "rows": 64,
    "columns": 16,
    "basis": None,
    "has_thresholds": False,
    "sha256": "0ed5636ab406d0aee231631b3d5be05f32d8b13e09efea85bfae6f1a309b47b0",
    "generate": {**GENERATE, "dither": None},
    "created_at": _TIME,
    "examples": None,
    "nonnegative": False,
    "names": None,
    "antennas": None,
    "field": None,
    "files": None,
}
LEFT_OUT: dict[str, Any] = {"axis": "column", "number": 1, "text": "Time (s)", "reason": "an axis"}
FILE_REPORT: dict[str, Any] = {
    "role": "matrix",
    "name": "roof.csv",
    "variable": None,
    "left_out": [LEFT_OUT],
    "left_out_count": 1,
    "warnings": [],
}
ANTENNAS: dict[str, Any] = {"positions": [[0, 0], [0.5, 0], [1, 0], [1.5, 0]], "snapshots": 32}
FIELD: dict[str, Any] = {
    "positions": [[10, 10], [90, 20], [50, 50], [20, 80]],
    "thresholds": [1, 1, 2, 1],
    "area": [0, 0, 100, 100],
    "radius": 20,
}
SOURCE: dict[str, Any] = {"position": [-12.4], "deviation": [0.3], "strength": 1.0}
MATRIX_UPLOAD: dict[str, Any] = {
    "id": "roof",
    "file": "1,0.5\n-1,2\n0.25,-1\n",
    "thresholds": "0.1\n-0.2\n0.3\n",
}

OPTIONS: dict[str, Any] = {"dense": False}
MEASUREMENT: dict[str, Any] = {"packed": "CKfH4apKBTA=", "label": "node-7"}
# A second signal, on 4, 6 and 11. Its packed bytes are all ASCII, so JSON can show them.
RAW_BYTES = "0UGud5NY"
RECOVERY_REQUEST: dict[str, Any] = {
    "matrix_id": "example",
    "measurements": [MEASUREMENT],
    "options": OPTIONS,
}
RECOVERY: dict[str, Any] = {
    "label": "node-7",
    "signal": None,
    "support": [3, 11],
    "values": [0.8, -0.6],
    "scale": "unit",
    "consistency": 1.0,
    "method": "logsum",
    "lam": 0.5,
    "iterations": 12,
    "converged": True,
    "flip_rate": 0.0,
    "probabilities": None,
    "warnings": [],
    "deviations": None,
    "names": None,
    "sources": None,
}
PROGRESS: dict[str, Any] = {"done": 1, "total": 1}
JOB_ERROR: dict[str, Any] = {"code": "time_limit", "detail": "The job reached its time limit."}
JOB: dict[str, Any] = {
    "id": "9f1c2e6b7a8d4c3e9b0a1d2c3e4f5a6b",
    "status": "succeeded",
    "matrix_id": "example",
    "owner": "north",
    "progress": PROGRESS,
    "results": [RECOVERY],
    "error": None,
    "created_at": _TIME,
    "started_at": _TIME,
    "finished_at": _TIME,
}

STREAM_REQUEST: dict[str, Any] = {
    "id": "field",
    "matrix_id": "example",
    "options": OPTIONS,
    "deadline_seconds": 5,
    "min_fraction": 0.5,
}
STREAM: dict[str, Any] = {
    **STREAM_REQUEST,
    "options": {
        "method": "logsum",
        "lam": "auto",
        "sparsity": None,
        "tol": None,
        "max_iterations": None,
        **OPTIONS,
    },
    "track": False,
    "period_seconds": None,
    "created_at": _TIME,
}
SLICE: dict[str, Any] = {"offset": 0, "packed": MEASUREMENT["packed"], "count": 64}
FRAME: dict[str, Any] = {
    "number": 1,
    "status": "succeeded",
    "received": 64,
    "expected": 64,
    "result": {**RECOVERY, "label": None},
    "error": None,
    "next_thresholds": None,
    "stream_id": STREAM["id"],
    "opened_at": _TIME,
    "finished_at": _TIME,
    "missing": [],
}
PACKETS = "\x02\x00\x08A\x02\x08\x08b"
EVENT: dict[str, Any] = {
    "end_device_ids": {"device_id": "node-7"},
    "received_at": _TIME,
    "uplink_message": {"f_port": 1, "frm_payload": "AhAIWg=="},
}
REFUSAL: dict[str, Any] = {
    "index": 2,
    "frame": 7,
    "code": "bad_packet",
    "detail": "The packet's count is 0. Send at least one bit.",
    "retry": False,
}
IGNORED: dict[str, Any] = {
    "time": _TIME,
    "device": "node-7",
    "code": "not_an_uplink",
    "detail": "This event is not an uplink.",
}

METRICS = "# TYPE onebit_workers gauge\nonebit_workers 2.0\n"
WORKER: dict[str, Any] = {"name": "rack-2:4711", "job_id": None}
STATUS: dict[str, Any] = {
    "workers": [WORKER],
    "queued": 0,
    "running": 0,
    "oldest_wait_seconds": 0.0,
    "open_frames": 2,
}

FIELD_ERROR: dict[str, Any] = {
    "pointer": "/measurements/0/bits",
    "detail": "Got 63 bits, but the matrix has 64 rows.",
}
PROBLEM: dict[str, Any] = {
    "type": "about:blank",
    "title": "Unprocessable Entity",
    "status": 422,
    "code": "wrong_bit_count",
    "detail": FIELD_ERROR["detail"],
    "errors": [FIELD_ERROR],
}
