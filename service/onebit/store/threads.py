"""The event loop's way to the synchronous store."""

import asyncio
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Generic, ParamSpec, TypeVar

from redis import RedisError, TimeoutError

from onebit.store.catalog import Catalog, R
from onebit.store.connection import explain

P = ParamSpec("P")
T = TypeVar("T")

_FAIL_FAST_SECONDS = 1.0


class StoreThreads:
    """Runs calls of the store, and turns Redis's errors into ours."""

    def __init__(self, count: int) -> None:
        self._pool = ThreadPoolExecutor(count)
        self._silent_until = 0.0

    async def __call__(self, function: Callable[P, T], *args: P.args, **kwargs: P.kwargs) -> T:
        def attempt() -> T:
            # While Redis hangs, the calls in line fail at once instead of timing out in turn.
            if time.monotonic() < self._silent_until:
                raise explain(TimeoutError())
            try:
                return function(*args, **kwargs)
            except RedisError as error:
                if isinstance(error, TimeoutError):
                    self._silent_until = time.monotonic() + _FAIL_FAST_SECONDS
                raise explain(error) from None

        return await asyncio.get_running_loop().run_in_executor(self._pool, attempt)


class Lookup(Generic[R]):
    """Reads a catalog afresh for every request. Requests that come together share one read."""

    def __init__(self, catalog: Catalog[R], threads: StoreThreads) -> None:
        self._catalog = catalog
        self._threads = threads
        self._wanted: set[str] = set()
        self._read: asyncio.Task[dict[str, R | None]] | None = None

    async def __call__(self, record_id: str) -> R:
        self._wanted.add(record_id)
        if self._read is None:
            self._read = asyncio.create_task(self._read_wanted())
        record = (await asyncio.shield(self._read))[record_id]
        if record is None:
            raise self._catalog.not_found(record_id)
        return record

    async def _read_wanted(self) -> dict[str, R | None]:
        # A request joins only a read that has not begun, so it never sees an older state.
        ids, self._wanted, self._read = list(self._wanted), set(), None
        return dict(zip(ids, await self._threads(self._catalog.find, ids), strict=True))
