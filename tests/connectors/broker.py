"""A real mosquitto on loopback, a client of it, and the bridge as a process."""

import getpass
import json
import os
import threading
from contextlib import contextmanager

from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

from benchmarks.harness import Program, clean_environment, command_path, free_port
from tests.support import require_tool


class Mosquitto(Program):
    def __init__(self, folder, *lines):
        self.port, config = free_port(), folder / "mosquitto.conf"
        self.url = f"mqtt://127.0.0.1:{self.port}"
        usual = (
            f"user {getpass.getuser()}",
            f"listener {self.port} 127.0.0.1",
            "max_queued_messages 0",
        )
        config.write_text("\n".join([*usual, *(lines or ["allow_anonymous true"])]) + "\n")
        binary = require_tool("mosquitto", "/usr/sbin/mosquitto")
        super().__init__([binary, "-c", str(config)], folder / "mosquitto.log", os.environ)

    def start(self):
        super().start()
        self.await_output(r"mosquitto version \S+ running")

    @contextmanager
    def client(self, topic="onebit/+/frames"):
        """Its `frames` are the messages that came on the topic."""
        client, subscribed = Client(CallbackAPIVersion.VERSION2), threading.Event()
        client.frames = []
        client.on_connect = lambda *_: client.subscribe(topic, 1)
        client.on_subscribe = lambda *_: subscribed.set()
        client.on_message = lambda _, __, message: client.frames.append(json.loads(message.payload))
        client.connect("127.0.0.1", self.port)
        client.loop_start()
        try:
            assert subscribed.wait(30)
            yield client
        finally:
            client.disconnect()
            client.loop_stop()


class Bridge(Program):
    def __init__(self, folder, *arguments, **settings):
        command = [command_path("onebit"), "mqtt", *map(str, arguments)]
        super().__init__(command, folder / "bridge.log", clean_environment(settings))

    def start(self):
        super().start()
        self.await_output("mqtt_subscribed")
