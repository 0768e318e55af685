"""Keys from a file: their limits, their shares, and changes while the service runs."""

import re
import signal

import pytest

from benchmarks.harness import Workers, eventually
from tests.support import ADMIN, QUEUE, WAIT, Sensor, assert_problem, finished, submit

FILE = """\
# Written on Windows.
north:gateway:north-s3cret
south:gateway:south-#s3cret  # A secret may hold that sign.
roof:gateway:roof-s3cret stream=roof stream=future\tmatrix=lab
"""
SECRETS = {"north": "north-s3cret", "south": "south-#s3cret", "roof": "roof-s3cret", "ops": ADMIN}


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    path = tmp_path_factory.mktemp("keys") / "keys"
    path.write_text(FILE, encoding="utf-8-sig", newline="\r\n")
    return path


@pytest.fixture(scope="module")
def shared(serve, file):
    """It has no workers, so jobs stay queued."""
    limits = {"max_queue_depth": 16, "max_open_frames": 12, "workers": 0, "api_processes": 2}
    with serve(api_keys=f"ops:admin:{ADMIN}", api_keys_file=file, **limits) as service:
        yield service
        assert "s3cret" not in service.output()


@pytest.fixture
def keys(shared):
    """A client for each key. Streams and unfinished jobs last for one test."""
    clients = {name: shared.client(secret) for name, secret in SECRETS.items()}
    admin = clients["ops"]
    for name in ("lab", "roof", "yard"):
        Sensor.register(admin, id=name)
    for name in ("roof", "yard"):
        stream = {"id": name, "matrix_id": name, "deadline_seconds": 600}
        admin.post("/v1/streams", json=stream).raise_for_status()
    yield clients
    for name in ("roof", "yard"):
        admin.delete(f"/v1/streams/{name}")
    for job in listed(admin, "jobs?status=queued"):
        admin.post(f"/v1/jobs/{job}/cancel")
    for client in clients.values():
        client.close()


def listed(http, path):
    return [item["id"] for item in http.get(f"/v1/{path}").json()["items"]]


def recover(http, matrix="lab", headers=QUEUE):
    body = {"matrix_id": matrix, "measurements": [{"bits": [1, -1] * 60}]}
    return http.post("/v1/recoveries", json=body, headers=headers)


def post_slice(http, stream, number, offset=0, count=1):
    body = {"offset": offset, "bits": [1] * count}
    return http.post(f"/v1/streams/{stream}/frames/{number}/bits", json=body)


def until_refused(send):
    """How many requests were accepted, and the reply to the next."""
    return next((n, reply) for n in range(100) if (reply := send(n)).is_error)


def test_every_route_keeps_a_limited_key_to_what_it_names(keys):
    bodies = {
        "application/json": {"json": {"offset": 0, "bits": [1]}},
        "application/octet-stream": {"content": bytes(15)},
    }
    for path, operations in keys["ops"].get("/openapi.json").json()["paths"].items():
        if not re.match(r"/v1/(matrices|streams)/\{id\}", path):
            continue
        for method, operation in operations.items():
            form = next(iter(operation.get("requestBody", {}).get("content", {})), "")
            for other in ("yard", "absent"):
                url, headers = path.format(id=other, number=1), {"Content-Type": form}
                reply = keys["roof"].request(method, url, headers=headers, **bodies.get(form, {}))
                assert_problem(reply, 403, "forbidden", "'roof'")
    assert_problem(recover(keys["roof"], "yard"), 403, "forbidden", "matrix=yard")
    assert keys["ops"].get("/v1/streams/yard/frames/1").json()["received"] == 0
    assert post_slice(keys["north"], "yard", 1).is_success


def test_a_limited_key_uses_what_it_names_and_reads_the_matrix_of_its_stream(keys):
    roof = keys["roof"]
    assert post_slice(roof, "roof", 1).json()["received"] == 1
    assert recover(roof, headers={}).json()["owner"] == "roof"
    assert roof.get("/v1/matrices/roof/values").is_success
    assert_problem(recover(roof, "roof"), 403, "forbidden")
    assert_problem(roof.get("/v1/streams/future"), 404, "stream_not_found")

    assert listed(roof, "streams") == ["roof"]
    assert listed(keys["north"], "streams") == ["roof", "yard"]
    first = roof.get("/v1/matrices?limit=1").json()
    rest = roof.get("/v1/matrices", params={"limit": 1, "cursor": first["next_cursor"]}).json()
    assert [matrix["id"] for matrix in first["items"] + rest["items"]] == ["lab", "roof"]
    assert rest["next_cursor"] is None


def test_no_key_fills_the_queue(keys):
    accepted, refusal = until_refused(lambda _: recover(keys["north"]))
    assert accepted == 8
    assert_problem(refusal, 429, "queue_full", "'north'", "share", "ONEBIT_MAX_QUEUE_DEPTH")
    assert_problem(post_slice(keys["north"], "yard", 1), 429, "queue_full", "share")
    assert until_refused(lambda n: post_slice(keys["south"], "yard", n, count=120))[0] == 4
    assert_problem(recover(keys["south"]), 429, "queue_full", "share")
    assert recover(keys["roof"]).status_code == 202

    for job in listed(keys["north"], "jobs?status=queued")[:3]:
        keys["north"].post(f"/v1/jobs/{job}/cancel")
    assert recover(keys["north"]).status_code == 202


