"""Sharing a worker's time among keys.

RQ delivers jobs in the order of their arrival, so one key's backlog would hold up every other key.
After each delivered job, each other key that is waiting therefore gets as much time as that job
took. This is deficit round robin (Shreedhar and Varghese, 1995).
"""

from collections.abc import Callable
from dataclasses import dataclass

from onebit.store.leases import Leases


@dataclass(frozen=True)
class Taken:
    """A turn that was taken: for which key, if any, and how long it lasted."""

    key: str | None
    seconds: float


class Fairness:
    """`take_turn` works on a job, and returns None if the job could not be claimed."""

    def __init__(self, leases: Leases, take_turn: Callable[[str], Taken | None]) -> None:
        self._leases = leases
        self._take_turn = take_turn
        # A turn cannot be cut to length, so what it overran comes off the key's next allowance.
        self._overruns: dict[str, float] = {}

    def serve(self, delivered_id: str) -> None:
        if (taken := self._take_turn(delivered_id)) is not None:
            for key in self._leases.waiting_keys() - {taken.key}:
                self._allow(key, taken.seconds)

    def _allow(self, key: str, seconds: float) -> None:
        seconds -= self._overruns.pop(key, 0.0)
        while seconds > 0:
            job_id = self._leases.longest_waiting(key)
            if job_id is None or (taken := self._take_turn(job_id)) is None:
                return
            seconds -= taken.seconds
        self._overruns[key] = -seconds
