"""Kernels compile once: before any request, and not again in the next process."""

import os
import shutil
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse
from numba.core.event import install_recorder

from onebit import InfeasibleError, SensingMatrix
from onebit.solver.numerics import code_cache, jit
from onebit.solver.options import METHODS, Options
from onebit.solver.recover import solve
from onebit.solver.warm_up import warm_up
from tests.solver.problems import draw

CALLEE = "from toy.jit import inner_kernel\n@inner_kernel\ndef value():\n    return {}\n"
CALLER = """from toy.callee import value
from toy.jit import kernel
import logging, numba, sys
logging.basicConfig(stream=sys.stdout, format="%(message).9s")
@kernel
def outer():
    return value()
print(outer(), numba.config.CACHE_DIR)
"""


def test_nothing_compiles_after_warm_up():
    warm_up()
    assert jit.is_compiled()
    choices = [Options(name, sparsity=1 if name == "biht" else None) for name in METHODS]
    with install_recorder("numba:compiler_lock") as compiled:
        for m, n in ((1, 1), (1, 30), (30, 1), (60, 90)):
            values, signal, _ = draw(0, m, n, 1)
            sparse = scipy.sparse.csr_array(values * (np.abs(values) > 1 / np.sqrt(m)))
            for extras in ({}, {"thresholds": np.full(m, 1e-9), "basis": "haar"}):
                for matrix in (
                    SensingMatrix(values, **extras),
                    SensingMatrix(sparse, **extras),
                    SensingMatrix.generate("hadamard", m, n, 0, **extras),
                ):
                    batch = np.broadcast_to(matrix.measure(signal), (2, m))
                    for options in (*choices, Options(lam=1, tol=1, max_iterations=np.int8(9))):
                        with suppress(InfeasibleError):
                            solve(matrix, batch, options)
    assert not compiled.buffer


@pytest.fixture
def run_toy(tmp_path):
    """Runs a package of two kernels. A file blocks each usual cache folder, even for root."""
    package = tmp_path / "toy"
    package.mkdir()
    (tmp_path / "tmp").mkdir()
    shutil.copy(code_cache.__file__, package)
    source = Path(jit.__file__).read_text().replace("onebit.solver.numerics", "toy")
    (package / "jit.py").write_text(source)
    (package / "callee.py").write_text(CALLEE.format(1))
    (package / "caller.py").write_text(CALLER)
    (package / "__pycache__").touch()
    (tmp_path / "home").touch()

    def run(**variables):
        inherited = {k: v for k, v in os.environ.items() if not k.startswith(("NUMBA", "XDG"))}
        places = {"HOME": str(tmp_path / "home"), "TMPDIR": str(tmp_path / "tmp")}
        return subprocess.check_output(
            [sys.executable, "-c", "import toy.caller"],
            cwd=tmp_path,
            env=inherited | places | variables,
            text=True,
        ).split()

    return run


def test_a_read_only_install_caches_privately_and_sees_an_edited_callee(run_toy, tmp_path):
    assert run_toy() == ["Compiling", "1"]
    assert run_toy() == ["1"]
    (folder,) = (tmp_path / "tmp").iterdir()
    assert folder.stat().st_mode & 0o077 == 0
    (tmp_path / "toy" / "callee.py").write_text(CALLEE.format(2))
    assert run_toy() == ["Compiling", "2"]
    folder.chmod(0o777)
    assert run_toy() == ["Compiling", "2"]


def test_numba_cache_dir_is_honoured_and_left_as_it_was(run_toy, tmp_path):
    chosen = str(tmp_path / "chosen")
    assert run_toy(NUMBA_CACHE_DIR=chosen) == ["Compiling", "1", chosen]
    assert list(Path(chosen).rglob("*.nbc"))


@pytest.mark.parametrize(
    ("pattern", "damage"),
    [
        ("*.nbi", lambda data: b""),
        ("*.nbc", lambda data: data[: len(data) // 2]),
        ("*.nbc", lambda data: data[:300] + bytes(500) + data[800:]),
    ],
)
def test_a_damaged_cache_is_rebuilt(run_toy, tmp_path, pattern, damage):
    run_toy()
    (file,) = tmp_path.rglob(pattern)
    file.write_bytes(damage(file.read_bytes()))
    assert run_toy() == ["Compiling", "1"]
    assert run_toy() == ["1"]
