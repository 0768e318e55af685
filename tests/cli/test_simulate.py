"""The commands that play gateways."""

import json
import re
import subprocess

import pytest

from benchmarks.harness import clean_environment, command_path, free_port
from tests.support import ADMIN


def onebit(*arguments, **settings):
    command = [command_path("onebit"), *arguments]
    return subprocess.run(
        command, env=clean_environment(settings), capture_output=True, text=True, timeout=400
    )


def test_the_demo_ignores_the_users_settings_and_shows_all_three_ways():
    done = onebit("demo", redis_url=f"redis://127.0.0.1:{free_port()}", api_keys="a:admin:b")
    assert done.returncode == 0, done.stderr
    assert "unknowns: 200" in done.stdout
    assert "unknowns: 202" in done.stdout
    rows = [line.split("[") for line in done.stdout.splitlines() if line.startswith("node-")]
    assert len(rows) == 9
    for _, true, recovered in rows:
        assert set(true.split("]")[0].split(", ")) <= set(recovered.split("]")[0].split(", "))
    assert "10 of 10 frames solved" in done.stdout


def test_a_lossy_network_is_tracked_and_cleaned_up_after(keyed_service, admin):
    radio = ["--loss", "0.1", "--duplicates", "0.3", "--flips", "0.02", "--deadline", "2"]
    done = onebit("simulate", "--frames", "12", *radio, "--json", url=keyed_service.url, key=ADMIN)
    assert done.returncode == 0, done.stderr
    figures = json.loads(done.stdout)
    packets = figures["packets"]
    assert sorted(frame["number"] for frame in figures["frames"]) == [*range(12)]
    assert min(packets["lost"], packets["duplicated"]) > 0
    assert sum(frame["received"] for frame in figures["frames"]) == 64 * (96 - packets["lost"])
    assert figures["mean_snr_db"] > 15
    for noun in ("matrices", "streams"):
        assert "simulation" not in admin.get(f"/v1/{noun}").text


def test_hadamard_plays_a_network_past_the_limit_on_entries(service):
    size = ["--kind", "hadamard", "--sensors", "4096", "--cells", "20000", "--frames", "2"]
    done = onebit("simulate", *size, "--loss", "0", "--deadline", "20", "--json", url=service.url)
    assert done.returncode == 0, done.stderr
    figures = json.loads(done.stdout)
    assert figures["solved"] == 2
    assert figures["mean_snr_db"] > 20


def test_tracking_beats_fixed_thresholds_over_a_lossy_radio(service):
    radio = ["--loss", "0.03", "--deadline", "1", "--rate", "50"]
    done = onebit(
        "simulate", "--scene=temperatures", "--frames=25", *radio, "--json", url=service.url
    )
    assert done.returncode == 0, done.stderr
    figures = json.loads(done.stdout)
    assert figures["packets"]["lost"] > 0
    assert figures["mean_rms_error"] < 0.8 * figures["untracked"]["mean_rms_error"]


@pytest.mark.parametrize("scene", ["antennas", "field"])
def test_gateways_that_each_hold_some_sensors_find_the_sources(service, scene):
    radio = ["--loss", "0", "--deadline", "20", "--gateways", "3"]
    done = onebit("simulate", "--scene", scene, "--frames", "6", *radio, url=service.url)
    assert done.returncode == 0, done.stderr
    assert re.search("6 of 6 frames solved, [56] with every source", done.stdout), done.stdout


def test_a_network_that_loses_everything_ends(service):
    done = onebit("simulate", "--url", service.url, "--frames", "2", "--loss", "1")
    assert done.returncode == 0, done.stderr
    assert "0 of 2 frames solved" in done.stdout


def test_what_stands_in_the_way_is_named(keyed_service):
    for arguments, code, words in [
        (["--url", keyed_service.url], 1, "--key"),
        (["--url", f"http://127.0.0.1:{free_port()}"], 1, "onebit serve"),
        (["--url", "localhost"], 2, "http://HOST:PORT"),
        (["--url", keyed_service.url, "--loss", "nan"], 2, "--loss"),
        (["--url", keyed_service.url, "--scene", "field", "--cells", "9"], 2, "--cells does not"),
        (["--url", keyed_service.url, "--scene", "antennas", "--sources", "9"], 2, "at most 7"),
    ]:
        done = onebit("simulate", *arguments)
        assert (done.returncode, words in done.stderr) == (code, True), done.stderr
        assert "Traceback" not in done.stderr
