"""One API process. A supervisor runs it as `python -m onebit.api.process SOCKET_DESCRIPTOR`."""

import gc
import socket
import sys

import uvicorn

from onebit.api.app import create_app
from onebit.api.service import Service
from onebit.startup import prepare_process
from onebit.supervisor import on_hangup


class Server(uvicorn.Server):
    def __init__(self, service: Service) -> None:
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

    async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
        self._service.waiting.close()
        await super().shutdown(sockets)


def main() -> None:
    service = Service(prepare_process())
    on_hangup(service.gate.reload)
    server = Server(service)
    # Numba leaves very many objects, which each full collection would otherwise walk again.
    gc.freeze()
    server.run([socket.socket(fileno=int(sys.argv[1]))])


if __name__ == "__main__":
    main()
