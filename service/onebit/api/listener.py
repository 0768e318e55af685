"""Accepting connections, so that a flood of them does not keep a health check waiting.

The event loop would accept one in each of its rounds. The kernel's queue then stays full, and
whoever connects next waits seconds. Here it is emptied at once, into a line that checks can pass.
"""

import asyncio
import socket
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from onebit.api.connections import Connections
from onebit.logs import log

_SET_UP_PER_ROUND = 32
_ACCEPTED_PER_ROUND = 2048
_HEALTH_CHECKS = (b"GET /healthz", b"HEAD /healthz", b"GET /readyz", b"HEAD /readyz")
# How long a connection may take to show that it is one.
_FIRST_BYTES_SECONDS = 0.1
_PAUSE_SECONDS = 0.1
_KERNEL_UNSENT_BYTES = 2**17


class Listener:
    """It takes a few more connections than there is room for, which then displace others."""

    def __init__(
        self, listener: socket.socket, protocol: Callable[[], Any], connections: Connections
    ) -> None:
        self._socket = listener
        self._protocol = protocol
        self._connections = connections
        self._loop = asyncio.get_running_loop()
        self._unseen: list[tuple[socket.socket, float]] = []
        self._line: deque[socket.socket] = deque()
        self._setting_up: set[asyncio.Task[None]] = set()
        self._is_scheduled = False
        listener.setblocking(False)
        listener.listen(2**16 - 1)  # The kernel cuts this down to its own limit.
        # Or the kernel takes megabytes for each slow reader, and hides whether it reads at all.
        with suppress(AttributeError, OSError):
            listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NOTSENT_LOWAT, _KERNEL_UNSENT_BYTES)
        self._listen()

    def close(self) -> None:
        self._loop.remove_reader(self._socket.fileno())
        self._socket.close()

    def _listen(self) -> None:
        if self._socket.fileno() >= 0:
            self._loop.add_reader(self._socket.fileno(), self._accept)

    def _accept(self) -> None:
        taken = len(self._unseen) + len(self._line) + len(self._setting_up)
        room = max(self._connections.room(), 0) + _SET_UP_PER_ROUND - taken
        for _ in range(min(room, _ACCEPTED_PER_ROUND)):
            try:
                self._unseen.append((self._socket.accept()[0], time.monotonic()))
            except (BlockingIOError, ConnectionError):
                break
            except OSError as error:
                log("warning", "accept_failed", detail=error.strerror)
                for _ in range(_SET_UP_PER_ROUND):  # Uploads and static files take files too.
                    self._connections.make_room()
                self._loop.remove_reader(self._socket.fileno())
                self._loop.call_later(_PAUSE_SECONDS, self._listen)
                break
        if not self._is_scheduled:
            self._advance()

    def _advance(self) -> None:
        self._line_up()
        for _ in range(min(len(self._line), _SET_UP_PER_ROUND)):
            task = self._loop.create_task(self._set_up(self._line.popleft()))
            self._setting_up.add(task)
            task.add_done_callback(self._setting_up.discard)
        self._is_scheduled = bool(self._line or self._unseen)
        if self._is_scheduled:
            self._loop.call_soon(self._advance)

    def _line_up(self) -> None:
        unseen, self._unseen = self._unseen, []
        if len(self._line) + len(unseen) <= _SET_UP_PER_ROUND:
            self._line.extend(connection for connection, _ in unseen)
            return
        for connection, accepted_at in unseen:
            try:
                start = connection.recv(16, socket.MSG_PEEK | socket.MSG_DONTWAIT)
            except OSError:
                start = b""
            if start.startswith(_HEALTH_CHECKS):
                self._line.appendleft(connection)
            elif start or time.monotonic() > accepted_at + _FIRST_BYTES_SECONDS:
                self._line.append(connection)
            else:
                self._unseen.append((connection, accepted_at))

    async def _set_up(self, connection: socket.socket) -> None:
        try:
            await self._loop.connect_accepted_socket(self._protocol, connection)
        except OSError:
            connection.close()
