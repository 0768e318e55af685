"""What every operation goes through before its handler, and how one is declared."""

from collections.abc import Callable, Coroutine, Iterable
from typing import Any

from fastapi import APIRouter, Request, Response, params
from fastapi.routing import APIRoute
from pydantic import BaseModel

from onebit.api.access import identify
from onebit.api.bodies import JSON, MULTIPART, read_body
from onebit.api.service import service_of
from onebit.errors import InputError
from onebit.keys import Key, Role


def guarded_router(tag: str, prefix: str = "/v1") -> APIRouter:
    return APIRouter(prefix=prefix, tags=[tag], route_class=GuardedRoute)


def operation(
    name: str, role: Role | None, errors: Iterable[int] = (), **openapi: Any
) -> dict[str, Any]:
    """A route's arguments: its name in SDKs, the least role that may call it, and its own errors.

    A role of None needs no key. openapi.py adds the errors that follow from the role and body.
    """
    extra = {"x-role": role, "x-errors": list(errors), **openapi}
    return {"operation_id": name, "openapi_extra": extra}


def caller(request: Request) -> Key:
    key: Key = request.scope["state"]["caller"]
    return key


def note(request: Request, **fields: object) -> None:
    """Add fields to the request's log line."""
    request.scope["state"]["log"].update(fields)


class GuardedRoute(APIRoute):
    """Checks the key and its rate before it reads a byte of the body."""

    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        handle = super().get_route_handler()
        role = (self.openapi_extra or {})["x-role"]
        if role is None:
            return handle
        media_type, parameters = self._media_type(), self._query_names()
        # The rate is counted in Redis, and metrics matter most when Redis is down.
        is_metered = self.path.startswith("/v1/")

        async def guarded(request: Request) -> Response:
            service = service_of(request)
            key = request.scope["state"]["caller"] = identify(request, role)
            note(request, key=key.name)
            if is_metered:
                await service.throttle.admit(key.name)
            if request.scope["query_string"]:
                _check_query(request, parameters)
            if media_type is not None:
                request = await read_body(request, media_type, service.settings)
            return await handle(request)

        return guarded

    def _media_type(self) -> str | None:
        if self.body_field is not None:
            return MULTIPART if isinstance(self.body_field.field_info, params.Form) else JSON
        declared = (self.openapi_extra or {}).get("requestBody", {}).get("content", {})
        return next(iter(declared), None)

    def _query_names(self) -> list[str]:
        names: list[str] = []
        for parameter in self.dependant.query_params:
            model = parameter.field_info.annotation
            is_model = isinstance(model, type) and issubclass(model, BaseModel)
            names += model.model_fields if model and is_model else [parameter.alias]
        return names


def _check_query(request: Request, known: list[str]) -> None:
    for name in request.query_params:
        if name not in known:
            takes = ", ".join(known) or "none"
            raise InputError(
                f"Unknown query parameter '{name[:80]}'. This route takes {takes}.", field="query"
            )
        if len(request.query_params.getlist(name)) > 1:
            raise InputError(f"The query has '{name}' twice. Send it once.", field=f"query/{name}")
