"""The OpenAPI document: FastAPI's, with the keys and every error declared."""

from typing import Any

from fastapi import FastAPI
from fastapi.openapi.utils import get_openapi

from onebit.api.problems import MEDIA_TYPE
from onebit.api.schemas.operations import Problem

_DESCRIPTION = """\
A fusion center for sensor networks that ship only sign bits.

Register a matrix, post the bits `sign(matrix @ signal - thresholds)`, and get the sparse signal \
and its support. To fuse one measurement from many gateways, create a stream.

Errors are `application/problem+json` with a stable `code`. Retry 429 and 503 after `Retry-After`.\
"""
_TAGS = {
    "matrices": "What the sensors multiply their signals by.",
    "recoveries": "Bits in, sparse signal out.",
    "jobs": "Recoveries that were queued.",
    "streams": "One measurement, fused from the slices of many gateways.",
    "operations": "Health and load.",
}
_ERRORS = {
    400: "The body cannot be parsed.",
    401: "The API key is missing or unknown.",
    403: "The key's role may not do this, or the request came from a page of another site.",
    404: "The matrix, job or stream does not exist.",
    409: "The request contradicts what is stored. Nothing changed.",
    413: "The body is too large.",
    415: "The Content-Type is wrong.",
    422: "The request is invalid or over a limit. `errors` says where.",
    429: "The queue, the open frames or the key's rate are at their limit. Retry later.",
    503: "Redis is down or full. Retry later.",
}
_RETRY_AFTER = {"Retry-After": {"description": "Seconds to pause.", "schema": {"type": "integer"}}}


def describe(app: FastAPI) -> dict[str, Any]:
    document = get_openapi(
        title=app.title,
        version=app.version,
        description=_DESCRIPTION,
        routes=app.routes,
        tags=[{"name": name, "description": text} for name, text in _TAGS.items()],
        license_info={"name": "MIT", "identifier": "MIT"},
        separate_input_output_schemas=False,
    )
    for operations in document["paths"].values():
        for operation in operations.values():
            _declare_access_and_errors(operation)

    schemas = document["components"]["schemas"]
    del schemas["HTTPValidationError"], schemas["ValidationError"]
    problem = Problem.model_json_schema(ref_template="#/components/schemas/{model}")
    schemas |= {**problem.pop("$defs"), "Problem": problem}
    document["components"]["schemas"] = dict(sorted(schemas.items()))
    document["components"]["securitySchemes"] = {
        "apiKey": {
            "type": "http",
            "scheme": "bearer",
            "description": "A secret from ONEBIT_API_KEYS. A service without keys needs none.",
        }
    }
    return document


def _declare_access_and_errors(operation: dict[str, Any]) -> None:
    role, statuses = operation.pop("x-role", None), set(operation.pop("x-errors"))
    operation["summary"] = operation["summary"].capitalize()
    operation["security"] = [{"apiKey": []}] if role else []
    if role:
        operation["description"] += "\n\nRole: `admin`" + (
            " or `gateway`." if role == "gateway" else "."
        )
        statuses |= {401, 403, 422, 429, 503}
    if "requestBody" in operation:
        statuses |= {400, 413, 415}
    for status in statuses:
        operation["responses"][str(status)] = {
            "description": _ERRORS[status],
            "content": {MEDIA_TYPE: {"schema": {"$ref": "#/components/schemas/Problem"}}},
            **({"headers": _RETRY_AFTER} if status in (429, 503) else {}),
        }
    operation["responses"] = dict(sorted(operation["responses"].items()))
