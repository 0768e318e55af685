"""Redis's memory for a finished frame: `python -m benchmarks.memory [SERVER_BINARY]`."""

import json
import sys
import tempfile
import time
from pathlib import Path

import httpx
from redis import Redis

from benchmarks.gateway import WAIT, Sensor
from benchmarks.harness import RedisServer, Service
from onebit.cli.output import print_table

FRAMES = 1000
SHAPES = [(128, 64), (512, 256), (2000, 1000)]


def measure(http: httpx.Client, redis: Redis, rows: int, columns: int, dense: bool) -> list[str]:
    sensor, stream = Sensor.register(http, rows, columns), f"s{rows}-{dense}"
    body = {"id": stream, "matrix_id": sensor.id, "options": {"dense": dense}}
    http.post("/v1/streams", json=body).raise_for_status()

    result = 0.0
    for number in range(FRAMES):
        whole = {"offset": 0, "bits": sensor.bits(number)}
        reply = http.post(f"/v1/streams/{stream}/frames/{number}/bits", json=whole, headers=WAIT)
        result += len(json.dumps(reply.json()["result"], separators=(",", ":"))) / FRAMES
    full = _settled_bytes(redis)
    http.delete(f"/v1/streams/{stream}").raise_for_status()
    taken = (full - _settled_bytes(redis)) / FRAMES
    return [f"{rows}×{columns}", str(dense).lower(), f"{result:,.0f}", f"{taken:,.0f}"]


def _settled_bytes(redis: Redis) -> int:
    time.sleep(5)  # Redis shrinks its tables and its clients' buffers when it is idle.
    return int(redis.info("memory")["used_memory"])


def main() -> None:
    with (
        tempfile.TemporaryDirectory() as folder,
        RedisServer(Path(folder), *sys.argv[1:2]) as server,
        Service(Path(folder), redis_url=server.url) as service,
        service.client() as http,
        service.redis() as redis,
    ):
        rows = [measure(http, redis, *shape, dense) for shape in SHAPES for dense in (False, True)]
    print_table(["Matrix", "dense", "Bytes of the result", "Bytes in Redis"], rows)


if __name__ == "__main__":
    main()
