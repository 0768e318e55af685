"""One API process. A supervisor runs it as `python -m onebit.api.process SOCKET_DESCRIPTOR`."""

import gc
import socket
import sys
from functools import partial

import uvicorn

from onebit.api.app import create_app
from onebit.api.connections import Connection, Connections, claim_capacity
from onebit.api.listener import Listener
from onebit.api.service import Service
from onebit.startup import prepare_process
from onebit.supervisor import on_hangup

_TICKS_PER_SWEEP = 5


class Server(uvicorn.Server):
    def __init__(self, service: Service, connections: Connections) -> None:
        config = uvicorn.Config(
            create_app(service),
            ws="none",
            log_config=None,
            access_log=False,
            proxy_headers=False,
            server_header=False,
            # Longer than clients keep an idle connection, so that they are the ones to close it.
            timeout_keep_alive=75,
            timeout_graceful_shutdown=5,
        )
        super().__init__(config)
        self._service = service
        self._connections = connections
        self._listeners: list[Listener] = []

    async def startup(self, sockets: list[socket.socket] | None = None) -> None:
        await super().startup([])
        shared = {"config": self.config, "server_state": self.server_state}
        protocol = partial(Connection, self._connections, **shared, app_state=self.lifespan.state)
        self._listeners = [Listener(s, protocol, self._connections) for s in sockets or ()]

    async def on_tick(self, counter: int) -> bool:
        if counter % _TICKS_PER_SWEEP == 0:
            self._connections.sweep()
        return await super().on_tick(counter)

    async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
        for listener in self._listeners:
            listener.close()
        self._service.waiting.close()
        await super().shutdown()


def main() -> None:
    settings = prepare_process()
    capacity = claim_capacity(settings)
    service = Service(settings.model_copy(update={"max_long_polls": capacity.long_polls}))
    on_hangup(service.gate.reload)
    server = Server(service, Connections(settings, capacity.connections))
    # While a thread works on a large body, the event loop waits this long after each system call.
    sys.setswitchinterval(0.001)
    # Numba leaves very many objects, which each full collection would otherwise walk again.
    gc.freeze()
    # The same goes for thousands of long polls, and requests leave few cycles to collect.
    gc.set_threshold(10_000, 5, 100)
    server.run([socket.socket(fileno=int(sys.argv[1]))])


if __name__ == "__main__":
    main()
