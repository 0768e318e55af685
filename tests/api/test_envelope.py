"""Bodies, routes and headers, apart from what they carry."""

import json

import pytest

from benchmarks.harness import eventually
from tests.support import Sensor, assert_problem, finished, submit

JSON = {"Content-Type": "application/json"}


@pytest.mark.parametrize(
    "body", [b"", b"{", b"{'a': 1}", b'{"id": "\xff"}', b'{"id": "\\ud800"}', b"1" * 5000 + b"x"]
)
def test_a_body_that_is_not_json_gets_400(http, body):
    assert_problem(http.post("/v1/matrices", content=body, headers=JSON), 400, "bad_json")


def test_a_byte_order_mark_and_a_charset_are_accepted(http):
    headers = {"Content-Type": "Application/JSON; charset=utf-8"}
    body = '{"values": [[7, 7]]}'.encode("utf-8-sig")
    assert http.post("/v1/matrices", content=body, headers=headers).json()["columns"] == 2


def test_plain_curl_is_told_which_header_to_add(http):
    headers = {"Content-Type": "application/x-www-form-urlencoded"}
    reply = http.post("/v1/recoveries", content="{}", headers=headers)
    assert_problem(reply, 415, "wrong_content_type", "-H 'Content-Type: application/json'")


def test_a_compressed_body_is_not_misread_as_bits(http):
    headers = {"Content-Type": "application/octet-stream", "Content-Encoding": "gzip"}
    reply = http.post("/v1/matrices/any/recoveries", content=b"x", headers=headers)
    assert_problem(reply, 415, "wrong_content_type", "Content-Encoding")


def test_routing_errors_are_problems_too(http):
    assert_problem(http.get("/v2/matrices"), 404, "route_not_found")
    reply = http.put("/v1/matrices")
    assert_problem(reply, 405, "method_not_allowed")
    assert reply.headers["allow"] == "GET, POST"
    assert_problem(http.get("/v1/jobs/a%20b"), 422, "invalid_input", pointer="/path/id")
    assert_problem(http.get("/v1/jobs?cursor=x"), 422, "invalid_input", pointer="/query/cursor")


def test_health(http):
    assert http.get("/healthz").json() == {"status": "ok"}
    assert http.get("/readyz").json() == {"status": "ready", "workers": 1}


def test_logs_tie_a_request_to_its_job(http, service):
    job_id = submit(http, Sensor.register(http).request(), **{"X-Request-ID": "trace-17"})
    finished(http, job_id)

    def events():
        lines = [json.loads(line) for line in service.output().splitlines() if job_id in line]
        return any(line["event"] == "job_succeeded" for line in lines) and lines

    (request,) = [line for line in eventually(events) if line.get("request_id") == "trace-17"]
    assert (request["route"], request["status"]) == ("/v1/recoveries", 202)


def test_an_unusable_request_id_is_replaced(http):
    reply = http.get("/healthz", headers={"X-Request-ID": 'a" "b'})
    assert reply.headers["x-request-id"].isalnum()
