"""The C encoder against the service, with a `rademacher` matrix."""

import base64
import subprocess

import numpy as np
import pytest

from tests.encoder.build import INT32, SOURCES, Recipe, compile_c, register, sparse_samples
from tests.support import WAIT, require_tool

RAW = {"Content-Type": "application/octet-stream"}


def packed_by(sensor, samples, rows=slice(None)):
    return np.packbits((sensor.values @ samples > sensor.thresholds)[rows]).tobytes()


@pytest.mark.parametrize("dither", [0, 1, 37, 2**30])
@pytest.mark.parametrize(
    ("seed", "rows", "columns"), [(0, 1, 1), (1234567, 64, 16), (2**64 - 1, 77, 5), (9, 1003, 40)]
)
def test_the_bits_are_those_of_the_services_matrix(http, encode, seed, rows, columns, dither):
    recipe = Recipe(seed, rows, columns, dither)
    sensor, rng = register(http, recipe), np.random.default_rng(0)
    for samples in [
        *np.eye(columns, dtype=int) * (dither + 1),  # These read out every entry.
        *rng.integers(-dither - 2, dither + 3, (20, columns)),
        *rng.choice([INT32.min, INT32.max], (5, columns)),
    ]:
        assert encode(recipe, samples) == packed_by(sensor, samples)


@pytest.mark.parametrize("dither", [0, 3, 2000, 2**23, 2**30 - 1, 2**30])
def test_every_bit_turns_just_above_its_threshold(http, encode, dither):
    """With a dither of 0, 2^23 or 2^30 the thresholds are integers, so these are ties."""
    recipe = Recipe(5, 203, 1, dither)
    sensor = register(http, recipe)
    for row, level in enumerate(np.floor(sensor.thresholds)):
        entry = sensor.values[row, 0]
        assert encode(recipe, [entry * level], row, 1) == b"\x00"
        assert encode(recipe, [entry * (level + 1)], row, 1) == b"\x80"


def test_every_slice_starts_on_its_own_first_bit(http, encode):
    recipe, samples = Recipe(3, 21, 4, 50), [30, 0, -20, 10]
    sensor = register(http, recipe)
    for offset in range(21):
        for end in range(offset + 1, 22):
            expected = packed_by(sensor, samples, slice(offset, end))
            assert encode(recipe, samples, offset, end - offset) == expected


@pytest.mark.parametrize(
    ("columns", "dither", "offset", "count"),
    [
        (1, 0, 0, 0),
        (1, 0, 0, 11),
        (1, 0, 10, 1),
        (1, 0, 2**32 - 1, 2),
        (0, 0, 0, 8),
        (1, 2**30 + 1, 0, 8),
    ],
)
def test_the_encoder_refuses_what_it_cannot_encode(encode, columns, dither, offset, count):
    assert encode(Recipe(1, 10, columns, dither), [1], offset, count) is None


def test_the_encoder_needs_no_library_and_no_state(tmp_path):
    compiled = compile_c(tmp_path / "e.o", "-c", "-ffreestanding", SOURCES / "onebit_encoder.c")
    listing = subprocess.check_output([require_tool("nm"), "-P", compiled], text=True)
    assert {line.split()[1] for line in listing.splitlines()} <= set("Ttrs"), listing


@pytest.mark.parametrize("dither", [0, 3000])
def test_raw_bytes_and_slices_recover_the_samples(http, encode, new_id, dither):
    recipe, samples = Recipe(42, 1501, 48, dither), sparse_samples()
    matrix_id, stream_id = register(http, recipe).id, new_id("encoder")

    body = encode(recipe, samples) + encode(recipe, -samples)
    job = http.post(f"/v1/matrices/{matrix_id}/recoveries", content=body, headers=RAW | WAIT).json()
    http.post("/v1/streams", json={"id": stream_id, "matrix_id": matrix_id}).raise_for_status()
    for offset, count in [(1000, 501), (0, 333), (333, 667)]:
        packed = base64.b64encode(encode(recipe, samples, offset, count)).decode()
        piece = {"offset": offset, "count": count, "packed": packed}
        http.post(f"/v1/streams/{stream_id}/frames/1/bits", json=piece).raise_for_status()
    frame = http.get(f"/v1/streams/{stream_id}/frames/1", headers=WAIT).json()

    truth = samples if dither else samples / np.linalg.norm(samples)
    for result, sign in zip([*job["results"], frame["result"]], [1, -1, 1], strict=True):
        assert result["scale"] == ("absolute" if dither else "unit")
        assert {4, 17, 40} <= set(result["support"])
        # Without dither, a few ±1 columns give so few distinct rows that amplitudes stay vague.
        error = np.linalg.norm(result["signal"] - sign * truth) / np.linalg.norm(truth)
        assert error < (0.1 if dither else 0.5)


def test_firmware_for_the_first_release_still_compiles(tmp_path):
    source = tmp_path / "old.c"
    source.write_text(
        """#include "onebit_encoder.h"
        int main(void) {
            static const onebit_matrix matrix = {1234567, 10, 4, 100};
            const int32_t samples[4] = {30, 0, -20, 10};
            uint8_t packed[ONEBIT_PACKED_SIZE(10)];
            const bool done = onebit_encode(&matrix, samples, 0, 10, packed);
            return !(done && packed[0] == 0x1c && packed[1] == 0x80);
        }
        """
    )
    program = compile_c(tmp_path / "old", "-I", SOURCES, source, SOURCES / "onebit_encoder.c")
    assert subprocess.run([program]).returncode == 0
