"""Clients that are silent, slow or very many."""

import http.client
import json
import resource
import select
import socket
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import psutil
import pytest

from benchmarks.harness import eventually
from tests.support import (
    ADMIN,
    GATEWAY,
    KEYS,
    OTHER_GATEWAY,
    QUEUE_AND_WAIT,
    WAIT,
    Sensor,
    assert_problem,
    endless_request,
)

FRAMES = "/v1/streams/s/frames"
WHOLE_FRAME = {"offset": 0, "packed": "tQ==", "count": 8}


def add_stream(client):
    stream = {"id": "s", "matrix_id": Sensor.register(client, 8, 4).id}
    client.post("/v1/streams", json=stream).raise_for_status()


@pytest.fixture(scope="module")
def impatient(serve):
    settings = {"client_timeout_seconds": 1, "max_long_polls": 4, "max_body_bytes": 300_000}
    with serve(api_keys=KEYS, **settings) as service, service.client(ADMIN) as client:
        add_stream(client)
        yield service


@pytest.fixture
def connect():
    """Opens a connection, and sends some text on it."""
    with ExitStack() as stack:

        def open_one(service, text=""):
            address = ("127.0.0.1", int(service.url.rpartition(":")[2]))
            connection = stack.enter_context(socket.create_connection(address, 60))
            connection.sendall(text.encode())
            return connection

        yield open_one


def head(path, *headers, method="GET", key=ADMIN):
    lines = [f"{method} {path} HTTP/1.1", "Host: localhost", f"Authorization: Bearer {key}"]
    return "\r\n".join([*lines, *headers, "", ""])


def post_head(length, *headers, **key):
    content = "Content-Type: application/json", f"Content-Length: {length}"
    return head("/v1/matrices", *content, *headers, method="POST", **key)


def poll(number, **key):
    return head(f"{FRAMES}/{number}", "Prefer: wait=60", **key)


def answer(connection):
    """The status of the next reply, and its problem's code or else its own status."""
    with http.client.HTTPResponse(connection) as reply:
        reply.begin()
        body = json.loads(reply.read())
    assert reply.headers["x-request-id"]
    return reply.status, body.get("code") or body.get("status")


def answered(connections):
    watch = select.poll()
    for connection in connections:
        watch.register(connection, select.POLLIN)
    ready = {descriptor for descriptor, _ in watch.poll(0)}
    return [connection for connection in connections if connection.fileno() in ready]


def test_silent_and_half_sent_requests_are_closed(impatient, connect):
    silent = connect(impatient)
    halves = [
        connect(impatient, text) for text in ["GET /hea", post_head(9)[:-2], post_head(9) + "{"]
    ]
    second = connect(impatient, head("/healthz"))
    assert answer(second) == (200, "ok")
    second.sendall(b"GET")
    refused = connect(impatient, post_head(9, key="wrong"))
    assert answer(refused) == (401, "unauthorized")
    refused.sendall(b"{")
    held = connect(impatient, head(f"{FRAMES}/0", "Prefer: wait=2"))

    for connection in [*halves, second]:
        assert answer(connection) == (408, "request_timeout")
    for connection in [silent, *halves, second, refused]:
        assert connection.recv(1) == b""
    assert "request_timeout" in impatient.output()
    # Neither a long poll nor the pause between two requests is the client's silence.
    assert answer(held) == (200, "collecting")
    time.sleep(1.6)
    held.sendall(head("/healthz").encode())
    assert answer(held) == (200, "ok")


def test_a_body_may_come_slowly_but_not_in_drops(impatient, connect):
    body = b'{"values": [[1, 7]]}'.ljust(10 * 1024)
    slow, dripping = (connect(impatient, post_head(len(body))) for _ in range(2))
    for step in range(10):
        slow.sendall(body[1024 * step : 1024 * (step + 1)])
        if not answered([dripping]):
            dripping.sendall(b" ")
        time.sleep(0.3)
    assert answered([dripping])
    assert answer(dripping) == (408, "request_timeout")
    assert answer(slow) == (201, None)


def test_a_reply_that_is_never_read_is_given_up(impatient, connect):
    with impatient.client(ADMIN) as client:
        path = f"/v1/matrices/{Sensor.register(client, 1024, 2048, dither=1.0).id}/values"
    connection = connect(impatient, head(path))
    eventually(lambda: "reply_not_read" in impatient.output())
    with http.client.HTTPResponse(connection) as reply:
        reply.begin()
        with pytest.raises((http.client.IncompleteRead, ConnectionError)):
            reply.read()


