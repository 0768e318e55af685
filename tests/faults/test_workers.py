"""Workers that die, hang or are told to stop."""

import json
import zlib

import pytest

from benchmarks.harness import Workers, eventually, is_alive
from tests.support import Sensor, endless_request, finished, running, submit


@pytest.fixture(scope="module")
def pair(serve, redis_server):
    with serve(redis_url=redis_server.url, workers=2) as service:
        yield service


@pytest.fixture
def client(pair):
    with pair.client() as http:
        yield http


def starts(program, job_id):
    """The process IDs of the workers that have begun a turn at a job, in order."""
    lines = [json.loads(line) for line in program.output().splitlines() if job_id in line]
    return [line["pid"] for line in lines if line["event"] == "job_started"]


def holder(service, job_id, turn=1):
    pid = eventually(lambda: starts(service, job_id)[turn - 1 :], 60)[0]
    return next(worker for worker in service.children("worker") if worker.pid == pid)


def test_another_worker_finishes_a_killed_workers_job(pair, client, long_job):
    job = long_job(client)
    victim = holder(pair, job.id)
    victim.kill()
    assert job.read()["status"] == "running"
    job.assert_finishes_right()
    assert starts(pair, job.id)[-1] != victim.pid
    assert "worker_lost" in pair.output()
    eventually(lambda: len(pair.children("worker")) == 2)


def test_a_worker_that_was_given_up_for_dead_adds_nothing(pair, client, long_job):
    job = long_job(client)
    sleeper = holder(pair, job.id)
    sleeper.suspend()
    try:
        holder(pair, job.id, turn=2)
    finally:
        sleeper.resume()
    job.assert_finishes_right()


def test_a_job_that_keeps_killing_workers_fails_after_three_tries(pair, client):
    job_id = submit(client, endless_request(client))
    for turn in (1, 2, 3):
        holder(pair, job_id, turn).kill()
    job = finished(client, job_id)
    assert (job["status"], job["error"]["code"]) == ("failed", "worker_died")
    assert "3 times" in job["error"]["detail"]
    assert len(starts(pair, job_id)) == 3


@pytest.mark.parametrize("change", [{}, {"options": {"method": "lp"}}], ids=["kernel", "highs"])
def test_canceling_stops_the_solve(pair, client, change):
    job_id = submit(client, endless_request(client) | change)
    worker = holder(pair, job_id)
    used = worker.cpu_times().user
    eventually(lambda: worker.cpu_times().user > used + 0.5)
    assert client.post(f"/v1/jobs/{job_id}/cancel").json()["status"] == "canceled"
    pair.await_output(f'"job_stopped".*{job_id}')
    assert is_alive(worker)


def test_sigterm_hands_a_job_back_without_counting_a_death(pair, client):
    job_id = submit(client, endless_request(client))
    for turn in (1, 2, 3):
        holder(pair, job_id, turn).terminate()
    holder(pair, job_id, 4)
    assert client.post(f"/v1/jobs/{job_id}/cancel").json()["status"] == "canceled"


def test_workers_elsewhere_take_what_rq_has_lost(serve, tmp_path):
    with serve(workers=0) as service, service.client() as http, service.redis() as redis:
        sensor = Sensor.register(http)
        job_id = submit(http, sensor.request())
        (delivery,) = redis.keys("rq:job:*")
        redis.delete(delivery, "rq:queue:onebit")

        with Workers(tmp_path, service.redis_url) as workers:
            assert finished(http, job_id)["results"][0]["support"] == sensor.support()
            busy = running(http, submit(http, endless_request(http)))["id"]
            family = workers.children()
        assert workers.process.returncode == 0
        assert not any(map(is_alive, family))
        assert redis.zrange("onebit:waiting", 0, -1) == [busy.encode()]
        assert http.get("/readyz").json()["workers"] == 0


def test_rq_is_given_only_an_id_and_in_json(pair, client):
    job_id = running(client, submit(client, endless_request(client)))["id"]
    with pair.redis() as redis:
        (delivery,) = redis.keys(f"rq:job:{job_id}_????????")
        call = json.loads(zlib.decompress(redis.hget(delivery, "data")))
    assert call == ["onebit_worker.task.take_turn", None, [job_id], {}]
    client.post(f"/v1/jobs/{job_id}/cancel")
