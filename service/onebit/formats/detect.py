"""Tells a file's format from its first bytes, and hands it to that format's reader."""

from typing import IO

from onebit.formats.npy import read_npy, read_npz
from onebit.formats.wanted import Array, Wanted


def read_array(file: IO[bytes], name: str, wanted: Wanted) -> Array:
    file.seek(0)
    reader = read_npz if file.read(2) == b"PK" else read_npy
    file.seek(0)
    return reader(file, wanted)
