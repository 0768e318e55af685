"""How `onebit serve` tells its processes what is wrong with the embedded server.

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


def read_notice(patience_seconds: float = 0) -> str | None:
    """A process on an external Redis never has one, and does not wait."""
    reader, deadline = _reader(), time.monotonic() + patience_seconds
    while reader is not None:
        with suppress(BlockingIOError):
            return reader.recv(_MAX_BYTES, socket.MSG_PEEK | socket.MSG_DONTWAIT).decode()
        if time.monotonic() >= deadline:
            break
        time.sleep(0.02)
    return None


@cache
def _reader() -> socket.socket | None:
    descriptor = os.environ.get(_VARIABLE)
    return socket.socket(fileno=os.dup(int(descriptor))) if descriptor else None
