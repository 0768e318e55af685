import ctypes
import subprocess

import numpy as np
import pytest

from onebit.solver import recipes
from tests.encoder.build import SOURCES, compile_c


@pytest.fixture(scope="session")
def library(tmp_path_factory):
    path = tmp_path_factory.mktemp("encoder") / "encoder.so"
    return ctypes.CDLL(compile_c(path, "-shared", "-fPIC", SOURCES / "onebit_encoder.c"))


@pytest.fixture(scope="session")
def encode(library):
    """Calls `onebit_encode`, or else the function for `kind`. None if it refuses."""

    def call(recipe, samples, offset=0, count=None, *, kind=None, room=None):
        count = recipe.rows if count is None else count
        samples, size = np.array(samples, np.int32), (count + 7) // 8
        packed = np.full(size + 1, 0xFF, np.uint8)
        arguments = [ctypes.byref(recipe), samples.ctypes]
        if kind:
            arguments.append(None)  # No table of thresholds.
        arguments += [ctypes.c_uint32(offset), ctypes.c_uint32(count), packed.ctypes]
        if kind == "hadamard":
            room = room or recipes.Recipe(kind, 1, recipe.columns or 1, 0).length
            workspace = np.full(room + 1, 77, np.int64)
            arguments += [workspace.ctypes, ctypes.c_size_t(room)]
        function = getattr(library, f"onebit_encode_{kind}" if kind else "onebit_encode")
        function.restype = ctypes.c_bool
        done = function(*arguments)
        assert (packed[size if done else 0 :] == 0xFF).all(), "wrote where it must not"
        assert kind != "hadamard" or workspace[-1] == 77, "wrote past the workspace"
        return packed[:size].tobytes() if done else None

    return call


@pytest.fixture(scope="session")
def command(tmp_path_factory):
    """Runs the encoder's command, built to end at any undefined behaviour."""
    checks = ["-fsanitize=undefined", "-fsanitize-undefined-trap-on-error"]
    program = compile_c(
        tmp_path_factory.mktemp("encoder") / "encode", *checks, *SOURCES.glob("*.c")
    )
    return lambda arguments, samples: subprocess.run(
        [program, *arguments.split()], input=samples.encode(), capture_output=True
    )
