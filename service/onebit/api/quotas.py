"""What one key's large requests and replies may take of a process. Past it, they wait in line."""

import asyncio
from collections import OrderedDict

_AT_ONCE = 4
_REPLY_BYTES = 2**28


class Budget:
    """Bytes in memory, by holder. The oldest holder never waits, so the line always moves."""

    def __init__(self, limit: int) -> None:
        self._free = limit
        self._held: OrderedDict[object, int] = OrderedDict()
        self._line: OrderedDict[object, tuple[int, asyncio.Event]] = OrderedDict()
        # For work on threads. Only a few are one key's at once, so other keys find one free.
        self.turn = asyncio.Semaphore(_AT_ONCE)

    async def hold(self, holder: object, nbytes: int) -> None:
        """Make what the holder has this much in all, until `release`."""
        self._held.setdefault(holder, 0)
        if not self._grant(holder, nbytes):
            granted = asyncio.Event()
            self._line[holder] = nbytes, granted
            await granted.wait()

    def release(self, holder: object) -> None:
        if holder not in self._held:
            return
        self._free += self._held.pop(holder)
        self._line.pop(holder, None)
        if (oldest := next(iter(self._held), None)) in self._line:
            self._line.move_to_end(oldest, last=False)
        while self._line:
            first, (nbytes, granted) = next(iter(self._line.items()))
            if not self._grant(first, nbytes):
                break
            del self._line[first]
            granted.set()

    def _grant(self, holder: object, nbytes: int) -> bool:
        more = nbytes - self._held[holder]
        if more > max(self._free, 0) and holder != next(iter(self._held)):
            return False
        self._free -= more
        self._held[holder] = nbytes
        return True


class Quota:
    def __init__(self, max_body_bytes: int) -> None:
        self.bodies = Budget(max_body_bytes)
        self.replies = Budget(_REPLY_BYTES)
