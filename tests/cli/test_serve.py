"""`onebit serve` and `onebit-worker` as people start and stop them."""

import json
import re
import signal
import subprocess
from concurrent.futures import ThreadPoolExecutor

import pytest

from benchmarks.harness import (
    RedisServer,
    Service,
    Workers,
    clean_environment,
    command_path,
    eventually,
    free_port,
    is_alive,
)
from onebit.settings import Settings
from tests.support import ADMIN, ROOT, WAIT, endless_request, require_tool, running, submit


def refusal(tmp_path, *arguments, **settings):
    """The exit code and the one line of a command that must not start."""
    command = [command_path(arguments[0]), *map(str, arguments[1:])]
    environment = clean_environment({"port": 0, **settings})
    done = subprocess.run(
        command, cwd=tmp_path, env=environment, capture_output=True, text=True, timeout=120
    )
    (line,) = (done.stdout + done.stderr).splitlines()
    return done.returncode, line


@pytest.mark.parametrize("which", ["service", "keyed_service"])
def test_the_printed_curl_lines_work(request, which):
    require_tool("curl")
    banner = request.getfixturevalue(which).output()
    environment = clean_environment({"key": ADMIN}) | {"no_proxy": "*"}
    replies = [
        json.loads(subprocess.check_output(line, shell=True, env=environment))
        for line in re.findall(r"^ +(curl .*)", banner, re.MULTILINE)
    ]
    assert replies[1]["results"][0]["support"] == [3, 11]


def test_one_life_from_start_to_ctrl_c(tmp_path):
    folder = tmp_path / ("a long näme with spaces and 100% " * 4)
    with Service(tmp_path, data_dir=folder, api_key="typo") as service, service.client() as http:
        assert "ONEBIT_API_KEY is not a setting" in service.output()
        port = http.base_url.port
        assert refusal(tmp_path, "onebit", "serve", "--port", port) == (
            1,
            f"Error: Port {port} is in use. Choose another with --port.",
        )
        code, line = refusal(tmp_path, "onebit", "serve", "--data-dir", folder)
        assert code == 1
        assert "in use by another onebit" in line

        job_id = running(http, submit(http, endless_request(http)))["id"]
        family, (api,) = service.children(), service.children("api")
        with ThreadPoolExecutor(1) as pool, service.client() as other:
            poll = pool.submit(other.get, f"/v1/jobs/{job_id}", headers=WAIT)
            eventually(lambda: len(api.net_connections("tcp")) > 2)
            http.get("/readyz")
            service.process.send_signal(signal.SIGINT)
            assert poll.result().json()["status"] == "running"
        assert service.process.wait(30) == 0
        assert not any(map(is_alive, family))
        assert "Traceback" not in service.output()


@pytest.mark.parametrize(
    ("arguments", "settings", "words"),
    [
        (["--host", "0.0.0.0"], {}, "--allow-anonymous"),
        (["--port", "70000"], {}, "--port"),
        ([], {"max_vectors": "many"}, "ONEBIT_MAX_VECTORS"),
        ([], {"api_keys": "ops:root:s3cret"}, "Entry 1"),
        ([], {"api_keys": "a:admin:s3cret,b:gateway:s3cret"}, "repeats a secret"),
        (["--redis-url", "localhost:s3cret"], {}, "redis://HOST"),
    ],
)
def test_bad_settings_get_one_line(tmp_path, arguments, settings, words):
    code, line = refusal(tmp_path, "onebit", "serve", *arguments, **settings)
    assert code == 2
    assert words in line
    assert "s3cret" not in line


def test_a_worker_needs_a_redis_that_answers(tmp_path):
    code, line = refusal(tmp_path, "onebit-worker")
    assert (code, "--redis-url" in line) == (2, True)
    port = free_port()
    url = f"redis://:s3cret@127.0.0.1:{port}"
    assert refusal(tmp_path, "onebit-worker", "--redis-url", url) == (
        1,
        f"Error: 127.0.0.1:{port}: Redis cannot be reached. Try again once it is running.",
    )


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["--maxmemory-policy", "allkeys-lru"], "evicts keys"),
        (["--appendonly", "no"], "does not persist"),
        (["--appendfsync", "everysec"], "persists late"),
    ],
)
def test_a_redis_that_could_lose_work_gets_a_warning(tmp_path, redis_binary, options, words):
    with RedisServer(tmp_path, redis_binary, *options) as redis, Workers(tmp_path, redis.url) as w:
        w.await_output("Ctrl-C")
        (warning,) = re.findall("^Warning: .*", w.output(), re.MULTILINE)
    assert words in warning


def test_every_setting_is_documented():
    documented = set(re.findall(r"`ONEBIT_(\w+)`", (ROOT / "docs/settings.md").read_text()))
    assert documented - {"KEY", "URL"} == {name.upper() for name in Settings.model_fields}
