"""How soon the service reacts to faults and cancels: `python -m benchmarks.reactions`."""

import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import httpx

from benchmarks.gateway import Json, endless_request, running, submit
from benchmarks.harness import RedisServer, Service, eventually
from onebit.cli.output import print_table

_TIME_LIMIT = 5


def _reactions(service: Service, http: httpx.Client) -> Iterator[tuple[str, float]]:
    def until_logged(job_id: str, event: str, act: Callable[[], object]) -> float:
        started = time.perf_counter()
        act()
        service.await_output(f'"{event}".*{job_id}')
        return time.perf_counter() - started

    def under_way(body: Json) -> str:
        job_id = str(running(http, submit(http, body))["id"])
        time.sleep(2)
        return job_id

    endless = endless_request(http)
    program = endless | {"options": {"method": "lp"}}
    stopped = "job_stopped"
    for name, body in [("a solve", endless), ("a linear program", program)]:
        job_id = under_way(body)
        cancel = partial(http.post, f"/v1/jobs/{job_id}/cancel")
        yield f"Cancel stops {name}", until_logged(job_id, stopped, cancel)

    job_id = running(http, submit(http, endless))["id"]
    wait = partial(time.sleep, _TIME_LIMIT)
    yield (
        "The time limit stops a solve",
        until_logged(job_id, stopped, wait) - _TIME_LIMIT,
    )

    job_id, (worker,) = under_way(endless), service.children("worker")
    yield "A killed worker is noticed", until_logged(job_id, "worker_lost", worker.kill)


def main() -> None:
    with (
        tempfile.TemporaryDirectory() as folder,
        RedisServer(Path(folder)) as redis,
        Service(Path(folder), redis_url=redis.url, max_job_seconds=_TIME_LIMIT) as service,
        service.client() as http,
    ):
        rows = list(_reactions(service, http))
        redis.kill()
        reply = http.get("/v1/jobs")
        assert reply.status_code == 503
        rows.append(("503 while Redis is down", reply.elapsed.total_seconds()))
        redis.start()
        started = time.perf_counter()
        eventually(lambda: http.get("/readyz").is_success)
        rows.append(("Ready once Redis is back", time.perf_counter() - started))
    print_table(["Reaction", "Seconds"], [(name, f"{seconds:.3f}") for name, seconds in rows])


if __name__ == "__main__":
    main()
