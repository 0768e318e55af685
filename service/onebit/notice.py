"""How `onebit serve` tells its processes why the embedded server is down.

The notice is a datagram that readers peek at and leave in place. No file would do, since the
reason may be a full disk.
"""

import os
import socket
import time
from contextlib import suppress
from functools import cache

_VARIABLE = "_ONEBIT_NOTICE"
_MAX_BYTES = 2048
# A request can meet the server's end before the supervisor has.
_PATIENCE_SECONDS = 0.3


class NoticeBoard:
    """A child that is given `descriptor` and `environment` can `read_notice`."""

    def __init__(self) -> None:
        self._writer, self._reader = socket.socketpair(socket.AF_UNIX, socket.SOCK_DGRAM)
        self.descriptor = self._reader.fileno()
        self.environment = {_VARIABLE: str(self.descriptor)}
        self.text: str | None = None

    def post(self, text: str | None) -> None:
        """Replace the notice, or take it down."""
        if text is not None:
            self._writer.send(text.encode())
        if self.text is not None:
            self._reader.recv(_MAX_BYTES)
        self.text = text

    def close(self) -> None:
        self._writer.close()
        self._reader.close()


def read_notice() -> str | None:
    """It may wait a moment for one. A process on an external Redis never has any."""
    reader, deadline = _reader(), time.monotonic() + _PATIENCE_SECONDS
    while reader is not None and time.monotonic() < deadline:
        with suppress(BlockingIOError):
            return reader.recv(_MAX_BYTES, socket.MSG_PEEK | socket.MSG_DONTWAIT).decode()
        time.sleep(0.02)
    return None


@cache
def _reader() -> socket.socket | None:
    descriptor = os.environ.get(_VARIABLE)
    return socket.socket(fileno=os.dup(int(descriptor))) if descriptor else None
