"""The spool, with a bad uplink, kills, full disks, and frames that do not wait."""

import itertools
import json
import os
import random
import sqlite3
import subprocess
import sys
import time
from contextlib import ExitStack, closing
from pathlib import Path

import numpy as np
import pytest

from benchmarks.harness import eventually
from tests.sdk.proxy import PASSING, Proxy
from tests.support import GATEWAY, WAIT

# It prints each slice's place in the list once `add` has returned, and waits to be killed.
GATEWAY_PROGRAM = """
import json, sys
from onebit_client import Onebit, Spool

spool = Spool(Onebit(), "spool.db")
assert "numpy" not in sys.modules
for place, stream, number, offset, bits in json.loads(sys.stdin.readline()):
    spool.add(stream, number, bits, offset=offset)
    print(place, flush=True)
sys.stdin.read()
"""

# The kernel refuses to let a file grow, and then to let it be written at all.
FULL_DISK_PROGRAM = """
import itertools, resource, sys
from onebit_client import Onebit, Spool, SpoolFullError

spool = Spool(Onebit(), "spool.db")
resource.setrlimit(resource.RLIMIT_FSIZE, (200_000, resource.RLIM_INFINITY))
try:
    for number in itertools.count():
        spool.add(sys.argv[1], number, [1] * 100, thresholds=[1 / 3] * 100)
except SpoolFullError as error:
    assert "disk" in error.detail and spool.waiting == number
    resource.setrlimit(resource.RLIMIT_FSIZE, (int(sys.argv[2]), resource.RLIM_INFINITY))
    print(number, flush=True)
assert spool.flush()
resource.setrlimit(resource.RLIMIT_FSIZE, (200_000, resource.RLIM_INFINITY))
spool.add(sys.argv[1], number, [1] * 100, thresholds=[1 / 3] * 100)
assert spool.flush()
"""

BULKY = {"bits": [1] * 120, "thresholds": np.full(120, 1 / 3)}


def offline(seen):
    return "dropped"


def online(seen):
    return None


def received(http, stream, numbers):
    return [http.get(f"/v1/streams/{stream}/frames/{n}").json()["received"] for n in numbers]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "spool.db"


@pytest.fixture
def start(sdk_folder, proxy, tmp_path):
    """Run a program with the SDK, in the spool's folder."""
    with ExitStack() as stack:

        def popen(program, *arguments):
            process = subprocess.Popen(
                [sys.executable, "-c", program, *map(str, arguments)],
                cwd=tmp_path,
                env=os.environ | {"PYTHONPATH": str(sdk_folder), "ONEBIT_URL": proxy.url},
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                text=True,
            )
            stack.enter_context(process)
            stack.callback(process.kill)
            return process

        yield popen


def test_no_slice_is_lost_to_kills_and_a_flaky_uplink(
    sdk, onebit, proxy, path, start, sensor, new_stream
):
    stream, rng = new_stream(deadline_seconds=3600), random.Random(1)
    places = [(number, offset) for number in range(40) for offset in (0, 40, 80)]
    slices = [
        [place, stream, number, offset, sensor.bits(number)[offset : offset + 40]]
        for place, (number, offset) in enumerate(places)
    ]
    faults = [*PASSING, "403", "redirect"]
    schedule = itertools.cycle([step for fault in faults for step in [*[None] * 7, fault]])

    def flaky(seen):
        return next(schedule)

    stored = 0
    for weather, goal in [(offline, 20), (flaky, 50), (flaky, 80), (offline, 100), (flaky, 120)]:
        proxy.weather, gateway = weather, start(GATEWAY_PROGRAM)
        print(json.dumps(slices[stored:]), file=gateway.stdin, flush=True)
        while stored < goal:
            stored = int(gateway.stdout.readline()) + 1
        time.sleep(rng.uniform(0, 0.02))
        gateway.kill()
        stored += len(gateway.stdout.readlines())

    with sdk.Spool(onebit, path) as spool:
        assert spool.flush()
        assert spool.rejected() == []
    assert {seen.fault for seen in proxy.seen} == {*faults, None}
    proxy.weather = online
    frames = [onebit.wait_for_frame(stream, number, timeout=60) for number in range(40)]
    expected = onebit.recover_many(sensor.id, map(sensor.bits, range(40)))
    assert [(frame.received, frame.result) for frame in frames] == [(120, r) for r in expected]


