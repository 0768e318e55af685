"""The FastAPI application."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from functools import cache, partial
from importlib.metadata import version

from fastapi import FastAPI
from fastapi_offline import FastAPIOffline

from onebit.api.console import mount_console
from onebit.api.observe import Observe
from onebit.api.openapi import describe
from onebit.api.problems import install_handlers
from onebit.api.routes import frames, jobs, matrices, operations, recoveries, streams, uplinks
from onebit.api.service import Service


def create_app(service: Service) -> FastAPI:
    @asynccontextmanager
    async def lifespan(app: FastAPI) -> AsyncIterator[dict[str, Service]]:
        async with service.running():
            yield {"service": service}

    app = FastAPIOffline(
        title="onebit",
        version=version("onebit"),
        lifespan=lifespan,
        redoc_url=None,
        static_url="/docs/static",
        swagger_ui_parameters={"validatorUrl": None},
    )
    # Routes are tried in order, so the busiest come first. `include_router` would match each twice.
    modules = (recoveries, frames, uplinks, jobs, matrices, streams, operations)
    app.router.routes[:0] = [route for module in modules for route in module.router.routes]
    mount_console(app)
    install_handlers(app)
    app.add_middleware(Observe)
    app.openapi = cache(partial(describe, app))  # type: ignore[method-assign]
    return app
