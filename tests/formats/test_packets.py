"""Packets come back as they were written, and any other bytes raise only InputError."""

import contextlib

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks.gateway import write_packet
from onebit.errors import InputError
from onebit.formats.packets import TOO_LARGE, read_packets

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=150)
numbers = st.integers(0, 2**64 - 1)
packets = st.integers(0, 300).flatmap(
    lambda count: st.tuples(
        numbers,
        numbers,
        st.just(count),
        st.binary(min_size=-(-count // 8), max_size=-(-count // 8)),
    )
)


def test_a_known_packet():
    data = bytes.fromhex("e58e26 8001 0a 9c80")
    assert read_packets(data, 1) == [(624485, 128, 10, b"\x9c\x80")]
    assert write_packet(624485, 128, 10, b"\x9c\x80") == data


@seeded
@given(st.lists(packets, min_size=1, max_size=5), st.data())
def test_a_body_is_read_whole_or_refused(sent, data):
    pieces = [write_packet(*packet) for packet in sent]
    body = b"".join(pieces)
    assert read_packets(body, 5) == sent
    cut = data.draw(st.integers(1, len(pieces[-1]) - 1))
    with pytest.raises(InputError, match=f"Packet {len(sent) - 1}, .* cut short"):
        read_packets(body[:-cut], 5)


@seeded
@given(st.binary(max_size=40))
def test_any_bytes_are_packets_or_an_error(body):
    with contextlib.suppress(InputError):
        found = read_packets(body, 20)
        assert all(len(packet.packed) == -(-packet.size // 8) for packet in found)
        assert 0 < sum(3 + len(packet.packed) for packet in found) <= len(body)


def test_an_endless_number_spoils_only_its_packet():
    first, second = read_packets(b"\xff" * 10**6 + b"\x01\x00\x01\x80" + b"\x07\x00\x01\x00", 2)
    assert (first.frame, second.frame) == (TOO_LARGE, 7)


def test_packets_are_counted_as_they_are_read():
    with pytest.raises(InputError, match="more than 2 packets"):
        read_packets(bytes(9) + b"\xff", 2)
