"""The request rate of each key."""

import asyncio
import time
from collections import defaultdict
from dataclasses import dataclass, field

from onebit.settings import Settings
from onebit.store.errors import BusyError
from onebit.store.rates import Rates
from onebit.store.threads import StoreThreads


@dataclass
class _Share:
    """What this process has reserved of a key's current second."""

    left: int = 0
    until: float = 0.0
    refused: bool = False
    renewing: asyncio.Lock = field(default_factory=asyncio.Lock)

    def needs_renewal(self) -> bool:
        return time.monotonic() >= self.until or not (self.left or self.refused)


class Throttle:
    def __init__(self, settings: Settings, rates: Rates, threads: StoreThreads) -> None:
        self._settings = settings
        self._rates = rates
        self._threads = threads
        self._shares: defaultdict[str, _Share] = defaultdict(_Share)

    async def admit(self, name: str) -> None:
        share = self._shares[name]
        if share.needs_renewal():
            async with share.renewing:
                if share.needs_renewal():
                    share.left, seconds = await self._threads(self._rates.take, name)
                    share.until, share.refused = time.monotonic() + seconds, not share.left
        if share.refused:
            raise BusyError(
                f"The key '{name}' is over the limit "
                f"{self._settings.describe('max_requests_per_second')}. "
                "Slow down, or send several measurements in each request.",
                code="rate_limited",
            )
        share.left -= 1
