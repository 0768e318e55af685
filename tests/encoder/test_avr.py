"""The C encoder on a simulated 8-bit processor, whose `int` has 16 bits."""

import numpy as np
import pytest

from benchmarks.avr import encode_on_avr
from onebit.solver.recipes import Recipe
from tests.encoder import reference
from tests.encoder.build import INT32
from tests.support import require_tool


@pytest.fixture(autouse=True)
def tools():
    for name in ("avr-gcc", "avr-man", "simavr"):  # The second comes with avr-libc.
        require_tool(name)


@pytest.mark.parametrize("kind", ["rademacher", "hadamard"])
@pytest.mark.parametrize(
    ("rows", "dither", "reach"),
    [
        (range(150), 500, 100),
        (range(69_990, 70_100), 2**30, 2**27),
        (range(3, 60), None, INT32.max),
    ],
)
def test_the_bits_are_those_of_the_recipe(kind, rows, dither, reach):
    recipe = Recipe(kind, rows.stop, 70, 2**64 - 5, dither)
    samples = np.random.default_rng(0).integers(-reach, reach, 70)
    assert encode_on_avr(recipe, samples, rows).packed == reference.packed(recipe, samples, rows)


@pytest.mark.parametrize("kind", ["rademacher", "hadamard"])
def test_a_slice_needs_only_its_part_of_a_table(kind):
    recipe, rows = Recipe(kind, 200, 20, 7), range(50, 90)
    rng = np.random.default_rng(0)
    samples, above = rng.integers(INT32.min, INT32.max, 20), rng.integers(0, 2, len(rows))
    table = reference.sums(recipe, samples)[rows] - above
    assert encode_on_avr(recipe, samples, rows, table).packed == np.packbits(above).tobytes()
