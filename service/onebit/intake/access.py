"""Who may do what."""

from onebit.errors import OnebitError
from onebit.keys import Key, Role, find_key, parse_keys
from onebit.settings import Settings

# No key can have this name, so jobs from a time without keys belong to no gateway.
_ANYONE = Key("(anonymous)", "admin")


class UnauthorizedError(OnebitError):
    """The caller has no key that the service knows."""

    code = "unauthorized"


class ForbiddenError(OnebitError):
    """The caller may not do this."""

    code = "forbidden"


class Gate:
    def __init__(self, settings: Settings) -> None:
        self._keys = parse_keys(settings.api_keys)

    @property
    def is_open(self) -> bool:
        """A service without keys takes everyone for an admin."""
        return not self._keys

    def admit(self, secret: str, role: Role) -> Key:
        """The caller, provided that it may act in this role."""
        if self.is_open:
            return _ANYONE
        key = find_key(self._keys, secret)
        if key is None:
            raise UnauthorizedError("Unknown API key. Send only the secret of name:role:secret.")
        if role == "admin" and key.role != "admin":
            raise ForbiddenError(f"The key '{key.name}' is a gateway's. This needs an admin key.")
        return key


def visible_owner(caller: Key) -> str | None:
    """Whose jobs the caller may see and cancel. None stands for everyone's."""
    return None if caller.role == "admin" else caller.name
