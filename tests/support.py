"""What the tests of the service share."""

import os
import shutil
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest

from benchmarks.harness import eventually
from onebit.cli.client import packed_text
from onebit.formats.generated import generate

ROOT = Path(__file__).parent.parent

ADMIN, GATEWAY, OTHER_GATEWAY = "admin-s3cret", "north-s3cret", "south-s3cret"
KEYS = f"ops:admin:{ADMIN},north:gateway:{GATEWAY},south:gateway:{OTHER_GATEWAY}"

QUEUE = {"Prefer": "respond-async"}
WAIT = {"Prefer": "wait=60"}
QUEUE_AND_WAIT = {"Prefer": "respond-async, wait=60"}


def require_tool(*names):
    """The path of the first of these programs. Without one, skip, but never in CI."""
    for name in names:
        if path := shutil.which(name):
            return path
    (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{names[0]} is not installed")


@dataclass
class Sensor:
    """A matrix that is registered with a service, and measurements taken with it."""

    id: str
    values: np.ndarray
    thresholds: np.ndarray | None

    @classmethod
    def register(cls, http, rows=120, columns=40, *, seed=1, dither=None, **fields):
        kind = "gaussian" if dither is None else "rademacher"
        recipe = {"kind": kind, "rows": rows, "columns": columns, "seed": seed, "dither": dither}
        reply = http.post("/v1/matrices", json={"generate": recipe, **fields})
        assert reply.is_success, reply.text
        return cls(reply.json()["id"], *generate(**recipe))

    def support(self, seed=0):
        rng = np.random.default_rng(seed)
        return sorted(rng.choice(self.values.shape[1], 2, replace=False).tolist())

    def bits(self, seed=0):
        """The signs for a signal that is 0.8 and -0.6 on `support(seed)`."""
        analog = self.values[:, self.support(seed)] @ [0.8, -0.6]
        if self.thresholds is not None:
            analog = analog - self.thresholds
        return np.where(analog > 0, 1, -1).tolist()

    def request(self, count=1, **options):
        measurements = [{"packed": packed_text(self.bits(seed))} for seed in range(count)]
        return {"matrix_id": self.id, "measurements": measurements, "options": options}


def submit(http, body, **headers):
    """Queue a request, and return its job's ID."""
    reply = http.post("/v1/recoveries", json=body, headers=QUEUE | headers)
    assert reply.status_code == 202, reply.text
    return reply.json()["id"]


def finished(http, job_id):
    """The job once it has ended, whatever restarts meanwhile."""

    def poll():
        job = http.get(f"/v1/jobs/{job_id}", headers={"Prefer": "wait=5"}).json()
        return job.get("finished_at") and job

    return eventually(poll, 120)


def assert_problem(reply, status, code, *words, pointer=None):
    assert reply.status_code == status, reply.text
    assert reply.headers["content-type"] == "application/problem+json"
    problem = reply.json()
    assert (problem["status"], problem["code"]) == (status, code), problem
    for word in words:
        assert word in problem["detail"], problem
    if pointer is not None:
        assert pointer in [error["pointer"] for error in problem["errors"]], problem
    if status in (429, 503):
        assert int(reply.headers["retry-after"]) >= 1
