import pytest

from benchmarks.harness import RedisServer, eventually
from tests.support import Sensor, finished, submit


@pytest.fixture(scope="module")
def redis_server(tmp_path_factory, redis_binary):
    with RedisServer(tmp_path_factory.mktemp("redis"), redis_binary) as server:
        yield server


class LongJob:
    """A batch that takes seconds, and saves its progress many times on the way."""

    def __init__(self, http):
        self.http = http
        self.sensor = Sensor.register(http, 500, 1000)
        body = self.sensor.request(64, dense=False, lam=0.5)
        self.expected = finished(http, submit(http, body))["results"] * 24
        self.id = submit(http, body | {"measurements": body["measurements"] * 24})
        eventually(lambda: self.read()["progress"]["done"])

    def read(self):
        return self.http.get(f"/v1/jobs/{self.id}").json()

    def assert_finishes_right(self):
        job = finished(self.http, self.id)
        assert job["status"] == "succeeded", job["error"]
        assert job["results"] == self.expected


@pytest.fixture
def long_job():
    return LongJob
