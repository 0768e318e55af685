"""The HTTP client with which `demo` and `simulate` play gateways."""

import base64
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import httpx
from numpy.typing import ArrayLike

from onebit.errors import InputError, OnebitError
from onebit.formats.packed import pack
from onebit.settings import is_loopback

_TRIES = 5


class Client:
    """Retries as a gateway should, and raises the service's errors with their codes."""

    def __init__(self, http: httpx.Client) -> None:
        self._http = http

    def request(self, method: str, path: str, **arguments: Any) -> httpx.Response:
        for tries_left in reversed(range(_TRIES)):
            try:
                reply = self._http.request(method, path, **arguments)
            except httpx.TransportError as error:
                if not tries_left:
                    raise OnebitError(
                        f"No answer from {self._http.base_url} ({error}). "
                        "Start the service with `onebit serve`, or correct --url."
                    ) from None
                time.sleep(0.5)
                continue
            if reply.status_code not in (429, 503) or not tries_left:
                break
            time.sleep(1)
        if reply.is_success:
            return reply
        if reply.headers.get("content-type") != "application/problem+json":
            raise OnebitError(f"{reply.url} answered {reply.status_code}. Is it a onebit service?")
        problem = reply.json()
        hint = " Give an admin's secret with --key." if reply.status_code in (401, 403) else ""
        raise OnebitError(problem["detail"] + hint, code=problem["code"])


@contextmanager
def connect(url: str, key: str | None = None) -> Iterator[Client]:
    try:
        address = httpx.URL(url)
    except httpx.InvalidURL:
        address = httpx.URL()
    if address.scheme not in ("http", "https") or not address.host:
        raise InputError("--url must look like http://HOST:PORT.")
    if key and not (key.isascii() and key.isprintable() and " " not in key):
        raise InputError("--key must be the secret alone: ASCII, without spaces.")
    with httpx.Client(
        base_url=address,
        headers={"Authorization": f"Bearer {key}"} if key else None,
        timeout=70,
        trust_env=not is_loopback(address.host),  # A proxy cannot reach our loopback.
    ) as http:
        yield Client(http)


def packed_text(analog: ArrayLike) -> str:
    """The signs of some values, as a request's `packed`."""
    return base64.b64encode(pack(analog)).decode()
