"""Who may call what."""

from urllib.parse import urlsplit

from fastapi import Request

from onebit.api.problems import HttpError
from onebit.keys import Key, Role, find_key, parse_keys
from onebit.settings import Settings, is_loopback

# No key can have this name, so jobs from a time without keys belong to no gateway.
_ANYONE = Key("(anonymous)", "admin")


class Gate:
    def __init__(self, settings: Settings) -> None:
        self._keys = parse_keys(settings.api_keys)
        self._loopback_only = not settings.allow_anonymous

    def admit(self, request: Request, role: Role) -> Key:
        """The caller, provided that it may act in this role."""
        if not self._keys:
            self._refuse_other_sites(request)
            return _ANYONE
        scheme, _, secret = request.headers.get("authorization", "").partition(" ")
        if scheme.lower() != "bearer":
            raise HttpError(
                401, "unauthorized", "Send an API key as `Authorization: Bearer SECRET`."
            )
        key = find_key(self._keys, secret.strip())
        if key is None:
            raise HttpError(
                401, "unauthorized", "Unknown API key. Send only the secret of name:role:secret."
            )
        if role == "admin" and key.role != "admin":
            raise HttpError(
                403, "forbidden", f"The key '{key.name}' is a gateway's. This needs an admin key."
            )
        return key

    def _refuse_other_sites(self, request: Request) -> None:
        """Without keys, any page that the user's browser shows could reach loopback."""
        headers = request.headers
        host = headers.get("host", "localhost").lower()
        # A page can point its own DNS name at 127.0.0.1, and so pass for the same origin.
        if self._loopback_only and not is_loopback(_hostname(host)):
            raise HttpError(
                403,
                "foreign_host",
                "Without API keys the service answers only as localhost or 127.0.0.1. "
                "Use that address, or set ONEBIT_API_KEYS.",
            )
        if request.method == "GET":
            return
        if site := headers.get("sec-fetch-site"):
            foreign = site not in ("same-origin", "none")
        else:
            foreign = headers.get("origin", f"//{host}").lower().partition("//")[2] != host
        if foreign:
            raise HttpError(
                403, "foreign_origin", "Pages of other sites may not write. Use the console at /."
            )


def _hostname(host: str) -> str:
    try:
        return urlsplit(f"//{host}").hostname or ""
    except ValueError:
        return ""
