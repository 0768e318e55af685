"""Starts the whole service: Redis if need be, the API processes and the workers."""

import errno
import socket
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from pathlib import Path

import click
import httpx
from redis import RedisError

from onebit.cli.embedded import embedded_server
from onebit.errors import InputError, OnebitError
from onebit.keys import parse_keys, read_keys_file
from onebit.logs import configure_logs
from onebit.settings import Settings, is_loopback, unknown_variables
from onebit.store.connection import connect, inspect_server
from onebit.supervisor import Supervisor, python_module

_EXPLAIN_WAIT_SECONDS = 8


@dataclass(frozen=True)
class Running:
    url: str
    redis_url: str
    supervisor: Supervisor


@contextmanager
def launch(settings: Settings) -> Iterator[Running]:
    """Yield once the service is ready. Leaving stops it."""
    if not (settings.has_keys or settings.allow_anonymous or is_loopback(settings.host)):
        raise InputError(
            f"Listening on {settings.host} without keys would let anyone in. Set "
            "ONEBIT_API_KEYS=name:admin:SECRET, or pass --allow-anonymous."
        )
    if (file := settings.api_keys_file) and not parse_keys(settings.api_keys, read_keys_file(file)):
        click.echo("Warning: The keys file has no keys, so no one gets in until it has.", err=True)
    with ExitStack() as stack:
        listener = stack.enter_context(_listen(settings.host, settings.port))
        preflight(settings)
        scratch = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="onebit-")))
        embedded = None
        if not settings.redis_url:
            embedded = stack.enter_context(embedded_server(settings.data_dir, scratch))
            settings = settings.model_copy(update={"redis_url": embedded.url})

        supervisor = stack.enter_context(Supervisor())
        if embedded is not None:
            supervisor.start("Redis", embedded.command, {}, [embedded.lock])
            try:
                supervisor.wait_until(lambda: _answers(settings))
            except OnebitError as error:
                raise OnebitError(f"{error} See {settings.data_dir / 'redis.log'}.") from None

        environment = settings.environment() | {"PROMETHEUS_MULTIPROC_DIR": str(scratch)}
        command = python_module("onebit.api.process", str(listener.fileno()))
        for _ in range(settings.api_processes):
            supervisor.start("API", command, environment, [listener.fileno()])
        supervisor.start_workers(settings.workers, environment)

        url = _local_url(listener)
        _await_readiness(supervisor, url, settings.workers)
        yield Running(url, settings.redis_url, supervisor)


def preflight(settings: Settings) -> None:
    """Refuse an external Redis that cannot work, and warn of whatever may surprise later."""
    configure_logs(settings.log_level)
    warnings = [f"{name} is not a setting. Check its spelling." for name in unknown_variables()]
    if settings.redis_url:
        warnings += inspect_server(settings)
    for warning in warnings:
        click.echo(f"Warning: {warning}", err=True)


def _listen(host: str, port: int) -> socket.socket:
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        return socket.create_server((host, port), family=family, backlog=2048)
    except OSError as error:
        if error.errno == errno.EADDRINUSE:
            raise OnebitError(f"Port {port} is in use. Choose another with --port.") from None
        cause = (error.strerror or "").partition(" (")[0]
        raise OnebitError(
            f"Cannot listen on {host}, port {port}: {cause}. Check --host and --port."
        ) from None


def _local_url(listener: socket.socket) -> str:
    host, port = listener.getsockname()[:2]
    host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
    return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"


def _answers(settings: Settings) -> bool:
    try:
        with closing(connect(settings)) as redis:
            return bool(redis.ping())
    except RedisError:
        return False


def _await_readiness(supervisor: Supervisor, url: str, workers: int) -> None:
    explain_at = time.monotonic() + _EXPLAIN_WAIT_SECONDS

    def is_ready() -> bool:
        nonlocal explain_at
        if time.monotonic() > explain_at:
            click.echo("Compiling the solver, which only a first start does...", err=True)
            explain_at = float("inf")
        try:
            reply = client.get("/readyz")
        except httpx.TransportError:
            return False
        if reply.is_error:  # A full Redis, say. The API must stay up for it to be emptied.
            click.echo(f"Warning: {reply.json()['detail']}", err=True)
        return reply.is_error or reply.json()["workers"] >= workers

    with httpx.Client(base_url=url, timeout=1, trust_env=False) as client:
        supervisor.wait_until(is_ready)