def test_slices_that_can_never_be_stored_are_reported_and_kept(
    sdk, onebit, proxy, path, http, new_stream, caplog
):
    stream, brief, reports = new_stream(), new_stream(deadline_seconds=0.1), []
    onebit.post_slice(stream, 1, [1])
    onebit.post_slice(brief, 1, [1])
    onebit.wait_for_frame(brief, 1)
    proxy.weather = lambda seen: "413" if "/frames/3/" in seen.path else None

    def report(rejected):
        reports.append(rejected)
        raise RuntimeError("A fault of the gateway's own")

    with sdk.Spool(onebit, path, on_rejected=report) as spool:
        spool.add(stream, 1, [0])
        spool.add(stream, 2, [1], offset=120)
        spool.add(stream, 3, [1])
        spool.add(stream, 4, [1])
        spool.add(brief, 1, [1], offset=1)
        assert spool.flush()
    assert received(http, stream, [4]) == [1]

    with sdk.Spool(onebit, path) as spool:
        codes = ["slice_conflict", "slice_out_of_range", "foreign_reply", "frame_closed"]
        assert [rejected.code for rejected in spool.rejected()] == codes
        assert set(spool.rejected()) == set(reports)
        assert all(code in caplog.text for code in codes)
        proxy.weather = online
        assert (spool.retry_rejected(), spool.flush()) == (4, True)
        assert received(http, stream, [3]) == [1]
        assert (spool.clear_rejected(), spool.rejected()) == (3, [])


def test_a_wrong_key_or_a_missing_stream_loses_nothing(
    sdk, keyed_service, admin, path, new_stream, new_id
):
    stream, late = new_stream(admin), new_id("late")
    with sdk.Onebit(keyed_service.url, "wrong") as onebit, sdk.Spool(onebit, path) as spool:
        for name in ("a-typo", late, stream):
            spool.add(name, 1, [1])
        assert eventually(lambda: spool.errors.get(stream)).code == "unauthorized"

    with sdk.Onebit(keyed_service.url, GATEWAY) as onebit, sdk.Spool(onebit, path) as spool:
        eventually(lambda: spool.waiting == 2)
        assert {error.code for error in spool.errors.values()} == {"stream_not_found"}
        assert not spool.flush(0)
        new_stream(admin, id=late)
        assert (spool.discard("a-typo"), spool.flush(), spool.rejected()) == (1, True, [])
        eventually(lambda: not spool.errors)
    assert received(admin, stream, [1]) == received(admin, late, [1]) == [1]


def test_slices_that_a_firewall_blocks_wait_without_holding_up_the_rest(
    sdk, onebit, proxy, path, http, new_stream
):
    stream = new_stream()
    proxy.weather = lambda seen: "403" if int(seen.path.split("/")[-2]) < 12 else None
    with sdk.Spool(onebit, path) as spool:
        for number in range(14):
            spool.add(stream, number, [1])
        eventually(lambda: spool.waiting == 12)
        assert (spool.errors[stream].status, spool.rejected()) == (403, [])
    assert received(http, stream, [12, 13]) == [1, 1]


def test_the_spool_respects_retry_after_for_all_streams(sdk, onebit, proxy, path, new_stream):
    streams = [new_stream(), new_stream()]
    proxy.faults.append((503, {"Retry-After": "1"}, b""))
    with sdk.Spool(onebit, path) as spool:
        for stream in streams:
            spool.add(stream, 1, [1])
        assert spool.flush()
    assert proxy.seen[1].time - proxy.seen[0].time >= 1


def test_backlogs_complete_each_other_s_frames_in_a_crowded_stream(
    sdk, cramped, tmp_path, new_stream
):
    """South's oldest frames cannot open until it has filled those of north, which are later."""
    with cramped.client() as http, Proxy(cramped) as proxy, sdk.Onebit(proxy.url) as onebit:
        stream = new_stream(http, deadline_seconds=3600)
        with sdk.Spool(onebit, tmp_path / "north") as north:
            for number in range(11, 19):
                north.add(stream, number, [1] * 60)
            assert eventually(lambda: north.errors.get(stream)).code == "too_many_open_frames"
            with sdk.Spool(onebit, tmp_path / "south") as south:
                for number in range(11):
                    south.add(stream, number, [1] * 120)
                for number in range(11, 19):
                    south.add(stream, number, [0] * 60, offset=60)
                for number in range(19, 30):
                    south.add(stream, number, [1] * 120)
                assert (south.flush(), north.flush()) == (True, True)
        assert received(http, stream, range(30)) == [120] * 30


