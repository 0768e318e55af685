"""Whether a Redis can do the service's work, and keep it."""

import ssl
import time
from collections.abc import Iterator
from contextlib import closing, suppress

from redis import Redis, exceptions

from onebit.errors import OnebitError
from onebit.settings import Settings
from onebit.store.connection import connect, explain
from onebit.store.rights import check_rights

_START_PATIENCE_SECONDS = 5


def check_usable(redis: Redis) -> None:
    """Raise what storing a job would raise."""
    # Redis vets a script as a write, though this one is none.
    redis.eval("#!lua\nreturn 1", 0)
    check_rights(redis)


def inspect_server(settings: Settings) -> list[str]:
    """Insist on a usable external server, and list the ways in which it could lose work."""
    deadline = time.monotonic() + _START_PATIENCE_SECONDS
    with closing(connect(settings)) as redis:
        while True:
            try:
                return list(_risks(redis))
            except exceptions.RedisError as error:
                if _will_last(error) or time.monotonic() > deadline:
                    where = redis.connection_pool.connection_kwargs
                    address = where.get("path") or f"{where.get('host')}:{where.get('port', 6379)}"
                    raise OnebitError(f"{address}: {explain(error)}") from None
                time.sleep(0.2)


def _will_last(error: exceptions.RedisError) -> bool:
    is_refusal = isinstance(error, exceptions.AuthenticationError | exceptions.NoPermissionError)
    return is_refusal or isinstance(error.__context__, ssl.SSLCertVerificationError)


def _risks(redis: Redis) -> Iterator[str]:
    info = redis.info()
    if int(str(info["redis_version"]).split(".")[0]) < 7:
        raise OnebitError(f"Redis {info['redis_version']} is too old. Use Redis 7 or Valkey.")
    if info.get("cluster_enabled"):
        raise OnebitError("Redis Cluster is not supported. Use a single server.")
    check_rights(redis)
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
