"""An external Redis that is down, hung or full, under a service that stays up."""

import io
import socket

import numpy as np
import psutil
import pytest

from benchmarks.harness import eventually
from tests.support import QUEUE, WAIT, Sensor, assert_problem, finished, submit


@pytest.fixture(scope="module")
def external(serve, redis_server):
    with serve(redis_url=redis_server.url, redis_timeout_seconds=1) as service:
        yield service
        assert "process_restarted" not in service.output()


@pytest.fixture
def client(external):
    with external.client() as http:
        eventually(lambda: http.get("/readyz").is_success)
        yield http


def test_while_redis_is_down_replies_say_so_and_nothing_is_lost(redis_server, client, long_job):
    job = long_job(client)
    body = job.sensor.request()
    redis_server.kill()
    for reply in [
        client.post("/v1/recoveries", json=body),
        client.post("/v1/recoveries", json=body, headers=QUEUE),
        client.get(f"/v1/jobs/{job.id}", headers=WAIT),
        client.get("/readyz"),
    ]:
        assert_problem(reply, 503, "redis_unavailable", "cannot be reached")
    assert client.get("/healthz").status_code == 200
    assert "onebit_redis_up 0" in client.get("/metrics").text

    redis_server.start()
    job.assert_finishes_right()
    assert finished(client, submit(client, body))["status"] == "succeeded"


def test_a_hung_redis_is_reported(redis_server, client):
    sensor, process = Sensor.register(client), psutil.Process(redis_server.process.pid)
    process.suspend()
    try:
        reply = client.post("/v1/recoveries", json=sensor.request())
        assert_problem(reply, 503, "redis_unavailable", "did not answer")
    finally:
        process.resume()
    eventually(lambda: client.post("/v1/recoveries", json=sensor.request()).is_success)


def test_a_full_redis_refuses_new_work_and_keeps_the_old(external, client, long_job):
    spare = Sensor.register(client, id="spare")
    job = long_job(client)
    body = job.sensor.request()
    with external.redis() as redis:
        redis.config_set("maxmemory", 1)
        try:
            for reply in [
                client.post("/v1/recoveries", json=body, headers=QUEUE),
                client.post("/v1/matrices", json={"values": [[1, 2, 3]]}),
                client.get("/readyz"),
            ]:
                assert_problem(reply, 503, "redis_full", "maxmemory")
            assert client.post("/v1/recoveries", json=spare.request()).status_code == 200
            assert job.read()["status"] == "running"
            assert client.get("/v1/jobs").status_code == client.get("/v1/status").status_code == 200
            assert client.delete(f"/v1/matrices/{spare.id}").status_code == 204
        finally:
            redis.config_set("maxmemory", 0)
        job.assert_finishes_right()

        redis.config_set("maxmemory", 1)
        try:
            external.await_output("worker_waiting.*full")
        finally:
            redis.config_set("maxmemory", 0)
    assert finished(client, submit(client, body))["status"] == "succeeded"


def test_a_matrix_that_fits_only_in_part_leaves_nothing(external, client):
    recipe = {"kind": "rademacher", "rows": 2000, "columns": 2000, "seed": 1}
    with external.redis() as redis:
        before = set(redis.keys("onebit:values:*"))
        redis.config_set("maxmemory", redis.info("memory")["used_memory"] + 16_000_000)
        try:
            reply = client.post("/v1/matrices", json={"id": "big", "generate": recipe})
        finally:
            redis.config_set("maxmemory", 0)
        assert_problem(reply, 503, "redis_full")
        assert set(redis.keys("onebit:values:*")) == before
    assert client.get("/v1/matrices/big").status_code == 404


def test_an_upload_cut_halfway_leaves_nothing(external, client):
    file = io.BytesIO()
    np.save(file, np.ones((1000, 1000)))
    request = client.build_request(
        "POST", "/v1/matrices/upload", data={"id": "cut"}, files={"file": file.getvalue()}
    )
    head = "".join(f"{name}: {value}\r\n" for name, value in request.headers.items())
    with external.redis() as redis:
        before = set(redis.keys("onebit:values:*"))
        with socket.create_connection(("127.0.0.1", request.url.port)) as raw:
            raw.sendall(f"POST /v1/matrices/upload HTTP/1.1\r\n{head}\r\n".encode())
            raw.sendall(request.read()[:4_000_000])
        external.await_output('"route":"/v1/matrices/upload","status":400')
        assert set(redis.keys("onebit:values:*")) == before
    assert client.get("/v1/matrices/cut").status_code == 404
