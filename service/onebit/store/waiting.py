"""Long polls. All of a process's waiting requests share one subscription to Redis."""

import asyncio
from collections.abc import Awaitable, Callable, Hashable
from contextlib import suppress
from typing import Any, TypeVar

from redis import RedisError
from redis.asyncio import Redis

from onebit.settings import Settings
from onebit.store.errors import UnavailableError

T = TypeVar("T")

# A subscription can die without a sign, so waiters also look again this often, unless that would
# take more than so many reads a second.
_RECHECK_SECONDS = 5.0
_RECHECKS_PER_SECOND = 200
# Of thousands that wake together, only so many are ahead of any other request.
_READING_AT_ONCE = 32


class Wait:
    """How long one request of the key `owner` may be held, from now."""

    def __init__(self, owner: str, seconds: float) -> None:
        self.owner = owner
        self._loop = asyncio.get_running_loop()
        self._deadline = self._loop.time() + seconds
        self._alarm = self._loop.create_future()

    @property
    def seconds_left(self) -> float:
        return self._deadline - self._loop.time()

    def end(self) -> None:
        """Have the request answered now, with what there is."""
        self._deadline = 0
        self.wake()

    def wake(self) -> None:
        if not self._alarm.done():
            self._alarm.set_result(None)

    async def sleep(self, seconds: float) -> None:
        """Returns at once if `wake` was called since the last sleep."""
        timer = self._loop.call_later(min(seconds, self.seconds_left), self.wake)
        try:
            await self._alarm
        finally:
            timer.cancel()
            self._alarm = self._loop.create_future()


class Waiting:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._topics: dict[str, set[Wait]] = {}
        self._held: dict[str, set[Wait]] = {}
        self._count = 0
        self._reading = asyncio.Semaphore(_READING_AT_ONCE)
        self._reads: dict[Hashable, asyncio.Task[Any]] = {}
        self._closing = False

    async def until(
        self,
        topic: str,
        question: Hashable,
        read: Callable[[], Awaitable[T]],
        done: Callable[[T], bool],
        wait: Wait | None,
    ) -> T:
        """Read again whenever `topic` is announced, until done or out of time.

        Waiters with the same topic and `question` must read the same, since they share reads.
        """
        if wait is None:
            return await read()
        self._topics.setdefault(topic, set()).add(wait)
        try:
            while True:
                value = await self._shared((topic, question), read)
                if done(value) or self._closing or wait.seconds_left <= 0:
                    return value
                self._hold(wait)
                await wait.sleep(max(_RECHECK_SECONDS, self._count / _RECHECKS_PER_SECOND))
        finally:
            _leave(self._topics, topic, wait)
            self._count -= _leave(self._held, wait.owner, wait)

    async def park(self, wait: Wait) -> None:
        """Hold a request in the place of a long poll, until it is woken or out of time."""
        try:
            self._hold(wait)
            await wait.sleep(wait.seconds_left)
        finally:
            self._count -= _leave(self._held, wait.owner, wait)

    async def listen(self) -> None:
        url = self._settings.redis_url
        while True:
            with suppress(RedisError, OSError):
                async with Redis.from_url(url) as redis, redis.pubsub() as pubsub:
                    await pubsub.subscribe("onebit:finished")
                    while True:
                        message = await pubsub.get_message(timeout=60)
                        if message and message["type"] == "message":
                            self._wake(message["data"].decode())
                        elif message:  # Subscribed, perhaps anew: announcements were missed.
                            self._wake(*self._topics)
            self._wake(*self._topics)
            await asyncio.sleep(0.25)

    def close(self) -> None:
        """Answer every waiter now with what there is, so that none holds up a shutdown."""
        self._closing = True
        self._wake(*self._topics)

    def _hold(self, wait: Wait) -> None:
        """When all places are taken, the key with the most gives one up to a key with fewer."""
        own = self._held.get(wait.owner, set())
        if wait in own:
            return
        if self._count >= self._settings.max_long_polls:
            most = max(self._held.values(), key=len)
            if len(most) <= len(own) + 1:
                raise UnavailableError(
                    "This API process holds as many waiting requests as the limit "
                    f"{self._settings.describe('max_long_polls')} and its open files allow. "
                    "Try again shortly, or poll without `Prefer: wait`.",
                    code="too_many_long_polls",
                )
            most.pop().end()
            self._count -= 1
        self._held.setdefault(wait.owner, own).add(wait)
        self._count += 1

    async def _shared(self, name: Hashable, read: Callable[[], Awaitable[T]]) -> T:
        async def begin() -> T:
            # A waiter joins only a read that has not begun, so it never sees an older state.
            del self._reads[name]
            return await read()

        async with self._reading:
            if name not in self._reads:
                self._reads[name] = asyncio.create_task(begin())
            value: T = await asyncio.shield(self._reads[name])
            return value

    def _wake(self, *topics: str) -> None:
        for topic in topics:
            for wait in self._topics.get(topic, ()):
                wait.wake()


def _leave(groups: dict[str, set[Wait]], name: str, wait: Wait) -> bool:
    """Whether the waiter was in the group."""
    if wait not in groups.get(name, ()):
        return False
    groups[name].remove(wait)
    if not groups[name]:
        del groups[name]
    return True