def test_a_frame_that_is_still_open_goes_before_a_backlog_that_is_too_late(
    sdk, onebit, proxy, path, http, new_stream
):
    stream = new_stream(deadline_seconds=1.5)

    def other_gateway(number):
        piece = {"offset": 60, "bits": [1] * 10}
        http.post(f"/v1/streams/{stream}/frames/{number}/bits", json=piece).raise_for_status()

    proxy.weather = offline
    with sdk.Spool(onebit, path) as spool:
        for number in range(12):
            spool.add(stream, number, [1] * 10)
    for number in range(10):
        other_gateway(number)
    http.get(f"/v1/streams/{stream}/frames/9", headers=WAIT)

    # Frame 10 opens as late as it can, so that a slow computer meets its deadline too.
    proxy.weather = lambda seen: other_gateway(10) if seen.path.endswith("/frames/11") else None
    with sdk.Spool(onebit, path) as spool:
        assert spool.flush()
        assert [rejected.number for rejected in spool.rejected()] == list(range(10))
    posts = [seen for seen in proxy.seen if seen.method == "POST" and not seen.fault]
    assert [int(seen.path.split("/")[-2]) for seen in posts] == [0, 10, *range(1, 10), 11]


def test_a_full_spool_refuses_or_drops_the_oldest(sdk, onebit, proxy, path, http, new_stream):
    stream, dropped, size = new_stream(), [], 256 * 1024
    proxy.weather = offline
    with sdk.Spool(onebit, path, max_bytes=size) as spool:
        with pytest.raises(sdk.SpoolFullError, match="max_bytes"):  # noqa: PT012
            for count in range(1000):
                spool.add(stream, count, **BULKY)
        assert spool.waiting == count > 50

    with sdk.Spool(
        onebit, path, max_bytes=size, drop_oldest=True, on_rejected=dropped.append
    ) as spool:
        with pytest.raises(sdk.SpoolFullError, match="half"):
            spool.add(stream, 0, [1] * size, missing=[0])
        assert not dropped
        for number in range(count, count + 20):
            spool.add(stream, number, **BULKY)
        assert [(r.number, r.code) for r in dropped] == [
            (n, "spool_full") for n in range(len(dropped))
        ]
        assert path.stat().st_size < 1.1 * size
        proxy.weather = online
        assert spool.flush()
    kept = count + 20 - len(dropped)
    assert received(http, stream, range(count + 20)) == [0] * len(dropped) + [120] * kept


def test_rejected_slices_make_room_for_new_ones(sdk, onebit, path, new_stream, caplog):
    stream = new_stream()
    with sdk.Spool(onebit, path, max_bytes=256 * 1024) as spool:
        for number in range(9):
            spool.add(stream, number, [1] * 2000, thresholds=np.full(2000, 1 / 3))
            assert spool.flush()
        assert 0 < spool.rejected()[0].number <= spool.rejected()[-1].number == 8
    assert "oldest rejected slices" in caplog.text


@pytest.mark.parametrize("writable_bytes", [200_000, 0])
def test_a_full_disk_is_reported_and_still_drains(start, proxy, http, new_stream, writable_bytes):
    stream, proxy.weather = new_stream(deadline_seconds=3600), offline
    gateway = start(FULL_DISK_PROGRAM, stream, writable_bytes)
    count = int(gateway.stdout.readline())
    proxy.weather = online
    assert gateway.wait(90) == 0
    assert count > 20
    assert received(http, stream, range(count + 1)) == [100] * (count + 1)


def test_format_1_is_sent_and_a_damaged_slice_does_not_block_it(
    sdk, onebit, path, http, new_stream
):
    with closing(sqlite3.connect(path)) as database:
        database.executescript(Path(__file__).with_name("spool-format-1.sql").read_text())
        database.executescript("INSERT INTO slices VALUES (4, 'spooled', 0, '{', NULL, NULL, NULL)")
    new_stream(id="spooled")
    with sdk.Spool(onebit, path) as spool:
        assert spool.flush()
        assert [rejected.code for rejected in spool.rejected()] == ["frame_closed", "damaged"]
    assert received(http, "spooled", [1, 2]) == [0, 12]
    with pytest.raises(sdk.SpoolError, match="closed"):
        spool.add("spooled", 3, [1])


def test_a_file_that_is_not_a_spool_of_this_format_is_left_alone(sdk, onebit, tmp_path):
    sdk.Spool(onebit, tmp_path / "newer").close()
    for name, script in (("newer", "PRAGMA user_version = 2"), ("other", "CREATE TABLE t (x)")):
        with closing(sqlite3.connect(tmp_path / name)) as database:
            database.executescript(script)
    (tmp_path / "text").write_text("Notes of the gateway's owner.\n" * 50)
    for name, words in (("newer", "Upgrade"), ("other", "another path"), ("text", "Move it away")):
        before = (tmp_path / name).read_bytes()
        with pytest.raises(sdk.SpoolError, match=words):
            sdk.Spool(onebit, tmp_path / name)
        assert (tmp_path / name).read_bytes() == before
    for unusable in (tmp_path, tmp_path / "text" / "below"):
        with pytest.raises(sdk.SpoolError, match="Name a file"):
            sdk.Spool(onebit, unusable)
