"""The matrix that is only a recipe."""

import hashlib
import io

import numpy as np
import pytest
import scipy.fft

from onebit import SensingMatrix, recover
from onebit.cli.client import packed_text
from onebit.solver.recipes import Recipe
from tests.support import QUEUE_AND_WAIT, WAIT, assert_problem


def register(http, rows, columns, seed=1, dither=None, **fields):
    recipe = {"kind": "hadamard", "rows": rows, "columns": columns, "seed": seed, "dither": dither}
    return http.post("/v1/matrices", json={"generate": recipe, **fields})


def test_only_the_recipe_and_the_thresholds_are_stored(http, service):
    def stored_bytes():
        with service.redis() as redis:
            lists = [redis.lrange(key, 0, -1) for key in redis.keys("onebit:values:*")]
        return sum(len(chunk) for chunks in lists for chunk in chunks)

    before = stored_bytes()
    plain = register(http, 2**22, 2**22).json()
    assert stored_bytes() == before
    dithered = register(http, 2**18 + 1, 2**20, dither=2).json()
    assert stored_bytes() == before + 8 * (2**18 + 1)

    path = f"/v1/matrices/{dithered['id']}"
    thresholds = np.load(io.BytesIO(http.get(f"{path}/thresholds").content))
    assert np.array_equal(thresholds, Recipe(**dithered["generate"]).thresholds())
    assert_problem(http.get(f"{path}/values"), 404, "no_values", "SensingMatrix.generate")
    for matrix in (plain, dithered):
        assert http.delete(f"/v1/matrices/{matrix['id']}").status_code == 204
    assert stored_bytes() == before


def test_the_digest_and_the_id_are_as_documented(http, new_id):
    levels = Recipe("hadamard", 9, 5, 2**64 - 1, 2).thresholds()
    text = f"9 5 dct hadamard {2**64 - 1}\n".encode()
    digest = hashlib.sha256(text + levels.astype("<f8").tobytes()).hexdigest()
    first = register(http, 9, 5, 2**64 - 1, 2, basis="dct")
    again = register(http, 9, 5, 2**64 - 1, thresholds=levels.tolist(), basis="dct")
    assert (first.status_code, again.status_code) == (201, 200)
    assert (again.json()["sha256"], again.json()["id"]) == (digest, f"m-{digest[:20]}")

    name = new_id()
    register(http, 9, 5, id=name).raise_for_status()
    assert_problem(register(http, 9, 5, seed=2, id=name), 409, "matrix_conflict")


@pytest.mark.parametrize("shape", [(2**22 + 1, 1), (1, 2**22 + 1), (10**30, 10**30)])
def test_its_length_is_limited(http, shape):
    words = "ONEBIT_MAX_TRANSFORM_LENGTH = 4,194,304"
    assert_problem(register(http, *shape), 422, "limit_exceeded", words, pointer="/generate")


def test_its_thresholds_are_checked(http):
    reply = register(http, 3, 5, thresholds=[1, 2])
    assert_problem(reply, 422, "invalid_input", "2 thresholds", pointer="/thresholds")
    assert_problem(register(http, 3, 5, dither=1e300), 422, "invalid_input", "finite")


def test_a_method_that_cannot_run_at_this_size_is_refused(http, new_id):
    matrix_id = register(http, 2**20, 2**20).json()["id"]
    body = {"id": new_id(), "matrix_id": matrix_id, "options": {"method": "lp"}}
    reply = http.post("/v1/streams", json=body)
    assert_problem(reply, 422, "invalid_input", "lp", pointer="/options/method")


@pytest.fixture(scope="module")
def patient(serve):
    """A service that answers inline whatever the estimate of a small solve."""
    with serve(inline_seconds=10) as service, service.client() as client:
        yield client


@pytest.mark.parametrize(("dither", "basis"), [(None, None), (3.0, None), (3.0, "dct")])
def test_inline_queued_and_fused_answers_are_the_librarys(patient, new_id, dither, basis):
    matrix = SensingMatrix.generate("hadamard", 300, 100, 5, dither=dither, basis=basis)
    signal = np.zeros(100)
    signal[[7, 60]] = 2, -1
    signal = scipy.fft.idct(signal, norm="ortho") if basis else signal
    bits = matrix.measure(signal)
    expected = recover(matrix, bits)
    assert {7, 60} <= set(expected.support)

    matrix_id, stream_id = (
        register(patient, 300, 100, 5, dither, basis=basis).json()["id"],
        new_id(),
    )
    body = {"matrix_id": matrix_id, "measurements": [{"packed": packed_text(bits)}]}
    inline = patient.post("/v1/recoveries", json=body).json()
    queued = patient.post("/v1/recoveries", json=body, headers=QUEUE_AND_WAIT).json()
    patient.post("/v1/streams", json={"id": stream_id, "matrix_id": matrix_id}).raise_for_status()
    piece = {"offset": 0, "bits": bits.tolist()}
    frame = patient.post(f"/v1/streams/{stream_id}/frames/1/bits", json=piece, headers=WAIT).json()
    assert inline["id"] is None
    assert inline["results"] == queued["results"] == [frame["result"]]
    assert frame["result"]["signal"] == pytest.approx(expected.signal, abs=1e-6)


def test_long_slices_merge_bit_by_bit(http, new_id):
    stream = {"id": new_id(), "matrix_id": register(http, 5000, 10).json()["id"]}
    http.post("/v1/streams", json=stream).raise_for_status()
    bits = np.random.default_rng(0).choice([-1, 1], 5000).tolist()

    def post(offset, piece):
        body = {"offset": offset, "bits": piece}
        return http.post(f"/v1/streams/{stream['id']}/frames/1/bits", json=body)

    gaps = [None if row % 10 == 0 else bits[row] for row in range(100, 2600)]
    assert post(100, gaps).json()["received"] == post(100, gaps).json()["received"] == 2250
    wrong = [*bits[7:2345], -bits[2345], *bits[2346:]]
    assert_problem(post(7, wrong), 409, "slice_conflict", "Bit 2345 ")
    others = [None if row % 10 == 1 and 100 < row < 2600 else bits[row] for row in range(7, 5000)]
    assert post(7, others).json()["received"] == 4993
    assert post(0, bits).json()["received"] == 5000
    assert http.delete(f"/v1/streams/{stream['id']}").status_code == 204
