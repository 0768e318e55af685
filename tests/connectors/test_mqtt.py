"""`onebit mqtt`, between a real broker and a real service."""

import json
import subprocess
from datetime import datetime

import pytest
import yaml

from benchmarks.harness import (
    RedisServer,
    Service,
    clean_environment,
    command_path,
    eventually,
    free_port,
)
from tests.connectors.broker import Bridge, Mosquitto
from tests.support import ROOT, WAIT, Sensor, chirpstack, require_tool, things_stack


@pytest.fixture
def stream(http, new_id):
    name = new_id("stream")
    sensor = Sensor.register(http, 128, 24, names=[f"gas {j}" for j in range(24)])
    body = {"id": name, "matrix_id": sensor.id, "period_seconds": 60, "options": {"dense": False}}
    http.post("/v1/streams", json=body).raise_for_status()
    return name, sensor


def test_packets_and_both_servers_messages_go_in_and_frames_come_out(
    tmp_path, service, http, stream
):
    name, sensor = stream
    things, chirp = "v3/app@ttn/devices/node-1/up", "application/1/device/a1/event/"
    topics = ["", "=v3/+/devices/+/up", "=$share/bridges/application/#", "=onebit/#"]
    routes = [f"--stream={name}{topic}" for topic in topics]
    with Mosquitto(tmp_path) as broker, broker.client() as client:
        client.publish(
            f"onebit/{name}/up", sensor.packets(0, 1)[0], 1, retain=True
        ).wait_for_publish()
        with Bridge(
            tmp_path, "--broker", broker.url, *routes, redis_url=service.redis_url
        ) as bridge:
            # More than the broker lets go unacknowledged.
            for _ in range(30):
                client.publish(f"onebit/{name}/up", b"\x1c\x80", 1)
            client.publish(chirp + "join", json.dumps(chirpstack(b"")), 1)
            client.publish(chirp + "up", b"\x0a\x01\x08\x00", 1)
            first, second = sensor.packets(0, 2)
            client.publish(things, json.dumps(things_stack(first)), 0)
            client.publish(chirp + "up", json.dumps(chirpstack(second)), 1)
            # Frame 123 starts with a brace.
            client.publish(f"onebit/{name}/up", b"".join(sensor.packets(123, 4)), 1)
            eventually(lambda: len(client.frames) == 2)
        assert bridge.process.returncode == 0
        assert "Traceback" not in bridge.output()
        with broker.client() as later:
            assert eventually(lambda: later.frames) == client.frames[-1:]

    numbered, timed = sorted(client.frames, key=lambda frame: frame["number"])
    assert (numbered["number"], numbered["support"]) == (123, sensor.support(123))
    assert datetime.fromisoformat(timed["time"]) == datetime.fromisoformat("2026-03-01T10:00Z")
    result = http.get(f"/v1/streams/{name}/frames/{timed['number']}").json()["result"]
    assert timed["readings"] == {
        f"gas {j}": x for j, x in zip(sensor.support(0), result["values"], strict=True)
    }
    assert (timed["stream_id"], timed["status"], timed["warning_count"]) == (name, "succeeded", 0)
    assert timed["consistency"] == result["consistency"]
    codes = {each["code"] for each in http.get(f"/v1/streams/{name}/ignored").json()["items"]}
    assert codes == {"unknown_time", "truncated_packet", "not_an_uplink", "not_json"}


@pytest.mark.slow
def test_no_message_is_lost_to_kills_of_the_bridge_and_outages_of_redis(tmp_path, redis_binary):
    with (
        RedisServer(tmp_path, redis_binary) as redis,
        Service(tmp_path, redis_url=redis.url) as service,
        service.client() as http,
        Mosquitto(tmp_path) as broker,
        broker.client() as client,
    ):
        sensor = Sensor.register(http, 128, 24)
        http.post("/v1/streams", json={"id": "s", "matrix_id": sensor.id, "deadline_seconds": 600})
        numbers = iter(range(1, 241))

        def publish_frames():
            for _, number in zip(range(30), numbers, strict=False):
                for packet in sensor.packets(number, 4):
                    sent = client.publish("onebit/s/up", packet, 1)
            sent.wait_for_publish()

        with Bridge(tmp_path, "--broker", broker.url, "--stream=s", redis_url=redis.url) as bridge:
            for is_last in (False, True):
                publish_frames()
                bridge.kill()
                publish_frames()
                bridge.start()
                publish_frames()
                redis.kill()
                publish_frames()
                # What it holds now is unacknowledged, or else lost with it.
                bridge.await_output("mqtt_waiting")
                if is_last:
                    bridge.kill()
                redis.start()
            bridge.start()
            eventually(lambda: len({frame["number"] for frame in client.frames}) == 240, 120)
            assert "Traceback" not in bridge.output()
    for frame in client.frames:
        assert frame["received"] == 128
        assert set(sensor.support(frame["number"])) <= set(frame["support"])


