"""A million samples, from the C encoder through HTTP to a worker, under the default limits."""

import base64

import numpy as np
import pytest

from benchmarks.harness import eventually
from tests.encoder.build import Recipe
from tests.support import WAIT, finished

pytestmark = pytest.mark.slow

COLUMNS = 2**20


@pytest.fixture(scope="module")
def samples():
    rng, samples = np.random.default_rng(0), np.zeros(COLUMNS, np.int32)
    support = rng.choice(COLUMNS, COLUMNS // 200, replace=False)
    samples[support] = rng.normal(0, 1000, len(support))
    return samples


def register(http, recipe):
    fields = {"rows": recipe.rows, "columns": COLUMNS, "seed": recipe.seed}
    body = {"generate": {"kind": "hadamard", **fields, "dither": recipe.dither or None}}
    return http.post("/v1/matrices", json=body).raise_for_status().json()["id"]


def snr_db(truth, estimate):
    return 20 * np.log10(np.linalg.norm(truth) / np.linalg.norm(truth - estimate))


def test_a_quarter_of_a_bit_a_sample_is_recovered(http, encode, samples):
    recipe = Recipe(7, 2**18, COLUMNS, 0)
    reply = http.post(
        f"/v1/matrices/{register(http, recipe)}/recoveries",
        content=encode(recipe, samples, kind="hadamard"),
        headers={"Content-Type": "application/octet-stream"},
    )
    assert reply.status_code == 202
    (result,) = finished(http, reply.json()["id"])["results"]
    assert snr_db(samples / np.linalg.norm(samples), result["signal"]) > 23


def test_a_stream_fuses_a_million_dithered_bits(http, encode, samples, new_id):
    recipe, name = Recipe(8, COLUMNS, COLUMNS, 100_000), new_id("long")
    http.post("/v1/streams", json={"id": name, "matrix_id": register(http, recipe)})
    for offset, count in [(0, 600_001), (500_000, COLUMNS - 500_000)]:
        packed = encode(recipe, samples, offset, count, kind="hadamard")
        piece = {"offset": offset, "count": count, "packed": base64.b64encode(packed).decode()}
        http.post(f"/v1/streams/{name}/frames/1/bits", json=piece).raise_for_status()

    def first_frame():
        return http.get(f"/v1/streams/{name}/frames", headers=WAIT).json()["items"]

    (frame,) = eventually(first_frame, 300)
    assert frame["result"]["scale"] == "absolute"
    assert snr_db(samples, frame["result"]["signal"]) > 28
