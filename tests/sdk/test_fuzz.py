"""Schemathesis against a live service: no 500, and no reply that the document does not declare."""

import json
import os
import re
import subprocess
from urllib.parse import urlsplit

import pytest

from benchmarks.harness import command_path
from tests.support import ADMIN, KEYS, Sensor, submit

SEED = os.environ.get("FUZZ_SEED", "1")
EXAMPLES = os.environ.get("FUZZ_EXAMPLES", "25")

CHECKS = [
    "not_a_server_error",
    "status_code_conformance",
    "content_type_conformance",
    "response_headers_conformance",
    "response_schema_conformance",
]
LIMITS = {
    "max_body_bytes": 20_000,
    "max_upload_bytes": 20_000,
    "max_matrix_entries": 4096,
    "max_vectors": 16,
    "max_iterations": 1000,
    "max_job_seconds": 5,
    "max_open_frames": 8,
    "max_queue_depth": 50,
}
ROWS = 8
# Streams on these keep the fuzzer from deleting them.
MATRICES = {"plain": {}, "dithered": {"dither": 1.0}, "smooth": {"basis": "dct"}}


def store_records(http):
    """The IDs that exist, by the part of a path that comes before them."""
    jobs = []
    for name, fields in MATRICES.items():
        sensor = Sensor.register(http, ROWS, 4, id=name, **fields)
        stream = {"id": name, "matrix_id": name, "deadline_seconds": 0.5}
        http.post("/v1/streams", json=stream).raise_for_status()
        jobs.append(submit(http, sensor.request()))
    Sensor.register(http, ROWS, 4, id="spare")
    http.post("/v1/streams", json={"id": "spare", "matrix_id": "plain"}).raise_for_status()
    return {"matrices": list(MATRICES), "streams": list(MATRICES), "jobs": jobs}


def steer(document, ids):
    """Offer real IDs and bits beside random ones, which would end at a 404 or 422.

    Only what is sent changes. Replies are checked against the document as it was.
    """

    def also(holder, key, **likely):
        holder[key] = {"anyOf": [likely, holder[key]]}

    for path, operations in document["paths"].items():
        for method, operation in operations.items():
            for parameter in operation.get("parameters", []):
                if parameter["name"] == "id" and method == "delete":
                    parameter["schema"] = {"type": "string", "pattern": "^spare[0-9]?$"}
                elif parameter["name"] == "id":
                    also(parameter, "schema", type="string", enum=ids[path.split("/")[2]])
                elif parameter["name"] == "Prefer":
                    also(parameter, "schema", type="string", enum=["respond-async"])

    schemas = document["components"]["schemas"]
    for name in ("RecoveryRequest", "StreamRequest"):
        also(schemas[name]["properties"], "matrix_id", type="string", enum=ids["matrices"])
    bits = {"type": "array", "items": {"enum": [1, -1, None]}, "maxItems": ROWS}
    for name, fields in {
        "Measurement": {"bits": bits | {"minItems": ROWS}},
        "Slice": {"offset": {"enum": [0, ROWS // 2]}, "bits": bits},
    }.items():
        likely = {"properties": fields, "required": list(fields), "additionalProperties": False}
        also(schemas, name, type="object", **likely)


@pytest.mark.slow
def test_no_request_gets_a_reply_that_is_not_declared(serve, tmp_path):
    with serve(api_keys=KEYS, **LIMITS) as service, service.client(ADMIN) as http:
        document = http.get("/openapi.json").json()
        steer(document, store_records(http))
        (tmp_path / "openapi.json").write_text(json.dumps(document))
        command = [command_path("schemathesis"), "run", "openapi.json", "--url", service.url]
        command += ["--header", f"Authorization: Bearer {ADMIN}", "--checks", ",".join(CHECKS)]
        command += ["--seed", SEED, "--max-examples", EXAMPLES, "--max-redirects", "0"]
        command += ["--generation-database", "none", "--suppress-health-check", "all"]
        command += ["--report-har-path", "traffic.har", "--output-sanitize", "false"]
        environment = os.environ | {"no_proxy": "*"}
        done = subprocess.run(
            command, cwd=tmp_path, env=environment, capture_output=True, text=True
        )
        assert done.returncode == 0, done.stdout + done.stderr

    traffic = json.loads((tmp_path / "traffic.har").read_bytes())["log"]["entries"]
    successes = {
        f"{entry['request']['method'].lower()} {urlsplit(entry['request']['url']).path}"
        for entry in traffic
        if 200 <= entry["response"]["status"] < 300
    }
    for path, operations in document["paths"].items():
        for method in operations:
            pattern = re.sub(r"\{\w+\}", "[^/]+", f"{method} {path}")
            assert any(re.fullmatch(pattern, line) for line in successes), f"{method} {path}"
