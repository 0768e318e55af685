"""The package as users get it: in a clean environment, outside the checkout."""

import os
import re
import subprocess
import sys

import httpx
import pytest

from benchmarks.harness import Program, clean_environment
from tests.support import ROOT, require_tool

pytestmark = pytest.mark.slow


def wheel(folder):
    """Built from the source distribution, so that a file missing from either is noticed."""
    subprocess.run([sys.executable, "-m", "build", "--outdir", folder, ROOT], check=True)
    return next(folder.glob("*.whl"))


def git_url(folder):
    require_tool("git")
    return f"git+{ROOT.as_uri()}"


@pytest.mark.parametrize("source", [wheel, git_url])
def test_the_demo_and_the_console_work(tmp_path, source):
    environment = clean_environment({}) | {"XDG_CACHE_HOME": str(tmp_path / "cache")}
    environment.pop("PYTHONPATH", None)
    scripts = tmp_path / "venv" / "bin"

    def run(*command):
        return subprocess.run(
            list(map(os.fspath, command)),
            cwd=tmp_path,
            env=environment,
            capture_output=True,
            text=True,
        )

    assert run(sys.executable, "-m", "venv", "venv").returncode == 0
    installed = run(scripts / "pip", "install", "-c", ROOT / "constraints.txt", source(tmp_path))
    assert installed.returncode == 0, installed.stderr

    demo = run(scripts / "onebit", "demo")
    assert demo.returncode == 0, demo.stderr
    assert "10 of 10 frames solved" in demo.stdout

    files = ROOT / "examples/matrix.csv", ROOT / "examples/bits.csv"
    plot = run(scripts / "onebit", "recover", *files, "--plot", "signal.png")
    assert (plot.returncode, 'pip install ".[plot]"' in plot.stderr) == (1, True)

    command = [str(scripts / "onebit"), "serve", "--port", "0", "--workers", "0"]
    with Program(command, tmp_path / "serve.log", environment) as service:
        url = service.await_output(r"listening on (\S+)")[1]
        with httpx.Client(base_url=url, trust_env=False) as http:
            assert "<title>onebit" in http.get("/").text
            console = ROOT / "service/onebit/console"
            for file in filter(lambda path: path.is_file(), console.rglob("*")):
                served = http.get(f"/console/{file.relative_to(console).as_posix()}")
                assert served.status_code == 200, file
            assets = re.findall(r'(?:src|href)="([^"]+)"', http.get("/docs").text)
            assert {http.get(asset).status_code for asset in assets} == {200}
