"""API keys: how they are written in the settings and how a secret is matched to one."""

import hashlib
import hmac
import re
from dataclasses import dataclass, field
from typing import Literal, cast

from onebit.errors import InputError

Role = Literal["admin", "gateway"]


@dataclass(frozen=True)
class Key:
    """A caller. Jobs, idempotency keys and the request rate belong to its name."""

    name: str
    role: Role
    digest: bytes = field(default=b"", repr=False)


def parse_keys(text: str) -> list[Key]:
    """Read `name:role:secret,...`. Errors quote nothing, since any part may be a secret."""
    keys: list[Key] = []
    for number, entry in enumerate(filter(None, map(str.strip, text.split(","))), 1):
        match = re.fullmatch(r"([A-Za-z0-9][\w.-]{0,63}):(admin|gateway):([!-~]+)", entry, re.ASCII)
        if match is None:
            raise InputError(
                f"Entry {number} of ONEBIT_API_KEYS is not name:role:secret. The name is letters, "
                "digits, '.', '_' and '-', the role is admin or gateway, and the secret is ASCII "
                "without spaces or commas."
            )
        key = Key(match[1], cast(Role, match[2]), _digest(match[3]))
        if any(key.digest == other.digest for other in keys):
            raise InputError(f"Entry {number} of ONEBIT_API_KEYS repeats a secret. Make a new one.")
        keys.append(key)
    if text.strip() and not keys:
        raise InputError("ONEBIT_API_KEYS holds only commas. Write name:role:secret, or unset it.")
    return keys


def find_key(keys: list[Key], secret: str) -> Key | None:
    """Compare digests, and all of them, so that time reveals neither content nor length."""
    digest = _digest(secret)
    matches = [key for key in keys if hmac.compare_digest(key.digest, digest)]
    return matches[0] if matches else None


def _digest(secret: str) -> bytes:
    return hashlib.sha256(secret.encode()).digest()