def test_no_key_takes_all_open_frames_or_fills_the_queue_by_completing_them(shared, keys):
    north, south = keys["north"], keys["south"]
    keys["ops"].post("/v1/streams", json={"id": "third", "matrix_id": "lab"})
    streams = ("roof", "yard", "third")
    for stream in streams:
        opened, refusal = until_refused(lambda n, stream=stream: post_slice(north, stream, n))
        assert opened == 6
    assert_problem(refusal, 429, "too_many_open_frames", "'north'", "ONEBIT_MAX_OPEN_FRAMES")
    assert post_slice(south, "yard", 6).is_success
    assert post_slice(north, "yard", 6, offset=1).json()["received"] == 2

    for stream in streams:
        for number in range(6):
            assert post_slice(north, stream, number, count=120).json()["status"] == "queued"
    assert_problem(recover(north), 429, "queue_full")
    assert recover(south).status_code == 202
    keys["ops"].delete("/v1/streams/third")
    keys["ops"].delete("/v1/streams/roof")
    with shared.redis() as redis:
        assert redis.keys("onebit:stream:*:open:north") == []


def test_admins_see_who_owns_a_job_and_no_gateway_owns_a_frame(keys):
    north, admin = keys["north"], keys["ops"]
    job, _ = (recover(keys[name]).json()["id"] for name in ("north", "south"))
    post_slice(north, "yard", 1)
    post_slice(keys["south"], "yard", 1, count=120)
    jobs = admin.get("/v1/jobs?status=queued").json()["items"]
    assert [job["owner"] for job in jobs] == ["north", "south", "north"]
    frame = jobs[0]["id"]
    assert listed(admin, "jobs?status=queued&owner=north") == [frame, job]
    assert listed(north, "jobs?status=queued&owner=north") == [job]
    assert_problem(north.get("/v1/jobs?owner=south"), 403, "forbidden")
    assert_problem(north.post(f"/v1/jobs/{frame}/cancel"), 404, "job_not_found")


def test_a_backlog_does_not_hold_up_other_keys(shared, keys, tmp_path):
    body = Sensor.register(keys["ops"], 500, 1000).request(8, dense=False)
    backlog = [submit(keys["north"], body) for _ in range(8)]
    late = recover(keys["south"]).json()["id"]
    post_slice(keys["roof"], "roof", 1, count=120)
    with Workers(tmp_path, shared.redis_url) as workers:
        assert keys["roof"].get("/v1/streams/roof/frames/1", headers=WAIT).json()["result"]
        for job in [*backlog, late]:
            assert finished(keys["ops"], job)["status"] == "succeeded"
    started = re.findall(r'"job_started".*"job_id":"([\w-]+)"', workers.output())
    assert started[0] == backlog[0]
    assert late in started[1:3]
    assert not set(backlog) & set(started[1:3])
    with shared.redis() as redis:
        assert redis.keys("onebit:waiting*") == []


def test_keys_change_with_no_restart(shared, keys, file):
    def status(secret, path="/v1/jobs"):
        with shared.client(secret) as http:
            return http.get(path).status_code

    def logged_by_both(event, action):
        before = shared.output().count(f'"{event}"')
        action()
        eventually(lambda: shared.output().count(f'"{event}"') == before + 2)

    def write(text, event="keys_loaded"):
        logged_by_both(event, lambda: file.write_text(text))

    write("east:gateway:east-s3cret\nsouth:gateway:south-#s3cret stream=roof")
    assert (status("east-s3cret"), status("north-s3cret")) == (200, 401)
    assert status("south-#s3cret", "/v1/streams/yard") == 403

    family = shared.children()
    logged_by_both("keys_loaded", lambda: shared.process.send_signal(signal.SIGHUP))
    assert shared.children() == family

    write("\nwest:gateway:west-s3cret streams=roof", "keys_not_loaded")
    assert "Line 2 of the keys file" in shared.output()
    logged_by_both("keys_not_loaded", file.unlink)
    assert "onebit_keys_loaded 0" in keys["ops"].get("/metrics").text
    assert (status("east-s3cret"), status("west-s3cret")) == (200, 401)

    # Processes that start now have no earlier keys to go on with.
    for process in shared.children("api"):
        process.kill()
    with shared.client("east-s3cret") as http:
        for path in ("/v1/jobs", "/readyz"):
            assert_problem(http.get(path), 503, "keys_unavailable", "ONEBIT_API_KEYS_FILE")
    assert status(ADMIN) == 200

    file.write_text("")
    eventually(lambda: status("east-s3cret") == 401)
    assert status(None) == 401
    file.write_text(FILE)
    eventually(lambda: status("north-s3cret") == 200)
    assert eventually(lambda: "onebit_keys_loaded 1" in keys["ops"].get("/metrics").text)
