"""What a release stored must open in every later one.

Each format-N.json holds the Redis commands that rebuild a store of that format (bytes as
Latin-1), and the replies that it gave. Add one for each new format, and never change an old one.

folder-1 is a data folder of the first release, as kill -9 left it: a snapshot, and later writes.
"""

import io
import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from redis import Redis

from benchmarks.harness import RedisServer, Service
from onebit.store.connection import FORMAT
from tests.support import GATEWAY, KEYS, WAIT, assert_problem, finished, submit


def holds(new, old):
    """Replies may gain fields, but none may change or go."""
    if isinstance(old, dict):
        return all(holds(new[name], value) for name, value in old.items())
    if isinstance(old, list):
        return len(new) == len(old) and all(map(holds, new, old))
    return new == old


@pytest.mark.parametrize("version", range(1, FORMAT + 1))
def test_a_stored_format_opens_whole(tmp_path, serve, version):
    stored = json.loads(Path(__file__).with_name(f"format-{version}.json").read_text())
    with RedisServer(tmp_path) as server, Redis.from_url(server.url) as redis:
        for name, *arguments in stored["commands"]:
            redis.execute_command(name, *(argument.encode("latin-1") for argument in arguments))
        with serve(redis_url=server.url, api_keys=KEYS) as service, service.client(GATEWAY) as http:
            for path, reply in stored["replies"].items():
                assert holds(http.get(path).json(), reply), path
            retry = {"Idempotency-Key": "first"}
            again = http.post("/v1/recoveries", json=stored["request"], headers=retry)
            assert again.json()["id"] == stored["first"]

            for job_id, supports in stored["unfinished"].items():
                results = finished(http, job_id)["results"]
                for result, support in zip(results, supports, strict=True):
                    assert set(support) <= set(result["support"])
            frame = http.get("/v1/streams/field/frames/2", headers=WAIT).json()
            assert (frame["status"], frame["received"]) == ("succeeded", 60)

            redis.hset(f"onebit:job:{stored['first']}", "format", FORMAT + 1)
            assert_problem(http.get(f"/v1/jobs/{stored['first']}"), 503, "newer_format", "Upgrade")


def test_the_first_releases_data_folder_opens_whole(tmp_path):
    folder = shutil.copytree(Path(__file__).with_name("folder-1"), tmp_path / "onebit-data")
    stored = json.loads((folder / "expected.json").read_text())
    with Service(tmp_path, api_keys=KEYS) as service, service.client(GATEWAY) as http:
        for path, reply in stored["replies"].items():
            assert holds(http.get(path).json(), reply), path
        retry = {"Idempotency-Key": "first"}
        again = http.post("/v1/recoveries", json=stored["request"], headers=retry)
        assert again.json()["id"] == stored["first"]
        values = np.load(io.BytesIO(http.get("/v1/matrices/typed/values").content))
        assert values.tolist() == [[1, 2.5, -3], [0, 1e-3, 4]]

        results = finished(http, stored["queued"])["results"]
        assert [result["support"] for result in results] == stored["supports"][:3]
        for number, received in [(2, 96), (3, 90)]:
            frame = http.get(f"/v1/streams/site/frames/{number}", headers=WAIT).json()
            assert frame["received"] == received
            assert frame["result"]["support"] == stored["supports"][number]
        assert len(http.get("/v1/streams/site/frames").json()["items"]) == 3


def test_only_what_the_first_release_cannot_solve_takes_format_2(serve):
    commands = json.loads(Path(__file__).with_name("format-1.json").read_text())["commands"]
    first_release = {key: arguments[1] for _, key, *arguments in commands if len(arguments) > 1}

    with serve(workers=0) as service, service.client() as http, service.redis() as redis:
        for kind, version in [("rademacher", 1), ("hadamard", 2)]:
            recipe = {"kind": kind, "rows": 2, "columns": 2, "seed": 1, "dither": 1}
            http.post("/v1/matrices", json={"id": kind, "generate": recipe}).raise_for_status()
            http.post("/v1/streams", json={"id": kind, "matrix_id": kind}).raise_for_status()
            http.post(f"/v1/streams/{kind}/frames/1/bits", json={"offset": 0, "bits": [1]})
            job_id = submit(http, {"matrix_id": kind, "measurements": [{"bits": [1, 1]}]})

            for key in ("onebit:matrices", "onebit:streams"):
                record = json.loads(redis.hget(key, kind))
                assert record["format"] == version
                # That release refuses a record with a field that it does not know.
                assert (record.keys() == json.loads(first_release[key]).keys()) == (version == 1)
            for job in (job_id, f"{record['token']}-1"):
                assert int(redis.hget(f"onebit:job:{job}", "format")) == version
