"""The C encoder with a `hadamard` matrix."""

import numpy as np
import pytest

from onebit import SensingMatrix
from onebit.solver import recipes
from tests.encoder import reference
from tests.encoder.build import INT32, Recipe


def both(seed, rows, columns, dither):
    """A matrix as C and as Python take it."""
    in_python = recipes.Recipe("hadamard", rows, columns, seed, dither or None)
    return Recipe(seed, rows, columns, dither), in_python


@pytest.mark.parametrize("dither", [0, 1, 37, 2**30])
@pytest.mark.parametrize(
    ("seed", "rows", "columns"),
    [(0, 1, 1), (1, 64, 64), (2**64 - 1, 300, 65), (9, 77, 1000), (4, 5000, 2048)],
)
def test_the_bits_are_those_of_the_recipe(encode, seed, rows, columns, dither):
    (matrix, recipe), rng = both(seed, rows, columns, dither), np.random.default_rng(0)
    reach = dither // int(columns**0.5) + 2
    for samples in [
        *rng.integers(-reach, reach + 1, (10, columns)),
        *rng.choice([INT32.min, INT32.max], (3, columns)),
    ]:
        assert encode(matrix, samples, kind="hadamard") == reference.packed(recipe, samples)


@pytest.mark.parametrize("dither", [0, 1, 3])
def test_a_sum_that_ties_with_its_rounded_threshold_gives_minus_one(encode, dither):
    matrix, recipe = both(5, 2000, 3, dither)
    margins = reference.sums(recipe, [1, 0, -1]) - reference.table(recipe)
    assert 0 in margins
    assert encode(matrix, [1, 0, -1], kind="hadamard") == np.packbits(margins > 0).tobytes()
    in_library = SensingMatrix.generate("hadamard", 2000, 3, 5, dither=dither or None)
    assert np.array_equal(in_library.measure([1, 0, -1]) > 0, margins > 0)


def test_every_slice_is_its_part_of_the_whole(encode):
    matrix, recipe = both(3, 135, 40, 300)
    samples = np.random.default_rng(0).integers(-50, 50, 40)
    bits = reference.sums(recipe, samples) > reference.table(recipe)
    for offset in range(135):
        for end in range(offset + 1, 136):
            expected = np.packbits(bits[offset:end]).tobytes()
            assert encode(matrix, samples, offset, end - offset, kind="hadamard") == expected


def test_the_divisor_is_the_recipes(library):
    for columns in [2**power + step for power in range(22) for step in (0, 1)]:
        assert library.onebit_hadamard_divisor(columns) == both(0, 1, columns, 0)[1].divisor


@pytest.mark.parametrize(
    ("columns", "dither", "offset", "count", "room"),
    [
        (1, 0, 0, 0, None),
        (1, 0, 3, 8, None),
        (1, 0, 2**32 - 1, 2, None),
        (0, 0, 0, 8, None),
        (1, 2**30 + 1, 0, 8, None),
        (1, 0, 0, 8, 63),
        (65, 0, 0, 8, 127),
        (2**21 + 1, 0, 0, 8, None),
    ],
)
def test_it_refuses_what_it_cannot_encode(encode, columns, dither, offset, count, room):
    matrix = Recipe(1, 10, columns, dither)
    assert encode(matrix, np.ones(columns), offset, count, kind="hadamard", room=room) is None


def test_the_largest_sum_of_the_widest_matrix_does_not_overflow(command):
    _, recipe = both(8, 2**21, 2**21, 2**30)
    first, second = recipe.signs()[0].astype(np.int64)
    # Full scale, with the signs of row 0's entries.
    samples = np.where(first * reference.transform(second) > 0, INT32.max, INT32.min)
    assert reference.sums(recipe, samples)[0] > 2**62
    done = command(f"--hadamard {2**21} {2**21} 8 {2**30}", " ".join(map(str, samples.tolist())))
    assert (done.returncode, done.stdout) == (0, reference.packed(recipe, samples))
