"""Packets from the C encoder."""

import ctypes

import numpy as np
import pytest

from onebit.formats.packets import read_packets
from tests.encoder.build import sparse_samples
from tests.support import OCTETS, WAIT


@pytest.fixture
def write(library):
    library.onebit_write_packet.restype = ctypes.c_size_t

    def call(frame, offset, count, capacity):
        packed, out = np.arange(100, dtype=np.uint8), np.full(capacity + 1, 0xEE, np.uint8)
        numbers = ctypes.c_uint64(frame), ctypes.c_uint32(offset), ctypes.c_uint32(count)
        size = library.onebit_write_packet(
            *numbers, packed.ctypes, out.ctypes, ctypes.c_size_t(capacity)
        )
        assert (out[size:] == 0xEE).all(), "wrote where it must not"
        return out[:size].tobytes()

    return call


@pytest.mark.parametrize("frame", [0, 127, 128, 16384, 2**53 - 1])
@pytest.mark.parametrize(("offset", "count"), [(0, 1), (127, 64), (2**32 - 1, 129)])
def test_the_service_reads_what_was_written(write, frame, offset, count):
    packet = write(frame, offset, count, 50)
    assert read_packets(packet, 1) == [(frame, offset, count, bytes(range(-(-count // 8))))]
    assert write(frame, offset, count, len(packet)) == packet
    assert write(frame, offset, count, len(packet) - 1) == b""


def test_what_the_service_would_refuse_is_not_written(write):
    assert write(2**53, 0, 8, 50) == write(1, 0, 0, 50) == write(1, 0, 2**32 - 1, 50) == b""


def test_the_smallest_uplinks_make_a_frame(command, http, new_id):
    name, samples = new_id("sensor"), sparse_samples()
    recipe = {"kind": "rademacher", "rows": 392, "columns": 48, "seed": 5, "dither": 1500}
    http.post("/v1/matrices", json={"id": name, "generate": recipe})
    http.post("/v1/streams", json={"id": name, "matrix_id": name})
    text = " ".join(map(str, samples))
    packets = [
        command(f"--packet 9 392 48 5 1500 {at} 56", text).stdout for at in range(0, 392, 56)
    ]
    assert max(map(len, packets)) == 11
    reply = http.post(f"/v1/streams/{name}/packets", content=b"".join(packets), headers=OCTETS)
    assert reply.json()["stored"] == 7
    result = http.get(f"/v1/streams/{name}/frames/9", headers=WAIT).json()["result"]
    assert result["support"] == samples.nonzero()[0].tolist()
