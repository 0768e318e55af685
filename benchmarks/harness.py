"""Real onebit and Redis processes on loopback, for the benchmarks and the tests."""

import os
import re
import socket
import subprocess
import sys
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Self, TypeVar

import httpx
import psutil
from redis import Redis, RedisError

from onebit.cli.embedded import server_binary

T = TypeVar("T")

# A first start compiles the solver.
START_SECONDS = 300

_ROLES = {"api": "onebit.api.process", "worker": "onebit_worker.process", "redis": "-server"}


def eventually(check: Callable[[], T | None], seconds: float = 30) -> T:
    """The first true value of `check`. While a server is unreachable, it counts as false."""
    deadline = time.monotonic() + seconds
    while True:
        with suppress(httpx.TransportError, RedisError):
            if value := check():
                return value
        if time.monotonic() > deadline:
            raise TimeoutError(f"Still false after {seconds} s: {check}")
        time.sleep(0.05)


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as listener:
        port: int = listener.getsockname()[1]
        return port


def command_path(name: str) -> str:
    return str(Path(sys.executable).with_name(name))


def clean_environment(settings: Mapping[str, object]) -> dict[str, str]:
    """Ours, with `settings` as its only ONEBIT_* variables."""
    kept = {name: value for name, value in os.environ.items() if not name.startswith("ONEBIT_")}
    return kept | {f"ONEBIT_{name.upper()}": str(value) for name, value in settings.items()}


def is_alive(process: psutil.Process) -> bool:
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


class Program:
    """A command that can be stopped and started again. Its output goes to a log."""

    def __init__(self, command: Sequence[str], log: Path, environment: Mapping[str, str]) -> None:
        self._command = list(command)
        self._log = log
        self.environment = dict(environment)

    def __enter__(self) -> Self:
        try:
            self.start()
        except BaseException:
            self.stop()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()

    def start(self) -> None:
        self._log.parent.mkdir(parents=True, exist_ok=True)
        with self._log.open("wb") as log:
            self.process = subprocess.Popen(
                self._command,
                cwd=self._log.parent,
                env=self.environment,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
            )

    def stop(self) -> None:
        self.process.terminate()
        try:
            self.process.wait(30)
        finally:
            self.process.kill()

    def kill(self) -> None:
        """kill -9 of the program and all that it started."""
        family = self.children()
        self.process.kill()
        for child in family:
            with suppress(psutil.NoSuchProcess):
                child.kill()
        self.process.wait()
        eventually(lambda: not any(map(is_alive, family)))

    def children(self, role: str | None = None) -> list[psutil.Process]:
        """Its living children, or those that are an "api", a "worker" or "redis"."""
        found = []
        for child in psutil.Process(self.process.pid).children():
            with suppress(psutil.NoSuchProcess):
                if is_alive(child) and (role is None or _ROLES[role] in " ".join(child.cmdline())):
                    found.append(child)
        return found

    def output(self) -> str:
        return self._log.read_text()

    def await_output(self, pattern: str) -> re.Match[str]:
        def look() -> re.Match[str] | None:
            if self.process.poll() is not None:
                raise RuntimeError(f"{self._command} has exited:\n{self.output()}")
            return re.search(pattern, self.output())

        return eventually(look, START_SECONDS)


class RedisServer(Program):
    """A durable server on a TCP port, to stand in for an external one."""

    def __init__(self, folder: Path, binary: str | None = None, *options: str) -> None:
        port = free_port()
        command = [binary or server_binary(), "--bind", "127.0.0.1", "--port", str(port)]
        command += ["--appendonly", "yes", "--appendfsync", "always", "--save", "", *options]
        super().__init__(command, folder / "redis.log", os.environ)
        self.url = f"redis://127.0.0.1:{port}"

    def start(self) -> None:
        super().start()
        self.await_output("Ready to accept connections")


class Service(Program):
    """`onebit serve` on a port of its own. `settings` become ONEBIT_* variables."""

    def __init__(self, folder: Path, **settings: object) -> None:
        port = free_port()
        environment = clean_environment({"port": port, "workers": 1, **settings})
        super().__init__([command_path("onebit"), "serve"], folder / "serve.log", environment)
        self.url = f"http://127.0.0.1:{port}"
        self.redis_url = str(settings.get("redis_url", ""))

    def start(self) -> None:
        super().start()
        self.await_output("Ctrl-C stops it")
        if embedded := re.search(r"Redis +(unix://\S+)", self.output()):
            self.redis_url = embedded[1]

    def client(self, key: str | None = None) -> httpx.Client:
        headers = {"Authorization": f"Bearer {key}"} if key else None
        return httpx.Client(base_url=self.url, headers=headers, timeout=90, trust_env=False)

    def redis(self) -> Redis:
        return Redis.from_url(self.redis_url)


class Workers(Program):
    """`onebit-worker`."""

    def __init__(self, folder: Path, redis_url: str, processes: int = 1) -> None:
        command = [command_path("onebit-worker"), "--redis-url", redis_url]
        command += ["--processes", str(processes)]
        super().__init__(command, folder / "workers.log", clean_environment({}))