@pytest.mark.slow
def test_it_finds_the_embedded_server_and_outlasts_the_broker(tmp_path_factory):
    folder = tmp_path_factory.mktemp("s")
    with Service(folder) as service, service.client() as http, Mosquitto(folder) as broker:
        sensor = Sensor.register(http, 128, 24)
        http.post("/v1/streams", json={"id": "s", "matrix_id": sensor.id})
        # The compose file's variables, of which those that are not set come empty.
        names = yaml.safe_load((ROOT / "docker-compose.yml").read_text())["services"]["mqtt"][
            "environment"
        ]
        settings = {name.removeprefix("ONEBIT_"): "" for name in names}
        settings |= {"MQTT_BROKER": broker.url, "MQTT_STREAM": "s s=other/+"}
        with Bridge(folder, **settings) as bridge:
            broker.kill()
            bridge.await_output("mqtt_waiting")
            http.post(
                "/v1/streams/s/frames/1/bits",
                json={"offset": 0, "bits": sensor.bits(1)},
                headers=WAIT,
            )
            broker.start()
            with broker.client() as client:
                eventually(lambda: client.frames and bridge.output().count("mqtt_subscribed") == 4)
                client.publish("other/roof", sensor.packets(2, 1)[0], 1)
                eventually(lambda: [frame["number"] for frame in client.frames] == [1, 2])
            assert "Warning" not in bridge.output()


def refusal(service, *arguments, **settings):
    command = [command_path("onebit"), "mqtt", *map(str, arguments)]
    environment = clean_environment({"redis_url": service.redis_url} | settings)
    done = subprocess.run(command, env=environment, capture_output=True, text=True, timeout=60)
    assert done.returncode in (1, 2)
    assert "Traceback" not in done.stderr
    return done.stderr.splitlines()[-1]


def test_tls_and_passwords(tmp_path, service, stream):
    key, certificate, passwords = (tmp_path / name for name in ("key", "certificate", "passwords"))
    request = "req -x509 -newkey rsa:2048 -nodes -subj /CN=test -addext subjectAltName=IP:127.0.0.1"
    for command in (
        [require_tool("openssl"), *request.split(), "-keyout", key, "-out", certificate],
        [require_tool("mosquitto_passwd"), "-b", "-c", passwords, "fusion", "s3cret é"],
    ):
        subprocess.run(command, check=True, capture_output=True)
    lines = f"certfile {certificate}", f"keyfile {key}", f"cafile {certificate}"
    with Mosquitto(
        tmp_path, *lines, "require_certificate true", f"password_file {passwords}"
    ) as broker:
        login = [
            f"--broker=mqtts://127.0.0.1:{broker.port}",
            "--stream",
            stream[0],
            "--username=fusion",
        ]
        login += ["--cert-file", certificate, "--key-file", key]
        assert "not trusted" in refusal(service, *login)
        login += ["--ca-file", certificate]
        assert "Not authorized" in refusal(service, *login, mqtt_password="wrong")
        (tmp_path / "secret").write_bytes("s3cret é\r\n".encode())
        with Bridge(
            tmp_path, *login, "--password-file=secret", redis_url=service.redis_url
        ) as bridge:
            assert "s3cret" not in bridge.output()


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["--broker=http://127.0.0.1"], "mqtt://HOST:PORT"),
        (["--stream=a=b/#/c"], "not a filter"),
        (["--results=onebit/+"], "cannot have +"),
        (["--stream=absent"], "no stream 'absent'"),
    ],
)
def test_bad_options_are_named(service, stream, arguments, cause):
    usual = [f"--broker=mqtt://127.0.0.1:{free_port()}", "--stream", stream[0]]
    assert cause in refusal(service, *usual, *arguments)
