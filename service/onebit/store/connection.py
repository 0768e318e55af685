"""Connecting to Redis, running Lua on it, and saying in plain words what is wrong with it."""

import time
from collections.abc import Iterator
from contextlib import closing, suppress
from importlib.resources import files
from typing import Any

from redis import Redis, exceptions

from onebit.errors import InputError, OnebitError
from onebit.settings import Settings
from onebit.store.errors import UnavailableError

FORMAT = 2
"""The newest format that this release reads. docs/storage.md describes each."""

_PRELUDE = files(__package__).joinpath("lifecycle.lua").read_text()
_START_PATIENCE_SECONDS = 5


def connect(settings: Settings) -> Redis:
    """A client that never retries: a write that may have happened is for its caller to repeat."""
    try:
        return Redis.from_url(
            settings.redis_url,
            socket_timeout=settings.redis_timeout_seconds,
            socket_connect_timeout=settings.redis_timeout_seconds,
        )
    except ValueError:
        raise InputError(
            "The Redis URL is not valid. Write redis://HOST:PORT/DB, rediss://... or unix:///PATH."
        ) from None


class Script:
    """Lua that runs atomically, with the functions of lifecycle.lua in scope.

    A full Redis refuses a script before its first line, so none stops halfway. Those that free
    memory, or keep accepted work moving, run `when_full` too.
    """

    def __init__(self, redis: Redis, body: str, *, when_full: bool = False) -> None:
        flags = " flags=allow-oom" if when_full else ""
        source = f"#!lua{flags}\nlocal FORMAT = {FORMAT}\n{_PRELUDE}\n{body}"
        self._script = redis.register_script(source)

    def __call__(self, *arguments: str | bytes | float) -> Any:
        return self._script(args=arguments)


def check_format(version: int) -> None:
    if version > FORMAT:
        raise UnavailableError(
            f"A newer onebit stored this record in format {version}, and this one reads up to "
            f"format {FORMAT}. Upgrade this process.",
            code="newer_format",
        )


def explain(error: exceptions.RedisError) -> UnavailableError:
    """Translate a client error, leaving out Redis's address."""
    # A transaction reports the refusal of one of its commands inside its own message.
    if isinstance(error, exceptions.OutOfMemoryError) or "maxmemory" in str(error):
        return UnavailableError(
            "Redis is full. Delete matrices or streams, cancel jobs, or raise its maxmemory.",
            code="redis_full",
        )
    if isinstance(error, exceptions.AuthenticationError):
        cause = "refused the user name or password. Correct the Redis URL"
    elif isinstance(error, exceptions.BusyLoadingError):
        cause = "is still loading its data. Try again shortly"
    elif isinstance(error, exceptions.TimeoutError):
        cause = "did not answer in time. Try again shortly"
    elif isinstance(error, exceptions.ConnectionError):
        cause = "cannot be reached. Try again once it is running"
    else:
        cause = f"refused the command: {error}".rstrip(".")
    return UnavailableError(f"Redis {cause}.")


def check_writable(redis: Redis) -> None:
    """Raise what a write would raise. Redis vets a script as a write, though this one is none."""
    redis.eval("#!lua\nreturn 1", 0)


def inspect_server(settings: Settings) -> list[str]:
    """Insist on a usable external server, and list the ways in which it could lose work."""
    deadline = time.monotonic() + _START_PATIENCE_SECONDS
    with closing(connect(settings)) as redis:
        while True:
            try:
                return list(_risks(redis))
            except exceptions.RedisError as error:
                if isinstance(error, exceptions.AuthenticationError) or time.monotonic() > deadline:
                    where = redis.connection_pool.connection_kwargs
                    address = where.get("path") or f"{where.get('host')}:{where.get('port', 6379)}"
                    raise OnebitError(f"{address}: {explain(error)}") from None
                time.sleep(0.2)


def _risks(redis: Redis) -> Iterator[str]:
    info = redis.info()
    if int(str(info["redis_version"]).split(".")[0]) < 7:
        raise OnebitError(f"Redis {info['redis_version']} is too old. Use Redis 7 or Valkey.")
    if info.get("cluster_enabled"):
        raise OnebitError("Redis Cluster is not supported. Use a single server.")
    if (policy := info.get("maxmemory_policy", "noeviction")) != "noeviction":
        yield (
            f"Redis evicts keys when full (maxmemory-policy {policy}), which loses matrices and "
            "jobs. Set maxmemory-policy noeviction."
        )
    if not info.get("aof_enabled"):
        yield (
            "Redis does not persist each write, so a crash loses accepted work. "
            "Set appendonly yes and appendfsync always."
        )
        return
    with suppress(exceptions.ResponseError):  # Hosted servers often disable CONFIG.
        if (sync := redis.config_get("appendfsync")["appendfsync"]) != "always":
            yield (
                f"Redis persists late (appendfsync {sync}), so a crash can lose accepted work. "
                "Set appendfsync always."
            )
