"""Messages from senders that never retry and read no reply: network servers and brokers.

What cannot be used is counted, logged and kept for an operator to see. Only a failure of the store
is raised.
"""

import hashlib
import time
from contextlib import suppress
from typing import Any

import orjson

from onebit.errors import InputError
from onebit.formats.lorawan import Event, read_event
from onebit.intake.intake import Intake
from onebit.intake.packets import Receipt, Refusal
from onebit.keys import Key
from onebit.logs import log
from onebit.store.errors import BusyError, UnavailableError
from onebit.store.uplinks import Ignored
from onebit.work.records import StreamRecord, now

# Copies of one uplink reach a network server within seconds, through several gateways.
_COPY_SECONDS = 10.0


class Uplink:
    """One message to a stream. If it `can_wait`, a lack of room is raised too, as BusyError."""

    def __init__(
        self, intake: Intake, caller: Key, stream: StreamRecord, *, can_wait: bool = False
    ) -> None:
        self._intake = intake
        self._caller = caller
        self._stream = stream
        self._can_wait = can_wait
        self._device: str | None = None

    async def add_event(self, message: dict[str, Any], kind: str | None) -> Receipt:
        try:
            event = read_event(message, kind)
            self._device = event.device
            payload = event.payload()
        except InputError as error:
            return await self.ignore(error)
        return await self.add_packets(payload, await self._time_of(event, payload))

    async def add_packets(self, data: bytes, heard_at: float | None) -> Receipt:
        try:
            receipt = await self._intake.add_packets(self._caller, self._stream, data, heard_at)
        except InputError as error:
            return await self.ignore(error)
        for *_, refusal in receipt.refused if self._can_wait else ():
            if isinstance(refusal, BusyError):
                raise refusal
        if receipt.refused:
            place, _, first = receipt.refused[0]
            others = len(receipt.refused) - 1
            more = f" Further packets that were refused: {others}." if others else ""
            await self._note(first.code, f"Packet {place}: {first}{more}")
        return receipt

    async def ignore(self, error: InputError) -> Receipt:
        await self._note(error.code, str(error))
        return Receipt(refused=[Refusal(None, None, error)])

    async def _time_of(self, event: Event, payload: bytes) -> float:
        """Copies that lie on either side of a period's end must not reach two frames."""
        heard_at, period = event.time or time.time(), self._stream.period_seconds
        if period is None or event.device is None:
            return heard_at
        digest = hashlib.sha256(orjson.dumps([event.device, str(event.counter)]) + payload)
        copy = digest.hexdigest()[:32], heard_at, min(_COPY_SECONDS, period / 2)
        return await self._intake.call(self._intake.store.uplinks.first_heard, self._stream, *copy)

    async def _note(self, code: str, detail: str) -> None:
        ignored = Ignored(now(), self._device, code, detail)
        level = "info" if code == "not_an_uplink" else "warning"
        log(
            level,
            "uplink_ignored",
            stream_id=self._stream.id,
            device=self._device,
            code=code,
            detail=detail,
        )
        with suppress(UnavailableError):  # The rest of the message may be stored, and is done with.
            await self._intake.call(self._intake.store.uplinks.ignore, self._stream, ignored)
