"""The service's speed, against baselines in the same run: `python -m benchmarks.service_speed`."""

import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime
from pathlib import Path
from statistics import median

import httpx
import numpy as np
from redis import Redis
from rq import Queue
from rq.serializers import JSONSerializer

from benchmarks.gateway import OCTETS, QUEUE_AND_WAIT, WAIT, Json, Sensor, finished, submit
from benchmarks.harness import (
    Program,
    RedisServer,
    Service,
    Workers,
    command_path,
    eventually,
    free_port,
)
from onebit.cli.client import packed_text
from onebit.cli.output import print_table

Row = tuple[str, str, str]

ROUNDS = 3
GATEWAYS = 16
_BASELINE_ENVIRONMENT = {**os.environ, "PYTHONPATH": str(Path(__file__).parent.parent)}


def inline_rate(folder: Path) -> Iterator[Row]:
    if not shutil.which("wrk"):
        yield "Inline requests against an echo route", "skipped", "install wrk"
        return
    port = free_port()
    uvicorn = [sys.executable, "-m", "uvicorn", "benchmarks.baselines:app", "--no-access-log"]
    with (
        Service(folder, workers=0, max_requests_per_second=10**6) as service,
        service.client() as http,
        Program([*uvicorn, "--port", str(port)], folder / "echo", _BASELINE_ENVIRONMENT) as echo,
    ):
        echo.await_output("Uvicorn running")
        script = _wrk_script(folder, _paper_requests(http, 64))
        urls = [f"http://127.0.0.1:{port}/echo", f"{service.url}/v1/recoveries"]
        rounds = [[_wrk(script, url) for url in urls] for _ in range(ROUNDS)]
    (base, *_), (rate, p50, p99) = np.median(rounds, axis=0)
    detail = f"{rate:,.0f}/s against {base:,.0f}/s; p50 {p50:.1f} ms, p99 {p99:.1f} ms"
    yield "Inline 100×50, against an echo route", f"{rate / base:.0%}", detail


def queue_overhead(folder: Path) -> Iterator[Row]:
    with (
        RedisServer(folder) as server,
        Service(folder, redis_url=server.url) as service,
        service.client() as http,
        Redis.from_url(server.url) as redis,
        Program(
            [
                *(command_path("rq"), "worker", "bare", "--url", server.url, "--quiet"),
                *("--worker-class", "rq.SimpleWorker", "--serializer", "json"),
            ],
            folder / "rq.log",
            _BASELINE_ENVIRONMENT,
        ),
    ):
        queue = Queue("bare", connection=redis, serializer=JSONSerializer)
        (body,) = _paper_requests(http, 1)

        def bare() -> None:
            assert queue.enqueue("benchmarks.baselines.no_op").latest_result(timeout=30)

        def ours() -> None:
            assert http.post("/v1/recoveries", json=body, headers=QUEUE_AND_WAIT).json()["results"]

        base, job = np.median([[_seconds(bare), _seconds(ours)] for _ in range(300)], axis=0)
        before = _cpu_seconds(redis)
        for _ in range(300):
            ours()
        share = (_cpu_seconds(redis) - before) / 300
    detail = f"{job * 1000:.1f} ms against {base * 1000:.1f} ms"
    yield "Queued 100×50, against a bare RQ no-op", f"{job / base:.1f}×", detail
    yield "Redis's CPU time for that job", f"{share * 1000:.2f} ms", ""


def backlog(folder: Path) -> Iterator[Row]:
    with Service(folder, workers=0) as service, service.client() as http:
        body = Sensor.register(http, 500, 1000).request(32, dense=False)

        def drain(processes: int) -> float:
            with Workers(folder, service.redis_url, processes):
                eventually(lambda: http.get("/readyz").json()["workers"] == processes, 120)
                ids = [submit(http, body) for _ in range(100)]
                finished(http, ids[-1])
                jobs = [finished(http, job_id) for job_id in ids]
            end = max(datetime.fromisoformat(job["finished_at"]) for job in jobs)
            return (end - datetime.fromisoformat(jobs[0]["created_at"])).total_seconds()

        one, two = np.median([[drain(1), drain(2)] for _ in range(ROUNDS)], axis=0)
    detail = f"100 jobs of 32 vectors at 500×1000: {one:.1f} s and {two:.1f} s"
    yield "A backlog on two workers, against one", f"{one / two:.2f}×", detail


def fusion(folder: Path) -> Iterator[Row]:
    """Each gateway has its own connection, and posts 32 of each frame's 512 bits."""
    flood, paced = 300, 100
    with Service(folder) as service, service.client() as http, service.redis() as redis:
        sensor = Sensor.register(http, 32 * GATEWAYS, 256, dither=2.0)
        http.post("/v1/streams", json={"id": "s", "matrix_id": sensor.id, "deadline_seconds": 600})
        slices = [np.split(np.array(sensor.bits(n)), GATEWAYS) for n in range(flood + paced)]
        clients = [service.client() for _ in range(GATEWAYS)]

        def send(gateway: int, numbers: range, headers: dict[str, str] | None = None) -> None:
            for number in numbers:
                packed = packed_text(slices[number][gateway])
                body = {"offset": 32 * gateway, "packed": packed, "count": 32}
                path = f"/v1/streams/s/frames/{number}/bits"
                clients[gateway].post(path, json=body, headers=headers).raise_for_status()

        def send_all(gateways: int, numbers: range) -> None:
            list(pool.map(send, range(gateways), [numbers] * gateways))

        with ThreadPoolExecutor(GATEWAYS) as pool:
            before = _cpu_seconds(redis)
            rate = flood * GATEWAYS / _seconds(send_all, GATEWAYS, range(flood))
            http.get(f"/v1/streams/s/frames/{flood - 1}", headers=WAIT)
            share = (_cpu_seconds(redis) - before) / (flood * GATEWAYS)
            latencies = []
            for number in range(flood, flood + paced):
                send_all(GATEWAYS - 1, range(number, number + 1))
                latencies.append(_seconds(send, GATEWAYS - 1, range(number, number + 1), WAIT))
        for client in clients:
            client.close()
        frames = http.get("/v1/streams/s/frames", params={"limit": 1000}).json()["items"]
    solved = sum(frame["received"] for frame in frames if frame["result"]) // 32
    sent = (flood + paced) * GATEWAYS
    yield "16 gateways: slices per second", f"{rate:,.0f}", "solved meanwhile, 512×256"
    tail = f"p99 {np.percentile(latencies, 99) * 1000:.1f} ms"
    yield "16 gateways: last slice to result", f"{median(latencies) * 1000:.1f} ms", tail
    yield "16 gateways: acknowledged slices lost", str(sent - solved), f"of {sent:,}"
    yield "Redis's CPU time for a slice", f"{share * 1000:.2f} ms", "its frame's job included"


