"""The MQTT bridge: messages become slices, and finished frames become messages.

A message is acknowledged only once it is stored or found unusable, and the cursor moves only once
the broker has the frames. So the bridge may be killed at any moment.
"""

import asyncio
from collections.abc import Awaitable, Callable, Sequence
from functools import partial
from typing import NamedTuple, TypeVar

from paho.mqtt.client import topic_matches_sub

from onebit.connectors.broker import Broker, Login, Message
from onebit.connectors.flat_frame import flat_frame
from onebit.errors import InputError
from onebit.formats.lorawan import PROTOBUF, json_object
from onebit.intake.intake import Intake
from onebit.intake.uplinks import Uplink
from onebit.keys import Key
from onebit.logs import log
from onebit.settings import Settings
from onebit.store.errors import BusyError, NotFoundError, UnavailableError
from onebit.store.waiting import Wait

T = TypeVar("T")

# Whoever can reach Redis can do anything. This name is no key's, and has its own share.
_CALLER = Key("(mqtt)", "admin")
_RETRY_SECONDS = 0.25
_POLL_SECONDS = 30

# The topics of The Things Stack and of ChirpStack, on which nothing but events comes.
_SERVERS_TOPICS = ("v3/+/devices/+/#", "application/+/device/+/event/+")


class Route(NamedTuple):
    """Messages on topics that match `topic` go to a stream."""

    stream_id: str
    topic: str


class Bridge:
    """`results` is the topic of a stream's frames, with `{stream}` for its ID, or None."""

    def __init__(
        self, settings: Settings, login: Login, routes: Sequence[Route], results: str | None
    ) -> None:
        self._intake = Intake(settings)
        self._broker = Broker(login, sorted({route.topic for route in routes}))
        self._name = login.client_id
        self._routes = routes
        self._results = {
            route.stream_id: results.replace("{stream}", route.stream_id)
            for route in routes
            if results
        }

    async def run(self) -> None:
        """Until it is canceled, or the broker refuses it."""
        async with self._intake.running():
            for route in self._routes:
                await _patiently(partial(self._intake.stream, _CALLER, route.stream_id))
            self._broker.open()
            work = [self._take_messages(), *map(self._publish_frames, self._results)]
            tasks = [self._broker.failed, *map(asyncio.create_task, work)]
            try:
                await asyncio.gather(*tasks)
            finally:
                for task in tasks:
                    task.cancel()
                self._broker.close()

    async def _take_messages(self) -> None:
        """One at a time, so that frames close in the order in which they were sent."""
        while True:
            message = await self._broker.receive()
            for stream_id in self._streams_for(message.topic):
                try:
                    await _patiently(partial(self._store, stream_id, message))
                except NotFoundError as error:
                    log("warning", "uplink_ignored", stream_id=stream_id, detail=str(error))
            message.acknowledge()

    def _streams_for(self, topic: str) -> list[str]:
        if topic in self._results.values():
            return []
        matching = {r.stream_id for r in self._routes if topic_matches_sub(_filter(r.topic), topic)}
        if not matching:
            # The broker keeps the subscriptions that a session had in earlier runs.
            log("warning", "uplink_ignored", topic=topic, detail="No --stream takes this topic.")
        return sorted(matching)

    async def _store(self, stream_id: str, message: Message) -> None:
        stream = await self._intake.stream(_CALLER, stream_id)
        uplink = Uplink(self._intake, _CALLER, stream, can_wait=True)
        if (event := json_object(message.payload)) is not None:
            await uplink.add_event(event, message.topic.partition("/event/")[2] or None)
        elif any(topic_matches_sub(topics, message.topic) for topics in _SERVERS_TOPICS):
            await uplink.ignore(InputError(PROTOBUF, code="not_json"))
        else:
            await uplink.add_packets(message.payload, message.heard_at)

    async def _publish_frames(self, stream_id: str) -> None:
        while True:
            try:
                await _patiently(partial(self._publish_page, stream_id))
            except NotFoundError:  # The stream was deleted, and may be made again.
                await asyncio.sleep(1)

    async def _publish_page(self, stream_id: str) -> None:
        intake, uplinks = self._intake, self._intake.store.uplinks
        stream = await intake.stream(_CALLER, stream_id)
        cursor = await intake.call(uplinks.published, stream, self._name)
        await intake.await_frames(stream, cursor, Wait(_CALLER.name, _POLL_SECONDS))
        page = await intake.finished_frames(stream, cursor)
        payloads = await intake.call(lambda: [flat_frame(frame) for frame in page.items])
        await asyncio.gather(
            *map(partial(self._broker.publish, self._results[stream_id]), payloads)
        )
        if (after := int(page.next_cursor or 0)) > cursor:
            await intake.call(uplinks.set_published, stream, self._name, after)


async def _patiently(attempt: Callable[[], Awaitable[T]]) -> T:
    """Outwait a store that is down or has no room."""
    reported = None
    while True:
        try:
            return await attempt()
        except (UnavailableError, BusyError) as error:
            if str(error) != reported:
                log("warning", "mqtt_waiting", reason=(reported := str(error)))
            await asyncio.sleep(_RETRY_SECONDS)


def _filter(subscription: str) -> str:
    """A shared subscription, $share/GROUP/FILTER, delivers the topics of its filter."""
    return subscription.split("/", 2)[-1] if subscription.startswith("$share/") else subscription
