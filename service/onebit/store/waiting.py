"""Long polls. All of a process's waiting requests share one subscription to Redis."""

import asyncio
from collections.abc import Awaitable, Callable
from contextlib import suppress
from typing import TypeVar

from redis import RedisError
from redis.asyncio import Redis

T = TypeVar("T")

# A subscription can die without a sign, so waiters also look again this often.
_RECHECK_SECONDS = 5.0


class Waiting:
    def __init__(self, redis_url: str) -> None:
        self._redis_url = redis_url
        self._events: dict[str, set[asyncio.Event]] = {}
        self._closing = False

    async def until(
        self,
        topic: str,
        read: Callable[[], Awaitable[T]],
        done: Callable[[T], bool],
        seconds: float,
    ) -> T:
        """Read again whenever `topic` is announced, until done or out of time."""
        if not seconds:
            return await read()
        clock = asyncio.get_running_loop().time
        deadline, event = clock() + seconds, asyncio.Event()
        self._events.setdefault(topic, set()).add(event)
        try:
            while True:
                event.clear()
                value = await read()
                if done(value) or self._closing or clock() >= deadline:
                    return value
                with suppress(TimeoutError):
                    async with asyncio.timeout_at(min(deadline, clock() + _RECHECK_SECONDS)):
                        await event.wait()
        finally:
            self._events[topic].discard(event)
            if not self._events[topic]:
                del self._events[topic]

    async def listen(self) -> None:
        while True:
            with suppress(RedisError, OSError):
                async with Redis.from_url(self._redis_url) as redis, redis.pubsub() as pubsub:
                    await pubsub.subscribe("onebit:finished")
                    while True:
                        message = await pubsub.get_message(timeout=60)
                        if message and message["type"] == "message":
                            self._wake(message["data"].decode())
                        elif message:  # Subscribed, perhaps anew: announcements were missed.
                            self._wake(*self._events)
            self._wake(*self._events)
            await asyncio.sleep(0.25)

    def close(self) -> None:
        """Answer every waiter now with what there is, so that none holds up a shutdown."""
        self._closing = True
        self._wake(*self._events)

    def _wake(self, *topics: str) -> None:
        for topic in topics:
            for event in self._events.get(topic, ()):
                event.set()
