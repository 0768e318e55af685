"""Jobs under random kill -9, with a count of those lost, duplicated or wrong.

Run it with `python -m benchmarks.soak`. It exits with 1 unless all three counts are 0.
"""

import random
import sys
import tempfile
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

import click
import httpx
import psutil

from benchmarks.gateway import QUEUE, Json, Sensor, finished, submit
from benchmarks.harness import Service, eventually

_VARIANTS = 20
_DRAIN_SECONDS = 300


@click.command(help=__doc__, context_settings={"show_default": True})
@click.option("--jobs", default=1000)
@click.option("--seconds", default=150, help="The time over which they are submitted.")
@click.option("--seed", default=0)
def main(jobs: int, seconds: int, seed: int) -> None:
    with (
        tempfile.TemporaryDirectory() as folder,
        Service(Path(folder), workers=2, api_processes=2) as service,
        service.client() as http,
        ThreadPoolExecutor(8) as gateways,
    ):
        # Jobs of different content and length, solved once in peace to know their answers.
        sensor = Sensor.register(http, 500, 1000)
        bodies = [sensor.request(1 + 4 * variant, dense=False) for variant in range(_VARIANTS)]
        answers = {submit(http, body): body for body in bodies}
        expected = [finished(http, job_id)["results"] for job_id in answers]

        started = time.monotonic()

        def send(index: int) -> str:
            time.sleep(max(0, started + seconds * index / jobs - time.monotonic()))
            return _submit_until_acknowledged(http, bodies[index % _VARIANTS], str(index))

        receipts = [gateways.submit(send, index) for index in range(jobs)]
        kills = _wreak_havoc(service, random.Random(seed), until=started + seconds)
        ids = [receipt.result() for receipt in receipts]
        with suppress(TimeoutError):
            eventually(lambda: _is_drained(http), _DRAIN_SECONDS)

        outcomes = [http.get(f"/v1/jobs/{job_id}").json().get("results") for job_id in ids]
        with service.redis() as redis:
            stored = sum(redis.zcard(key) for key in redis.keys("onebit:jobs:*(anonymous)"))
            endings = sum(int(n or 0) for n in redis.hmget("onebit:counters", ["jobs:succeeded"]))

    lost = outcomes.count(None)
    # A duplicate is a second job for one request, or a second ending of one job.
    duplicated = max(stored, endings) - len(answers) - len(set(ids))
    wrong = sum(
        results not in (None, expected[index % _VARIANTS]) for index, results in enumerate(outcomes)
    )
    click.echo(f"{jobs} jobs; kills: {', '.join(f'{n} of {what}' for what, n in kills.items())}")
    click.echo(f"lost {lost}, duplicated {duplicated}, wrong {wrong}")
    sys.exit(int(bool(lost or duplicated or wrong)))


def _submit_until_acknowledged(http: httpx.Client, body: Json, key: str) -> str:
    def attempt() -> str | None:
        reply = http.post("/v1/recoveries", json=body, headers=QUEUE | {"Idempotency-Key": key})
        return None if reply.status_code == 503 else reply.raise_for_status().json()["id"]

    return eventually(attempt, 120)


def _wreak_havoc(service: Service, rng: random.Random, until: float) -> Counter[str]:
    kills: Counter[str] = Counter()
    while time.monotonic() < until:
        time.sleep(rng.uniform(1, 5))
        (victim,) = rng.choices(["worker", "api", "redis", "everything"], [5, 2, 3, 1])
        if victim == "everything":
            service.kill()
            service.start()
        elif candidates := service.children(victim):
            with suppress(psutil.NoSuchProcess):
                rng.choice(candidates).kill()
        else:
            continue
        kills[victim] += 1
    return kills


def _is_drained(http: httpx.Client) -> bool:
    status = http.get("/v1/status").json()
    return bool(status.get("queued") == status.get("running") == 0)


if __name__ == "__main__":
    main()
