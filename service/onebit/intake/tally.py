"""Counts that add up over the processes of one `onebit serve`.

Each process writes to a sheet of shared memory, and can read all. The launcher holds the sheets,
so counts outlast a restart of their process. Unlike the files of prometheus_client's multiprocess
mode, they cannot be taken by a cleaner of temporary folders or fail on a full disk.
"""

import bisect
import mmap
import os
import tempfile
import threading
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

_VARIABLE = "_ONEBIT_SHEETS"
_ENTRY = np.dtype([("count", np.float64), ("name", "S120")])
_ENTRIES = 4096
_SHEET_BYTES = _ENTRIES * _ENTRY.itemsize


def new_sheet() -> int:
    """A descriptor for children to inherit."""
    if hasattr(os, "memfd_create"):
        descriptor = os.memfd_create("onebit-tally")
    else:
        with tempfile.TemporaryFile() as file:
            descriptor = os.dup(file.fileno())
    os.ftruncate(descriptor, _SHEET_BYTES)
    return descriptor


def sheets_environment(own: int, sheets: Sequence[int]) -> dict[str, str]:
    others = [sheet for sheet in sheets if sheet != own]
    return {_VARIABLE: ",".join(map(str, [own, *others]))}


class Tally:
    """Safe between threads. A name is a metric's, then its labels, joined by colons."""

    def __init__(self) -> None:
        # A process that was given no sheets counts in memory of its own.
        descriptors = os.environ.get(_VARIABLE, "-1").split(",")
        self._sheets = [np.frombuffer(mmap.mmap(int(d), _SHEET_BYTES), _ENTRY) for d in descriptors]
        self._counts, self._names = self._sheets[0]["count"], self._sheets[0]["name"]
        self._places = {name.decode(): place for place, name in enumerate(self._names) if name}
        self._lock = threading.Lock()

    def add(self, name: str, amount: float = 1) -> None:
        with self._lock:
            place = self._places.get(name)
            if place is None:
                if (place := len(self._places)) == _ENTRIES:
                    return
                self._places[name], self._names[place] = place, name.encode()
            self._counts[place] += amount

    def observe(self, name: str, value: float, buckets: Sequence[float]) -> None:
        """Add a value to a histogram with these upper bounds."""
        self.add(f"{name}:{buckets[bisect.bisect_left(buckets, value)]}")
        self.add(f"{name}:sum", value)

    def totals(self) -> dict[str, float]:
        totals: defaultdict[str, float] = defaultdict(float)
        for sheet in self._sheets:
            # A name is whole by the time that its count is not zero.
            for count, name in sheet[sheet["count"] != 0].tolist():
                totals[name.decode()] += count
        return dict(totals)
