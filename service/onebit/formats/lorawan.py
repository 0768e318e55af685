"""The JSON that the LoRaWAN network servers The Things Stack and ChirpStack send for an event.

Both leave out fields that are zero or empty, and add new ones freely.
"""

from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from typing import Any

import orjson

from onebit.errors import InputError
from onebit.formats.packed import decode_base64

PROTOBUF = (
    "This is not JSON, and may be protobuf. In the network server's integration, choose JSON: it "
    "is the webhook's format in The Things Stack, and the payload encoding in ChirpStack."
)

LONGEST_MESSAGE = 2**18

# The Things Stack's test messages have times in the year 1.
_EARLIEST = datetime.fromisoformat("2000-01-01T00:00Z")
_LONGEST_NAME = 64


@dataclass(frozen=True)
class Event:
    """`time` is in Unix seconds. `counter` is the device's, which restarts when it joins."""

    device: str | None
    time: float | None
    counter: int
    _is_uplink: bool
    _port: Any
    _payload: Any

    def payload(self) -> bytes:
        """The application's bytes, or an error that says why there are none."""
        if not self._is_uplink:
            raise InputError("This event is not an uplink.", code="not_an_uplink")
        if not self._port or not self._payload:
            raise InputError(
                "The uplink has no application data. Send packets on a port from 1 to 223.",
                code="no_payload",
            )
        if not isinstance(self._payload, str):
            raise InputError("The payload is not text. It must be base64.", code="bad_base64")
        return decode_base64(self._payload)


def json_object(data: bytes) -> dict[str, Any] | None:
    with suppress(orjson.JSONDecodeError):
        if len(data) <= LONGEST_MESSAGE and isinstance(message := orjson.loads(data), dict):
            return message
    return None


def read_event(message: dict[str, Any], kind: str | None = None) -> Event:
    """`kind` is what ChirpStack calls the event in its URL or topic, if that is known."""
    if isinstance(ids := message.get("end_device_ids"), dict):
        uplink = message.get("uplink_message")
        fields = uplink if isinstance(uplink, dict) else {}
        return Event(
            _name(ids.get("device_id")),
            _seconds(message.get("received_at")) or _seconds(fields.get("received_at")),
            _whole(fields.get("f_cnt")),
            isinstance(uplink, dict),
            fields.get("f_port"),
            fields.get("frm_payload"),
        )
    if isinstance(info := message.get("deviceInfo"), dict):
        return Event(
            _name(info.get("devEui")),
            _seconds(message.get("time")),
            _whole(message.get("fCnt")),
            kind == "up" if kind else "rxInfo" in message or "data" in message,
            message.get("fPort"),
            message.get("data"),
        )
    raise InputError(
        "The message has neither the `end_device_ids` of The Things Stack nor the `deviceInfo` of "
        "ChirpStack 4. Send it as the network server does, with no filter on its fields.",
        code="unknown_message",
    )


def _name(value: Any) -> str | None:
    return value[:_LONGEST_NAME] if isinstance(value, str) else None


def _whole(value: Any) -> int:
    return value if isinstance(value, int) else 0


def _seconds(value: Any) -> float | None:
    with suppress(TypeError, ValueError):  # A time without a zone cannot be compared, either.
        if (time := datetime.fromisoformat(value)) >= _EARLIEST:
            return time.timestamp()
    return None
