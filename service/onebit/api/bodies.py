"""Reading a request's body within its limits, before FastAPI validates it."""

import asyncio
from typing import Any

import numpy as np
from fastapi import Request
from pydantic_core import from_json
from starlette.exceptions import HTTPException
from starlette.types import Message

from onebit.api.problems import HttpError
from onebit.errors import InputError
from onebit.intake.submission import LARGE_BYTES
from onebit.settings import Settings

JSON = "application/json"
MULTIPART = "multipart/form-data"
OCTETS = "application/octet-stream"

_MENDS = {
    JSON: f"With curl, add -H 'Content-Type: {JSON}'.",
    MULTIPART: "With curl, use -F file=@FILE.",
    OCTETS: f"With curl, add -H 'Content-Type: {OCTETS}' and use --data-binary.",
}
_NOT_STRUCTURE = bytes(set(range(256)) - set(b'"[]{}'))


class ReadRequest(Request):
    """A request whose body has a size limit, and whose JSON is parsed already."""

    parsed: Any = None

    async def json(self) -> Any:
        return self.parsed


async def read_body(request: Request, media_type: str, settings: Settings) -> Request:
    _check_form(request, media_type)
    limited = _limit(request, media_type, settings)
    if media_type == MULTIPART:
        await _parse_form(limited)
        return limited
    body = await limited.body()
    if media_type == JSON and len(body) < LARGE_BYTES:
        limited.parsed = _parse_json(body, settings)
    elif media_type == JSON:
        limited.parsed = await asyncio.to_thread(_parse_json, body, settings)
    return limited


def _check_form(request: Request, media_type: str) -> None:
    given = request.headers.get("content-type", "").partition(";")[0].strip().lower()
    if given != media_type:
        raise HttpError(
            415,
            "wrong_content_type",
            f"The Content-Type must be {media_type}, not '{given[:80]}'. {_MENDS[media_type]}",
        )
    if request.headers.get("content-encoding", "identity").lower() != "identity":
        raise HttpError(415, "wrong_content_type", "Send the body without a Content-Encoding.")


def _limit(request: Request, media_type: str, settings: Settings) -> ReadRequest:
    name = "max_upload_bytes" if media_type == MULTIPART else "max_body_bytes"
    limit, received = getattr(settings, name), 0

    def too_large() -> HttpError:
        return HttpError(
            413,
            "body_too_large",
            f"The body is over the limit {settings.describe(name)}. Send less at once: pack the "
            "bits, split the request, or upload a matrix as .npy.",
        )

    async def receive() -> Message:
        nonlocal received
        message = await request.receive()
        received += len(message.get("body", b""))
        if received > limit:
            raise too_large()
        return message

    if int(request.headers.get("content-length", 0)) > limit:
        raise too_large()
    return ReadRequest(request.scope, receive)


async def _parse_form(request: Request) -> None:
    try:
        form = await request.form(max_files=8, max_fields=8)
    except HTTPException as error:
        raise _bad_multipart(error.detail) from None
    except (ValueError, LookupError) as error:  # The parser's own, and an unknown charset.
        raise _bad_multipart(str(error)) from None
    except OSError as error:
        detail = f"The upload cannot be buffered: {error.strerror}. Free the temporary folder."
        raise HttpError(503, "out_of_space", detail) from None
    if repeated := [name for name in form if len(form.getlist(name)) > 1]:
        await form.close()
        raise InputError(f"The form has '{repeated[0][:80]}' more than once. Send it once.")


def _bad_multipart(cause: str) -> HttpError:
    detail = f"The multipart body cannot be read ({cause[:200]}). {_MENDS[MULTIPART]}"
    return HttpError(400, "bad_multipart", detail)


def _parse_json(body: bytes, settings: Settings) -> Any:
    if body.count(b"[") + body.count(b"{") > settings.max_json_depth:
        mend = "No request needs more than 4."
        settings.enforce("max_json_depth", _depth(body), "The JSON nests {} deep", mend)
    try:
        # NaN is let through, for validation to point at.
        return from_json(body.removeprefix(b"\xef\xbb\xbf"), allow_inf_nan=True)
    except ValueError as error:
        detail = f"The body is not JSON in UTF-8: {error}. Check its quotes, commas and brackets."
        raise HttpError(400, "bad_json", detail) from None


def _depth(body: bytes) -> int:
    """The deepest nesting, found without building anything that the body describes."""
    unescaped = body.replace(b"\\\\", b"").replace(b'\\"', b"")
    marks = np.frombuffer(unescaped.translate(None, _NOT_STRUCTURE), np.uint8)
    quotes = marks == ord('"')
    brackets = marks[~(quotes | np.logical_xor.accumulate(quotes))]
    opening = (brackets == ord("[")) | (brackets == ord("{"))
    return int(np.cumsum(opening.view(np.int8) * 2 - 1, dtype=np.int32).max(initial=0))
