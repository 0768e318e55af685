"""Both SDKs, generated, installed into empty projects, type-checked and run as a user would."""

import os
import re
import shutil
import subprocess
import sys

import pytest

from tests.sdk import manual
from tests.support import ADMIN, GATEWAY, ROOT, require_tool

EXAMPLES = ROOT / "openapi" / "examples"
GENERATE = [sys.executable, ROOT / "openapi" / "generate.py"]

TOUR = [
    "matrix: 64 x 16",
    "inline: [3, 11]",
    "queued: [3, 11]",
    "frame: [3, 11]",
    "error: 422 at /measurements/0/bits: Got 63 bits, but the matrix has 64 rows. "
    "Send one bit for each row, and mark the lost ones as missing.",
]

# The manual's program goes on with replies that are hard on the generator: unions, and no body.
MORE_PYTHON = """
from onebit_client.api.streams import create_stream, delete_stream, list_frames
from onebit_client.models import FramePage, Stream, StreamRequest

for options in (Options(lam=0.25), Options(lam="auto"), Options(method="biht", sparsity=2)):
    stream = create_stream.sync(client=client, body=StreamRequest("lam", "example", options))
    assert isinstance(stream, Stream) and stream.options.lam == options.lam, stream
    assert isinstance(list_frames.sync("lam", client=client, last=1), FramePage)
    assert delete_stream.sync_detailed("lam", client=client).status_code == 204
"""


def attempt(folder, *command, **variables):
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    return subprocess.run(
        command, cwd=folder, env=environment | variables, capture_output=True, text=True
    )


def run(folder, *command, **variables):
    done = attempt(folder, *command, **variables)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout.splitlines()


def check_programs(folder, service, tour, snippets, snippet_source):
    variables = {"ONEBIT_URL": service.url, "no_proxy": "*"}
    assert run(folder, *tour, **variables, ONEBIT_KEY=ADMIN) == TOUR

    refused = attempt(folder, *tour, **variables, ONEBIT_KEY=GATEWAY)
    assert refused.returncode == 1
    assert "forbidden: The key 'north' is a gateway's" in refused.stderr

    promised = re.findall(r"^(?:print|console).* (?:#|//) (.*)$", snippet_source, re.MULTILINE)
    assert run(folder, *snippets, **variables, ONEBIT_KEY=ADMIN) == promised


@pytest.mark.slow
def test_the_python_sdk(keyed_service, tmp_path):
    run(tmp_path, *GENERATE, "sdk", "--only", "python")
    run(tmp_path, sys.executable, "-m", "venv", "--without-pip", "venv")
    python = tmp_path / "venv" / "bin" / "python"
    run(tmp_path, sys.executable, "-m", "pip", "--python", python, "install", "sdk/python")
    shutil.rmtree(tmp_path / "sdk")

    shutil.copy(EXAMPLES / "tour.py", tmp_path)
    source = manual.code("sdks.md", "python") + MORE_PYTHON
    (tmp_path / "manual.py").write_text(source)
    mypy = [sys.executable, "-m", "mypy", "--strict", "--python-executable", python]
    run(tmp_path, *mypy, "tour.py", "manual.py")
    wrong = attempt(tmp_path, *mypy, "-c", source.replace('"gaussian"', '"normal"'))
    assert "[arg-type]" in wrong.stdout

    check_programs(tmp_path, keyed_service, [python, "tour.py"], [python, "manual.py"], source)


@pytest.mark.slow
def test_the_typescript_sdk(keyed_service, tmp_path):
    node, npm = require_tool("node"), require_tool("npm")
    run(tmp_path, *GENERATE, "sdk", "--only", "typescript")
    (tmp_path / "package.json").write_text("{}")
    tarball = run(tmp_path, npm, "pack", "./sdk/typescript")[-1]
    tools = ["typescript@5.9.3", "@types/node@20"]
    run(tmp_path, npm, "install", "--no-audit", "--no-fund", f"./{tarball}", *tools)
    shutil.rmtree(tmp_path / "sdk")

    shutil.copy(EXAMPLES / "tour.mts", tmp_path)
    source = manual.code("sdks.md", "ts")
    (tmp_path / "manual.mts").write_text(source)
    (tmp_path / "wrong.mts").write_text(source.replace('"gaussian"', '"normal"'))
    tsc = [node, "node_modules/typescript/bin/tsc", "--strict", "--module", "nodenext"]
    run(tmp_path, *tsc, "tour.mts", "manual.mts")
    assert "MatrixKind" in attempt(tmp_path, *tsc, "--noEmit", "wrong.mts").stdout

    check_programs(tmp_path, keyed_service, [node, "tour.mjs"], [node, "manual.mjs"], source)


def test_generating_replaces_an_earlier_sdk_and_nothing_else(tmp_path):
    (tmp_path / "python").mkdir()
    (tmp_path / "python" / "mine.py").touch()
    refused = attempt(tmp_path, *GENERATE, ".", "--only", "python")
    assert refused.returncode == 1
    assert "not a generated SDK" in refused.stderr
    assert (tmp_path / "python" / "mine.py").exists()

    (tmp_path / "python" / "README.md").write_text("# onebit-client\n")
    run(tmp_path, *GENERATE, ".", "--only", "python")
    assert not (tmp_path / "python" / "mine.py").exists()
    assert (tmp_path / "python" / "onebit_client" / "py.typed").exists()


def test_generating_without_node_says_what_to_do(tmp_path):
    refused = attempt(tmp_path, *GENERATE, ".", "--only", "typescript", PATH=str(tmp_path))
    assert refused.returncode == 1
    assert "needs Node.js" in refused.stderr
