"""The embedded server on a disk that fills up, loses power, or is cleaned."""

import io
import re
import shutil
import time

import h5py
import numpy as np
import psutil
import pytest

from benchmarks.harness import Service, eventually
from tests.support import QUEUE, Sensor, assert_problem, finished, refusal, submit

# Too long for the path of a socket, which then has a link in the temporary folder.
DATA = "data" * 30


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("disk")


@pytest.fixture(scope="module")
def temporary(tmp_path_factory):
    return tmp_path_factory.mktemp("t")


@pytest.fixture(scope="module")
def embedded(folder, temporary):
    service = Service(folder, data_dir=DATA, redis_maxmemory="24MB")
    service.environment["TMPDIR"] = str(temporary)
    with service:
        yield service


@pytest.fixture
def client(embedded):
    with embedded.client() as http:
        yield http
    assert "Traceback" not in embedded.output()


def appended_file(folder):
    (file,) = (folder / DATA / "appendonlydir").glob("*.incr.aof")
    return file


def last_original(service, folder):
    """The bytes of the copy that the latest repair names in the log."""
    return (folder / DATA / re.findall('"original":"(.*?)"', service.output())[-1]).read_bytes()


def register(http, rows):
    recipe = {"kind": "rademacher", "rows": rows, "columns": 1000, "seed": 1}
    return http.post("/v1/matrices", json={"generate": recipe})


def test_a_cleaner_takes_the_temporary_folder(embedded, client, temporary):
    sensor, file = Sensor.register(client), io.BytesIO()
    with h5py.File(file, "w") as content:
        content["a"] = np.random.default_rng(0).normal(size=(400, 400))
    launcher = psutil.Process(embedded.process.pid)
    launcher.suspend()  # Or it would put things back before they have all gone.
    try:
        eventually(lambda: launcher.status() == psutil.STATUS_STOPPED)
        shutil.rmtree(temporary)
        assert client.post("/v1/recoveries", json=sensor.request()).json()["status"] == "succeeded"
        assert 'inline_solve_seconds_count{method="logsum"} 1.0' in client.get("/metrics").text
    finally:
        launcher.resume()
    eventually(lambda: list(temporary.glob("onebit-*/redis.sock")))
    assert client.post("/v1/matrices/upload", files={"file": file.getvalue()}).status_code == 201

    # A new process makes new connections, and goes on from the old one's counts.
    embedded.children("api")[0].kill()
    eventually(lambda: client.get("/readyz").is_success)
    assert 'inline_solve_seconds_count{method="logsum"} 1.0' in client.get("/metrics").text


@pytest.mark.skipif(not psutil.LINUX, reason="It limits processes that are already running")
def test_a_full_disk_is_named_until_there_is_room(embedded, client, folder):
    body = Sensor.register(client).request()
    job = finished(client, submit(client, body))
    launcher = psutil.Process(embedded.process.pid)
    unlimited = launcher.rlimit(psutil.RLIMIT_FSIZE)
    limit = appended_file(folder).stat().st_size + 100_000
    for process in [launcher, *embedded.children("redis")]:
        process.rlimit(psutil.RLIMIT_FSIZE, (limit, unlimited[1]))
    try:
        eventually(lambda: "full disk" in client.get("/readyz").text)
        assert "redis_stopped" not in embedded.output()
        assert_problem(register(client, 500), 503, "redis_unavailable", "disk", "full")
        # Longer than a restart takes, after which the server would pass for ready.
        for _ in range(15):
            assert_problem(client.get("/readyz"), 503, "redis_unavailable", "full disk", "ulimit")
            time.sleep(0.1)
        assert_problem(client.post("/v1/recoveries", json=body), 503, "redis_unavailable", "disk")
    finally:
        launcher.rlimit(psutil.RLIMIT_FSIZE, unlimited)
    eventually(lambda: client.get("/readyz").is_success)
    assert finished(client, job["id"]) == job
    assert finished(client, submit(client, body))["results"] == job["results"]


def test_maxmemory_holds(client):
    assert_problem(register(client, 4000), 503, "redis_full", "maxmemory")
    body = Sensor.register(client).request()
    assert eventually(lambda: client.post("/v1/recoveries", json=body, headers=QUEUE).is_success)


TORN_WRITE = (
    b"*1\r\n$5\r\nMULTI\r\n*2\r\n$3\r\nDEL\r\n$15\r\nonebit:matrices\r\n*1\r\n$4\r\nEXEC\r\n"
)


@pytest.mark.parametrize("kept", [0, TORN_WRITE.rindex(b"*") + 1, len(TORN_WRITE) - 1])
def test_a_tail_of_zeros_is_cut_when_the_server_restarts(embedded, client, folder, kept):
    job = finished(client, submit(client, Sensor.register(client).request()))
    (server,), file = embedded.children("redis"), appended_file(folder)
    server.suspend()
    eventually(lambda: server.status() == psutil.STATUS_STOPPED)
    damaged = file.read_bytes() + TORN_WRITE[:kept] + bytes(2**21)
    file.write_bytes(damaged)
    server.kill()

    assert finished(client, job["id"]) == job
    assert client.get(f"/v1/matrices/{job['matrix_id']}").is_success
    assert last_original(embedded, folder) == damaged


def test_a_start_repairs_the_tail_and_leaves_other_damage_alone(embedded, client, folder):
    job = finished(client, submit(client, Sensor.register(client).request()))
    embedded.kill()
    file = appended_file(folder)
    whole = file.read_bytes()

    holed = whole + bytes(4096) + TORN_WRITE
    file.write_bytes(holed)
    code, line = refusal(folder, "onebit", "serve", data_dir=DATA)
    assert (code, "damaged" in line, "backup" in line) == (1, True, True), line
    assert file.read_bytes() == holed

    file.write_bytes(whole + bytes(4096))
    embedded.start()
    assert finished(client, job["id"]) == job
    assert last_original(embedded, folder) == whole + bytes(4096)
