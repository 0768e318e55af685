"""Compiling the C encoder, and registering the matrix that it is given."""

import ctypes
import io
import subprocess

import numpy as np

from tests.support import ROOT, Sensor, require_tool

SOURCES = ROOT / "examples" / "sensor"
STRICT = "-std=c99 -O2 -Wall -Wextra -Wpedantic -Wconversion -Wshadow -Wvla -Werror".split()  # noqa: SIM905
INT32 = np.iinfo(np.int32)


class Recipe(ctypes.Structure):
    _fields_ = (
        ("seed", ctypes.c_uint64),
        ("rows", ctypes.c_uint32),
        ("columns", ctypes.c_uint32),
        ("dither", ctypes.c_uint32),
    )


def compile_c(output, *arguments):
    command = [require_tool("cc", "gcc", "clang"), *STRICT, *arguments, "-o", output]
    subprocess.run(command, check=True)
    return output


def register(http, recipe, kind="rademacher"):
    """The matrix's ID, and its values and thresholds as the service holds them."""
    fields = {name: getattr(recipe, name) for name in ("rows", "columns", "seed")}
    body = {"generate": {"kind": kind, **fields, "dither": recipe.dither or None}}
    matrix_id = http.post("/v1/matrices", json=body).raise_for_status().json()["id"]

    def download(part):
        return np.load(io.BytesIO(http.get(f"/v1/matrices/{matrix_id}/{part}").content))

    thresholds = download("thresholds") if recipe.dither else np.zeros(recipe.rows)
    return Sensor(matrix_id, download("values"), thresholds)


def sparse_samples():
    samples = np.zeros(48, int)
    samples[[4, 17, 40]] = [1200, -700, 500]
    return samples
