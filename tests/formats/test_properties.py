"""Whatever was saved comes back exactly, and whatever was damaged raises only InputError."""

import contextlib
import io
import random

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays

from onebit.errors import InputError
from onebit.formats.bits_file import read_bits
from onebit.formats.files import read_thresholds
from onebit.formats.report import Review
from tests.formats.samples import LIMIT, MATRIX, WRITERS, read

ISOLATED = ("npz", "mat", "mtx")
seeded = settings(derandomize=True, database=None, deadline=None, max_examples=25)
finite = st.floats(allow_nan=False, allow_infinity=False)


@seeded
@given(arrays(np.float64, array_shapes(min_dims=2, max_dims=2, max_side=5), elements=finite))
def test_round_trip(matrix):
    isolated = [name for name in WRITERS if name.startswith(ISOLATED)]
    for name in WRITERS.keys() - isolated | set(
        random.Random(matrix.tobytes()).sample(isolated, 3)
    ):
        assert np.array_equal(read(WRITERS[name](matrix)), matrix), name


def mutate(data, rng):
    data = bytearray(data)
    for _ in range(rng.choice([1, 1, 2, 6])):
        at = rng.randrange(len(data) + 1)
        piece = rng.choice(
            [
                rng.randbytes(1),
                rng.choice([b"\0", b"\xff", b"\xff\xff\xff\x7f", b"9" * 30, b"e999", b"nan"]),
                bytes([rng.choice(b'\n\t ,;."#-[]{}:0123456789')]),
                data[rng.randrange(len(data) + 1) :][:12],
                b"",
            ]
        )
        data[at : at + rng.choice([len(piece), len(piece), 0, 3])] = piece
    return bytes(data)


def read_as_matrix(data):
    with contextlib.suppress(InputError):
        values = read(data)
        assert values.ndim == 2
        assert 0 < values.size <= LIMIT
        assert np.isfinite(values).all()


def read_in_every_role(data):
    read_as_matrix(data)
    with contextlib.suppress(InputError):
        assert read_thresholds(io.BytesIO(data), "t", Review(), max_entries=LIMIT, rows=6).ndim == 1
    with contextlib.suppress(InputError):
        assert read_bits(io.BytesIO(data), "b", Review(), (6, 3), max_entries=LIMIT).shape[1] == 6


@pytest.mark.parametrize("writer", WRITERS)
def test_damage_raises_only_input_errors(writer):
    rng = random.Random(writer)
    data = WRITERS[writer](MATRIX)
    # Some take a process for each read.
    check, count = (read_as_matrix, 6) if writer.startswith(ISOLATED) else (read_in_every_role, 40)
    for _ in range(count):
        check(mutate(data, rng))
        check(data[: rng.randrange(len(data))])


@pytest.mark.parametrize("writer", ["npy", "npz", "npz csr", "mat v6", "mat sparse", "json"])
def test_a_file_that_knows_its_length_is_never_read_in_part(writer):
    data = WRITERS[writer](MATRIX)
    for size in range(20, len(data), len(data) // 20):
        with pytest.raises(InputError):
            read(data[:size])


@settings(seeded, max_examples=200)
@given(st.lists(st.sampled_from([*'012-.,;"[]{}:#ex \t\n', "nan", "sep=", "id", "1,5", "é"])))
def test_any_text_raises_only_input_errors(pieces):
    read_in_every_role("".join(pieces).encode())
