"""The compose file, without a Docker engine: its schema, and its commands as plain processes."""

import json
import os
import re
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import httpx
import yaml
from redis import Redis

from benchmarks.harness import START_SECONDS, Program, clean_environment, eventually, free_port
from tests.support import ADMIN, KEYS, QUEUE_AND_WAIT, ROOT, Sensor, require_tool

COMPOSE = ROOT / "docker-compose.yml"


def test_it_follows_the_compose_schema():
    schema = ["--builtin-schema", "vendor.compose-spec"]
    subprocess.run([sys.executable, "-m", "check_jsonschema", *schema, COMPOSE], check=True)


def test_its_commands_and_health_checks_work(tmp_path):
    require_tool("redis-server")
    written = COMPOSE.read_text().replace("${ONEBIT_REDIS_MAXMEMORY:-0}", "1gb")
    services = yaml.safe_load(written)["services"]
    assert services["api"]["environment"]["ONEBIT_API_KEYS"].startswith("${ONEBIT_API_KEYS:?")
    services["api"]["environment"]["ONEBIT_API_KEYS"] = KEYS
    services["redis"]["command"] += ["--bind", "127.0.0.1"]
    # Only the addresses change: everything is on loopback, on free ports.
    assert services.pop("mqtt")["profiles"] == ["mqtt"]
    text, port = json.dumps(services), free_port()
    addresses = {
        "6379": free_port(),
        "8000": port,
        "//redis": "//127.0.0.1",
        "0.0.0.0": "127.0.0.1",
    }
    words = "|".join(map(re.escape, addresses))
    services = json.loads(re.sub(words, lambda found: str(addresses[found[0]]), text))

    def environment(name):
        path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
        return clean_environment({}) | {"PATH": path} | services[name].get("environment", {})

    def is_healthy(name):
        form, *command = services[name]["healthcheck"]["test"]
        shell = form == "CMD-SHELL"
        check = subprocess.run(command, shell=shell, env=environment(name), capture_output=True)
        return check.returncode == 0

    with ExitStack() as stack:
        for name in ("redis", "api", "worker"):
            assert not is_healthy(name)
            log = tmp_path / name / "log"
            program = stack.enter_context(
                Program(services[name]["command"], log, environment(name))
            )
            eventually(lambda name=name: is_healthy(name), START_SECONDS)
            assert "Warning:" not in program.output()

        with Redis.from_url(services["worker"]["environment"]["ONEBIT_REDIS_URL"]) as redis:
            assert redis.info("memory")["maxmemory"] == 2**30
        headers = {"Authorization": f"Bearer {ADMIN}"}
        url = f"http://127.0.0.1:{port}"
        with httpx.Client(base_url=url, headers=headers, timeout=90, trust_env=False) as http:
            sensor = Sensor.register(http)
            job = http.post("/v1/recoveries", json=sensor.request(), headers=QUEUE_AND_WAIT).json()
        assert job["results"][0]["support"] == sensor.support()
