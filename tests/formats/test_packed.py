import base64

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from onebit.errors import InputError
from onebit.formats.packed import decode_base64, pack, unpack, unpack_many

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=60)


def test_a_set_bit_is_plus_one_in_either_order():
    assert unpack(b"\xa0", 4).tolist() == [1, -1, 1, -1]
    assert unpack(b"\x05", 4, "lsb").tolist() == [1, -1, 1, -1]
    assert pack([1, -1, 1, -1]) == b"\xa0"
    assert unpack(b"\xa0", 4).dtype == np.int8


def test_padding_is_ignored_and_each_vector_starts_on_a_byte():
    assert unpack_many(b"\xbf\x40", 3).tolist() == [[1, -1, 1], [-1, 1, -1]]


@seeded
@given(st.integers(1, 5), st.integers(1, 40), st.sampled_from(["msb", "lsb"]), st.integers(0, 99))
def test_round_trip(vectors, count, order, seed):
    signs = np.random.default_rng(seed).choice([-1, 1], (vectors, count))
    assert np.array_equal(unpack_many(pack(signs, order), count, order), signs)


@pytest.mark.parametrize(
    ("function", "size"), [(unpack, 12), (unpack, 26), (unpack_many, 27), (unpack_many, 0)]
)
def test_a_wrong_size_is_refused_with_both_numbers(function, size):
    with pytest.raises(InputError, match=rf"Got {size} .* 100 bits .* 13") as caught:
        function(bytes(size), 100)
    assert caught.value.code == "wrong_bit_count"


def test_an_unknown_bit_order_is_refused():
    with pytest.raises(InputError, match="'msb' or 'lsb'"):
        unpack(b"\0", 8, "big")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("oA", "need 2 '='"),
        ("oA=", "need 2 '='"),
        ("oAAA====", "need 0 '='"),
        ("oAAAA", "cut"),
        ("o-_A", "URL-safe"),
        ("oA==\n", "line breaks"),
        ("oA==oA==", "position 2"),
        ("oAé=", "position 2"),
    ],
)
def test_bad_base64_names_its_cause(text, cause):
    with pytest.raises(InputError, match=cause) as caught:
        decode_base64(text)
    assert caught.value.code == "bad_base64"


@seeded
@given(st.binary(max_size=20))
def test_base64_round_trip(data):
    assert decode_base64(base64.b64encode(data).decode()) == data
