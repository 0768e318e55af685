"""kill -9 of the service's own processes, on the embedded server and its data folder."""

import pytest

from benchmarks.harness import Service, eventually, is_alive
from tests.support import WAIT, finished, submit


@pytest.fixture(scope="module")
def embedded(tmp_path_factory):
    with Service(tmp_path_factory.mktemp("embedded")) as service:
        yield service


def kill_children(role):
    def kill(service):
        (process,) = service.children(role)
        process.kill()

    return kill


def kill_everything(service):
    service.kill()
    service.start()


def kill_the_launcher_alone(service):
    family = service.children()
    service.process.kill()
    service.process.wait()
    eventually(lambda: not any(map(is_alive, family)))
    service.start()


def stop_cleanly(service):
    service.stop()
    assert service.process.returncode == 0
    service.start()


@pytest.mark.parametrize(
    "fault",
    [
        pytest.param(kill_children("redis"), id="kill_redis"),
        pytest.param(kill_children("api"), id="kill_the_api"),
        kill_everything,
        kill_the_launcher_alone,
        stop_cleanly,
    ],
)
def test_all_that_was_acknowledged_is_done(embedded, long_job, new_id, fault):
    with embedded.client() as http:
        job = long_job(http)
        sensor, stream = job.sensor, new_id()
        matrix = http.get(f"/v1/matrices/{sensor.id}").json()
        retry = {"Idempotency-Key": new_id()}
        small = [submit(http, sensor.request(), **retry), submit(http, sensor.request())]
        frames = f"/v1/streams/{stream}/frames"
        http.post("/v1/streams", json={"id": stream, "matrix_id": sensor.id, "deadline_seconds": 2})
        http.post(f"{frames}/1/bits", json={"offset": 0, "bits": sensor.bits()[:400]})
        http.post(f"{frames}/2/bits", json={"offset": 0, "bits": sensor.bits()})
        assert job.read()["finished_at"] is None

        fault(embedded)

        job.assert_finishes_right()
        assert http.get(f"/v1/matrices/{sensor.id}").json() == matrix
        for job_id in small:
            assert finished(http, job_id)["results"][0]["support"] == sensor.support()
        assert (
            http.post("/v1/recoveries", json=sensor.request(), headers=retry).json()["id"]
            == small[0]
        )
        for number, received in [(1, 400), (2, 500)]:
            frame = http.get(f"{frames}/{number}", headers=WAIT).json()
            assert (frame["received"], frame["result"]["support"]) == (received, sensor.support())
        assert len(http.get(frames).json()["items"]) == 2
