"""Kernels compile once: before any request, and not again in the next process."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from numba.core.event import install_recorder

from onebit import SensingMatrix
from onebit.solver import kernel
from onebit.solver.options import METHODS, Options
from onebit.solver.recover import solve, warm_up
from tests.solver.problems import draw

CALLEE = "from toy.kernel import inner_kernel\n@inner_kernel\ndef value():\n    return {}\n"
CALLER = """from toy.callee import value
from toy.kernel import kernel
import numba
@kernel
def outer():
    return value()
print(outer(), sum(outer.stats.cache_hits.values()), numba.config.CACHE_DIR)
"""


def test_nothing_compiles_after_warm_up():
    warm_up()
    choices = [Options(name, sparsity=1 if name == "biht" else None) for name in METHODS]
    with install_recorder("numba:compile") as compiled:
        for m, n in ((1, 1), (1, 30), (30, 1), (60, 90)):
            values, _, bits = draw(0, m, n, 1)
            for vectors in (1, 20):
                batch = np.broadcast_to(bits.astype(np.int8), (vectors, m))
                for extras in ({}, {"thresholds": np.full(m, 1e-9)}):
                    for options in (*choices, Options(lam=1, tol=1, max_iterations=np.int8(9))):
                        solve(SensingMatrix(values, **extras), batch, options)
    assert not compiled.buffer


@pytest.fixture
def run_toy(tmp_path):
    """Runs a package of two kernels. A file blocks each usual cache folder, even for root."""
    package = tmp_path / "toy"
    package.mkdir()
    (tmp_path / "tmp").mkdir()
    shutil.copy(kernel.__file__, package)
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
    assert run_toy() == ["1", "0"]
    assert run_toy() == ["1", "1"]
    (folder,) = (tmp_path / "tmp").iterdir()
    assert folder.stat().st_mode & 0o077 == 0
    (tmp_path / "toy" / "callee.py").write_text(CALLEE.format(2))
    assert run_toy() == ["2", "0"]
    folder.chmod(0o777)
    assert run_toy() == ["2", "0"]


def test_numba_cache_dir_is_honoured_and_left_as_it_was(run_toy, tmp_path):
    chosen = str(tmp_path / "chosen")
    assert run_toy(NUMBA_CACHE_DIR=chosen) == ["1", "0", chosen]
    assert list(Path(chosen).rglob("*.nbc"))