def test_bodies_past_a_keys_memory_wait_in_a_bounded_line(impatient, connect):
    def send(number):
        body = json.dumps({"values": [[number, 1]]}).ljust(290_000)
        return client.post("/v1/matrices", content=body, headers=headers).status_code

    # The first in line never finishes, so the others are held for longer than a client may pause.
    first = connect(impatient, post_head(290_000) + " " * 250_000)
    headers = {"Content-Type": "application/json"}
    with impatient.client(ADMIN) as client, ThreadPoolExecutor(6) as pool:
        client.get("/v1/jobs")  # By its reply, the first has its place.
        statuses = pool.map(send, range(100, 106))
        for _ in range(6):
            first.sendall(b" " * 1024)
            time.sleep(0.3)
        # Four may wait, as four long polls may.
        assert sorted(statuses) == [201] * 4 + [503] * 2
    assert answer(first) == (408, "request_timeout")


def test_what_is_no_proper_request_is_refused(impatient, connect):
    assert answer(connect(impatient, head("/healthz", "A: " + "a" * 60_000))) == (200, "ok")
    for text in [head("/healthz", "A: " + "a" * 70_000), "GET /" + "a" * 70_000]:
        assert answer(connect(impatient, text)) == (431, "headers_too_large")
    assert answer(connect(impatient, "hello\r\n\r\n")) == (400, "bad_http")
    assert answer(connect(impatient, post_head("0" * 5000 + "2") + "{}")) == (422, "invalid_input")


def test_pipelined_requests_are_answered_up_to_a_bound(impatient, connect):
    with connect(impatient, head("/healthz") * 200).makefile("rb") as replies:
        text = replies.read()
    assert (text.count(b"HTTP/1.1 200"), text.count(b"connection: close")) == (128, 1)


def test_long_polls_are_shed_and_shared_among_keys(impatient, connect):
    polls = [connect(impatient, poll(1, key=GATEWAY)) for _ in range(5)]
    (shed,) = eventually(lambda: answered(polls))
    assert answer(shed) == (503, "too_many_long_polls")
    polls.remove(shed)
    with impatient.client(GATEWAY) as gateway, impatient.client(ADMIN) as admin:
        reply = gateway.get(FRAMES, headers=WAIT)
        assert_problem(reply, 503, "too_many_long_polls", "ONEBIT_MAX_LONG_POLLS = 4")
        assert "too_many_long_polls" in impatient.output()
        # Work that is accepted is answered as such, only without the wait.
        reply = gateway.post("/v1/recoveries", json=endless_request(admin), headers=QUEUE_AND_WAIT)
        assert reply.status_code == 202
        gateway.post(f"{reply.headers['location']}/cancel")
        assert gateway.get(reply.headers["location"], headers=WAIT).json()["status"] == "canceled"
        reply = gateway.post(f"{FRAMES}/1/bits", json={"offset": 0, "bits": [1]}, headers=WAIT)
        assert reply.json()["received"] == 1

        other = connect(impatient, poll(1, key=OTHER_GATEWAY))
        (early,) = eventually(lambda: answered(polls))
        assert answer(early) == (200, "collecting")
        polls.remove(early)
        # A client that leaves frees its place.
        polls.pop().close()
        short = {"Prefer": "wait=1"}
        eventually(lambda: gateway.get(f"{FRAMES}/2", headers=short).is_success, 10)
        gateway.post(f"{FRAMES}/1/bits", json=WHOLE_FRAME).raise_for_status()
    assert [answer(each) for each in [*polls, other]] == [(200, "succeeded")] * 3


def limit_open_files(service, soft, hard):
    """The next API process inherits the supervisor's limits."""
    psutil.Process(service.process.pid).rlimit(resource.RLIMIT_NOFILE, (soft, hard))
    (api,) = service.children("api")
    api.kill()
    with service.client() as client:
        eventually(lambda: client.get("/healthz").is_success, 120)
        add_stream(client)


def hold_and_finish(service, connect, count, held):
    polls = [connect(service, poll(1)) for _ in range(count)]
    eventually(lambda: len(answered(polls)) >= count - held, 60)
    shed = set(answered(polls))
    assert {answer(connection)[0] for connection in shed} == {503}
    assert len(shed) == count - held
    with service.client() as client:
        client.post(f"{FRAMES}/1/bits", json=WHOLE_FRAME).raise_for_status()
    assert {answer(each) for each in polls if each not in shed} == {(200, "succeeded")}


def test_with_few_open_files_the_excess_gets_503_and_none_is_reset(serve, connect):
    with serve() as service:
        limit_open_files(service, 64, 256)
        assert "holds 112 long polls" in service.output()
        # Each of these takes a second file, to read the script from.
        unread = [connect(service, head("/docs/static/swagger-ui-bundle.js")) for _ in range(100)]
        eventually(lambda: len(answered(unread)) == 100)
        silent = [connect(service) for _ in range(200)]
        hold_and_finish(service, connect, 400, 112)
        assert answer(silent[0]) == (503, "too_many_connections")
        assert "too_many_connections" in service.output()
        assert "reply_not_read" in service.output()


@pytest.mark.slow
def test_ten_thousand_long_polls_are_held_under_the_usual_soft_limit(serve, connect):
    _, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (hard, hard))
    with serve() as service:
        limit_open_files(service, 1024, hard)
        hold_and_finish(service, connect, 10_200, 10_000)
