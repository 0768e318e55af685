"""Schemathesis against a live service: no 500, and no reply that the document does not declare."""

import json
import os
import re
import subprocess
from collections import Counter
from urllib.parse import urlsplit

import pytest

from benchmarks.harness import command_path
from tests.support import ADMIN, KEYS, Sensor, submit

SEED = os.environ.get("FUZZ_SEED", "1")
EXAMPLES = os.environ.get("FUZZ_EXAMPLES", "30")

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
    "max_open_frames": 32,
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


def operations_of(document):
    for path, operations in document["paths"].items():
        for method, operation in operations.items():
            yield method, path, operation


def use_stored_ids(document, ids):
    """Random IDs would all end at a 404. Invalid ones are still tried, as breaches of these."""
    for method, path, operation in operations_of(document):
        for parameter in operation.get("parameters", []):
            if parameter["name"] == "id":
                known = ["spare"] if method == "delete" else ids[path.split("/")[2]]
                parameter["schema"] = {"type": "string", "enum": [*known, "absent"]}
    for name in ("RecoveryRequest", "StreamRequest"):
        fields = document["components"]["schemas"][name]["properties"]
        fields["matrix_id"] = {"type": "string", "enum": [*ids["matrices"], "absent"]}


def use_fitting_bits(document):
    """Random bits seldom fit a matrix, and so would never reach the store or the solver."""
    schemas = document["components"]["schemas"]

    def narrow(name, **fields):
        schemas[name] |= {"properties": fields, "required": list(fields), "examples": []}

    def array(items, least, most):
        return {"type": "array", "items": items, "minItems": least, "maxItems": most}

    bit = {"enum": [1, -1, None]}
    narrow("Measurement", bits=array(bit, ROWS, ROWS), label={"type": "string"})
    narrow("Slice", offset={"enum": [0, ROWS // 2]}, bits=array(bit, ROWS // 2, ROWS // 2))
    narrow("MatrixRequest", values=array(array({"type": "number"}, 3, 3), 1, ROWS))
    for _, _, operation in operations_of(document):
        for parameter in operation.get("parameters", []):
            if parameter["name"] == "Prefer":
                parameter["schema"] = {"type": "string", "enum": ["respond-async", "wait=0"]}


def fuzz(service, document, folder, *options):
    """Fails on any finding. Returns how often each operation succeeded."""
    (folder / "openapi.json").write_text(json.dumps(document))
    command = [command_path("schemathesis"), "run", "openapi.json", "--url", service.url, *options]
    command += ["--header", f"Authorization: Bearer {ADMIN}", "--checks", ",".join(CHECKS)]
    command += ["--seed", SEED, "--max-examples", EXAMPLES, "--max-redirects", "0"]
    command += ["--generation-database", "none", "--suppress-health-check", "all"]
    command += ["--report-har-path", "traffic.har"]
    environment = os.environ | {"no_proxy": "*"}
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr

    successes = [
        f"{entry['request']['method'].lower()} {urlsplit(entry['request']['url']).path}"
        for entry in json.loads((folder / "traffic.har").read_bytes())["log"]["entries"]
        if 200 <= entry["response"]["status"] < 300
    ]
    return Counter(
        operation["operationId"]
        for method, path, operation in operations_of(document)
        for line in successes
        if re.fullmatch(re.sub(r"\{\w+\}", "[^/]+", f"{method} {path}"), line)
    )


@pytest.mark.slow
def test_no_request_gets_a_reply_that_is_not_declared(serve, tmp_path):
    with serve(api_keys=KEYS, **LIMITS) as service, service.client(ADMIN) as http:
        document = http.get("/openapi.json").json()
        use_stored_ids(document, store_records(http))
        wild = fuzz(service, document, tmp_path)
        use_fitting_bits(document)
        posts = ["--include-method", "POST", "--mode", "positive", "--phases", "fuzzing"]
        fitting = fuzz(service, document, tmp_path, *posts)

    assert set(wild + fitting) == {op["operationId"] for _, _, op in operations_of(document)}
    assert min(fitting["recover"], fitting["postSlice"], fitting["createMatrix"]) >= 3, fitting
