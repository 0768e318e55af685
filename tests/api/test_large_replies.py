"""Large replies come from the store a piece at a time, and pages are bounded by size."""

import json

import httpx
import numpy as np
import pytest

from benchmarks.harness import eventually
from onebit import SensingMatrix, recover
from tests.support import QUEUE_AND_WAIT, WAIT, assert_problem

BITS = [1, -1, 1, 1, -1, 1, -1, 1]
OPTIONS = {"method": "biht", "sparsity": 2, "max_iterations": 2}
PAGE_BYTES = 2**22


def register(http, name, kind, columns):
    """A matrix and its stream. In a basis, each sample of a result takes about 21 bytes."""
    recipe = {"kind": kind, "rows": 8, "columns": columns, "seed": 1}
    http.post("/v1/matrices", json={"id": name, "generate": recipe, "basis": "dct"})
    stream = {"id": name, "matrix_id": name, "options": OPTIONS}
    http.post("/v1/streams", json=stream).raise_for_status()
    return SensingMatrix.generate(**recipe, basis="dct")


def add_frame(http, name, number):
    piece = {"offset": 0, "bits": BITS}
    return http.post(f"/v1/streams/{name}/frames/{number}/bits", json=piece, headers=WAIT)


def add_job(http, name, labels):
    measurements = [{"bits": BITS, "label": label} for label in labels]
    body = {"matrix_id": name, "measurements": measurements, "options": OPTIONS}
    return http.post("/v1/recoveries", json=body, headers=QUEUE_AND_WAIT)


@pytest.mark.parametrize("kind", ["rademacher", "hadamard"])
def test_results_of_several_pieces_arrive_whole(service, http, new_id, kind):
    name = new_id()
    signal = recover(register(http, name, kind, 2**17), BITS, **OPTIONS).signal
    reply = add_job(http, name, ["first", "second"])
    job = reply.json()
    assert [result["label"] for result in job["results"]] == ["first", "second"]
    assert int(reply.headers["content-length"]) == len(reply.content) > 4 * 2**20
    assert http.get(f"/v1/jobs/{job['id']}").json() == job
    frame = add_frame(http, name, 1).json()
    assert http.get(f"/v1/streams/{name}/frames").json()["items"] == [frame]
    for result in [*job["results"], frame["result"]]:
        np.testing.assert_allclose(result["signal"], signal, atol=1e-12)

    with service.redis() as redis:
        token = json.loads(redis.hget("onebit:streams", name))["token"]
        of_job, of_frame = (
            redis.lrange(f"onebit:job:{each}:results", 0, -1) for each in (job["id"], f"{token}-1")
        )
    assert max(map(len, of_job)) < 2**21
    # As the first release reads them.
    assert json.loads(b"[%s]" % b",".join(of_job)) == job["results"]
    assert (len(of_frame) == 1) == (kind == "rademacher")


def test_results_that_the_first_release_stored_are_streamed_too(service, http, new_id):
    name = new_id()
    register(http, name, "rademacher", 1000)
    job = add_job(http, name, [str(number) for number in range(150)]).json()
    added = ("deviations", "names", "sources")
    old = [
        {field: value for field, value in r.items() if field not in added} for r in job["results"]
    ]
    with service.redis() as redis:
        key = f"onebit:job:{job['id']}"
        redis.hdel(key, "extent")
        redis.delete(f"{key}:results")
        redis.rpush(f"{key}:results", *(json.dumps(r, separators=(",", ":")) for r in old))
    assert http.get(f"/v1/jobs/{job['id']}").json() == job


def pages(http, path, **query):
    while (reply := http.get(path, params=query)).json()["items"]:
        yield reply
        if (cursor := reply.json()["next_cursor"]) is None:
            return
        query = {"cursor": cursor}


def test_a_page_of_frames_is_bounded_by_size_and_the_cursor_misses_none(http, new_id):
    name = new_id()
    register(http, name, "rademacher", 25_000)
    for number in range(12):
        add_frame(http, name, number)
    for query, first in [({}, 0), ({"last": 11}, 1)]:
        replies = list(pages(http, f"/v1/streams/{name}/frames", **query))
        assert len(replies) == 2
        assert PAGE_BYTES / 2 < len(replies[0].content) <= PAGE_BYTES
        numbers = [frame["number"] for reply in replies for frame in reply.json()["items"]]
        assert numbers == list(range(first, 12))


def test_a_page_of_matrices_is_bounded_by_size(http, new_id):
    recipe = {"kind": "rademacher", "rows": 1, "columns": 100, "seed": 1}
    ids = [f"zz-{number:02}" for number in range(20)]
    for name in ids:
        http.post(
            "/v1/matrices", json={"id": name, "generate": recipe, "names": ["n" * 2500] * 100}
        )
    replies = list(pages(http, "/v1/matrices", cursor="zz"))
    assert len(replies) == 2
    assert [matrix["id"] for reply in replies for matrix in reply.json()["items"]] == ids
    assert http.get(f"/v1/matrices/{ids[0]}").json() == replies[0].json()["items"][0]
    for name in ids:
        http.delete(f"/v1/matrices/{name}")


def test_a_download_is_read_as_it_is_sent_and_never_ends_short_in_silence(service, http, new_id):
    name = new_id()
    recipe = {"kind": "rademacher", "rows": 2048, "columns": 4096, "seed": 1}
    http.post("/v1/matrices", json={"id": name, "generate": recipe}).raise_for_status()
    with http.stream("GET", f"/v1/matrices/{name}/values") as reply:
        assert http.delete(f"/v1/matrices/{name}").status_code == 204
        with pytest.raises(httpx.RemoteProtocolError):
            reply.read()
    eventually(lambda: "reply_cut_short" in service.output())
    assert_problem(http.get(f"/v1/matrices/{name}/values"), 404, "matrix_not_found")
