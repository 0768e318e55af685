import csv
import json
import os
import signal
import subprocess
import sys

import numpy as np
import pytest
from click.testing import CliRunner

from onebit import InputError
from onebit.cli.experiment import experiment
from onebit.experiment import run_trial, summarize


def run(*arguments):
    return CliRunner().invoke(experiment, list(map(str, arguments)), catch_exceptions=False)


def test_rates_are_shares_of_the_zeros_and_of_the_nonzeros():
    trials = np.zeros((2, 3, 5, 2), np.int64)
    trials[:, 2, 4] = [(4, 1), (8, 5)]
    last = summarize(list(trials))[-1]
    assert (last.method, last.k) == ("lp", 10)
    assert (last.false_alarm_rate, last.false_alarm_error) == pytest.approx((6 / 40, 2 / 40))
    assert (last.miss_rate, last.miss_error) == pytest.approx((0.3, 0.2))


def test_the_result_holds_on_any_number_of_processes_and_is_written_out(tmp_path):
    arguments = ["--trials", 8, "--seed", 5, "--lam", 0.4, "--output", tmp_path / "new"]
    report = json.loads(run(*arguments, "--processes", 2, "--json").stdout)
    table = summarize([run_trial(5, 0.4, trial) for trial in range(8)])
    assert report["results"] == [vars(row) for row in table]

    with (tmp_path / "new/experiment.csv").open() as file:
        assert [float(row["miss_rate"]) for row in csv.DictReader(file)] == [
            row.miss_rate for row in table
        ]
    assert (tmp_path / "new/experiment.png").read_bytes().startswith(b"\x89PNG")

    alarms = {
        method: sum(row.false_alarm_rate for row in table if row.method == method)
        for method in ("logsum", "l1", "lp")
    }
    assert 4 * alarms["logsum"] < min(alarms["l1"], alarms["lp"])


def test_the_table_and_the_default_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rows = run("--trials", 2).stdout.splitlines()[2:17]
    assert [row.split()[:2] for row in rows[::7]] == [["logsum", "2"], ["l1", "6"], ["lp", "10"]]
    assert (tmp_path / "onebit-experiment/experiment.csv").exists()


def test_a_bad_lam_is_refused_before_anything_is_written(tmp_path):
    with pytest.raises(InputError, match="lam"):
        run("--lam", "nan", "--output", tmp_path / "new")
    assert not (tmp_path / "new").exists()


# Its second and third numbers keep both children busy for longer than the test waits.
PARENT = """
import signal
import time
from contextlib import closing
from onebit.cli.processes import map_in_processes

# A shell starts background jobs with SIGINT ignored, and their children inherit that.
signal.signal(signal.SIGINT, signal.default_int_handler)
try:
    with closing(map_in_processes(time.sleep, range(0, 300, 100), 2)) as results:
        for _ in results:
            print("running", flush=True)
except KeyboardInterrupt:
    raise SystemExit(130)
"""


@pytest.mark.parametrize("ending", ["ctrl-c", "kill -9"])
def test_children_end_with_their_parent(ending):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", PARENT], process_group=0, **pipes) as parent:
        assert parent.stdout.readline() == b"running\n"
        if ending == "ctrl-c":
            os.killpg(parent.pid, signal.SIGINT)
        else:
            parent.kill()
        # The children share these pipes, which therefore close only when all have gone.
        _, errors = parent.communicate(timeout=60)
    assert b"Traceback" not in errors
    if ending == "ctrl-c":
        assert (parent.returncode, errors) == (130, b"")