def packets(folder: Path) -> Iterator[Row]:
    """The same frames, with each gateway posting its packets of several frames at once."""
    with Service(folder) as service, service.client() as http, service.redis() as redis:
        sensor = Sensor.register(http, 32 * GATEWAYS, 256, dither=2.0)
        frames = [sensor.packets(number, GATEWAYS) for number in range(1000)]
        clients = [service.client() for _ in range(GATEWAYS)]

        def send(gateway: int, size: int) -> None:
            for start in range(0, len(frames), size):
                body = b"".join(frame[gateway] for frame in frames[start : start + size])
                path = f"/v1/streams/s{size}/packets"
                assert (
                    not clients[gateway].post(path, content=body, headers=OCTETS).json()["refused"]
                )

        def send_and_solve(size: int) -> None:
            with ThreadPoolExecutor(GATEWAYS) as pool:
                list(pool.map(send, range(GATEWAYS), [size] * GATEWAYS))
            while (status := http.get("/v1/status").json())["queued"] or status["running"]:
                time.sleep(0.02)

        for size in (10, 50):
            stream = {"id": f"s{size}", "matrix_id": sensor.id, "deadline_seconds": 600}
            http.post("/v1/streams", json=stream)
            before = _cpu_seconds(redis)
            rate = len(frames) * GATEWAYS / _seconds(send_and_solve, size)
            share = (_cpu_seconds(redis) - before) / len(frames)
            solved = [
                http.get(f"/v1/streams/s{size}/frames/{n}").json() for n in range(len(frames))
            ]
            lost = sum(frame["received"] < 32 * GATEWAYS or not frame["result"] for frame in solved)
            detail = f"{lost} frames lost; {share * 1000:.2f} ms of Redis's CPU time a frame"
            yield (
                f"16 gateways, {size} packets a request: slices per second",
                f"{rate:,.0f}",
                detail,
            )
        for client in clients:
            client.close()


def _paper_requests(http: httpx.Client, count: int) -> list[Json]:
    """The paper's problem: 100 bits of a signal with 5 nonzeros in 50."""
    sensor, rng = Sensor.register(http, 100, 50), np.random.default_rng(0)
    requests = []
    for _ in range(count):
        analog = sensor.values[:, rng.choice(50, 5, replace=False)] @ rng.standard_normal(5)
        measurement = {"bits": np.where(analog > 0, 1, -1).tolist()}
        requests.append(sensor.request(lam=0.5) | {"measurements": [measurement]})
    return requests


def _wrk_script(folder: Path, bodies: list[Json]) -> Path:
    script = folder / "post.lua"
    script.write_text(
        f"local bodies = {{{', '.join(f'[=[{json.dumps(body)}]=]' for body in bodies)}}}\n"
        "local headers, sent = {['Content-Type'] = 'application/json'}, 0\n"
        "function request()\n"
        "  sent = sent + 1\n"
        "  return wrk.format('POST', nil, headers, bodies[sent % #bodies + 1])\n"
        "end\n"
        "function done(summary, latency)\n"
        "  print('figures', summary.requests / summary.duration * 1e6,\n"
        "    latency:percentile(50) / 1000, latency:percentile(99) / 1000)\n"
        "end\n"
    )
    return script


def _wrk(script: Path, url: str) -> list[float]:
    """Requests per second, and the p50 and p99 in milliseconds."""
    output = subprocess.check_output(["wrk", "-t1", "-c16", "-d4s", "-s", script, url], text=True)
    if re.search("Non-2xx|Socket errors", output):
        raise RuntimeError(output)
    return [float(figure) for figure in output.partition("figures")[2].split()]


def _seconds(function: Callable[..., object], *arguments: object) -> float:
    started = time.perf_counter()
    function(*arguments)
    return time.perf_counter() - started


def _cpu_seconds(redis: Redis) -> float:
    info = redis.info("cpu")
    return float(info["used_cpu_sys"] + info["used_cpu_user"])


def main() -> None:
    """Names of measures on the command line select only those."""
    rows: list[Row] = []
    for measure in (inline_rate, queue_overhead, backlog, fusion, packets):
        if measure.__name__ in (sys.argv[1:] or [measure.__name__]):
            print(f"Measuring {measure.__name__}...", file=sys.stderr)
            with tempfile.TemporaryDirectory() as folder:
                rows += measure(Path(folder))
    print_table(["Measure", "Result", "Detail"], rows)


if __name__ == "__main__":
    main()
