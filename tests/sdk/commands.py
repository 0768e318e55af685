"""Commands run as a user would: in a folder of their own, with nothing of the checkout."""

import os
import re
import subprocess
import sys

from tests.support import ROOT

GENERATE = [sys.executable, ROOT / "openapi" / "generate.py"]


def attempt(folder, *command, **variables):
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    return subprocess.run(
        command, cwd=folder, env=environment | variables, capture_output=True, text=True
    )


def run(folder, *command, **variables):
    done = attempt(folder, *command, **variables)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout.splitlines()


def promised(source):
    """What the comments of a program say that it prints."""
    return re.findall(r"^ *(?:print|console).* (?:#|//) (.*)$", source, re.MULTILINE)
