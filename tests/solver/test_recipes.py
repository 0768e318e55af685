import hashlib
import math

import numpy as np
import pytest

from onebit.errors import InputError
from onebit.solver.recipes import Recipe


def generate(*arguments):
    recipe = Recipe(*arguments)
    return recipe.entries(), recipe.thresholds()


def splitmix64(seed, count):
    """The generator as a sensor would write it."""
    outputs = []
    for _ in range(count):
        z = seed = (seed + 0x9E3779B97F4A7C15) % 2**64
        z = (z ^ z >> 30) * 0xBF58476D1CE4E5B9 % 2**64
        z = (z ^ z >> 27) * 0x94D049BB133111EB % 2**64
        outputs.append(z ^ z >> 31)
    return outputs


def test_the_documented_start():
    values, thresholds = generate("rademacher", 2, 4, 1234567)
    assert values.tolist() == [[-1, -1, 1, -1], [1, -1, 1, -1]]
    assert thresholds is None


@pytest.mark.parametrize("seed", [0, 2**64 - 1])
def test_rademacher_and_dither_follow_the_stream(seed):
    rows, columns, width = 131, 127, 0.3
    outputs = splitmix64(seed, rows * columns + rows)
    values, thresholds = generate("rademacher", rows, columns, seed, width)
    assert values.ravel().tolist() == [1 if z >> 63 else -1 for z in outputs[:-rows]]
    assert thresholds.tolist() == [width * ((z >> 40) - 2**23) / 2**23 for z in outputs[-rows:]]


@pytest.mark.parametrize("shape", [(300, 70), (1, 5), (2, 17_000)])
def test_gaussian_is_box_muller_with_unit_columns(shape):
    normals = np.reshape(
        [
            math.sqrt(-2 * math.log(((z >> 32) + 0.5) / 2**32))
            * math.sin(math.pi * ((z % 2**32 + 0.5) / 2**32 - 0.5))
            for z in splitmix64(7, math.prod(shape))
        ],
        shape,
    )
    values, _ = generate("gaussian", *shape, 7)
    np.testing.assert_allclose(np.linalg.norm(values, axis=0), 1, rtol=1e-14)
    np.testing.assert_allclose(values * np.linalg.norm(normals, axis=0), normals, atol=4e-5)


def test_gaussian_bytes_never_change():
    values, thresholds = generate("gaussian", 500, 400, 42, 1.5)
    digest = hashlib.sha256(values.astype("<f8").tobytes() + thresholds.astype("<f8").tobytes())
    assert digest.hexdigest() == "0103cd20bda5f11fc8fa7499321961871d3b630360e3cb34316d57b8c0f1c4fb"


@pytest.mark.parametrize(
    "change",
    [
        {"kind": "uniform"},
        {"rows": 0},
        {"columns": -1},
        {"rows": 2.5},
        {"seed": -1},
        {"seed": 2**64},
        {"dither": 0.0},
        {"dither": math.nan},
        {"dither": math.inf},
    ],
)
def test_a_bad_argument_is_named(change):
    with pytest.raises(InputError) as caught:
        Recipe(**{"kind": "gaussian", "rows": 2, "columns": 2, "seed": 0} | change)
    assert [caught.value.field] == list(change)
