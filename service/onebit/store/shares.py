"""How keys share the queue and a stream's open frames. The rule is `admit` in lifecycle.lua."""

from dataclasses import dataclass

from onebit.keys import ANONYMOUS
from onebit.settings import Settings
from onebit.store.errors import BusyError

_FRAMES = ":frames"


@dataclass(frozen=True)
class Owner:
    """The name of the key that brings work, and whether there are others to leave room for."""

    name: str
    shares: bool


def frames_of(name: str) -> str:
    """The stored owner of the frames that a key opens.

    It is no key's name, since a frame holds the bits of many gateways and none may cancel it.
    """
    return name + _FRAMES


def key_name(stored_owner: str | None) -> str | None:
    """The key that submitted a job or opened a frame, if there was one."""
    name = stored_owner and stored_owner.removesuffix(_FRAMES)
    return None if name == ANONYMOUS else name


def queue_refusal(outcome: str, owner: Owner, settings: Settings) -> BusyError:
    limit = settings.describe("max_queue_depth")
    cause = f"The queue is at its limit {limit}"
    if outcome == "queue_share":
        cause = f"The key '{owner.name}' has used its share of the queue, whose limit is {limit}"
    return BusyError(f"{cause}. Try again shortly, or add workers.", code="queue_full")


def open_frames_refusal(
    outcome: str, owner: Owner, stream_id: str, settings: Settings
) -> BusyError:
    limit = settings.describe("max_open_frames")
    cause = f"The stream '{stream_id}' has as many frames collecting as the limit {limit} allows"
    if outcome == "open_share":
        cause = (
            f"The key '{owner.name}' has opened its share of the frames that the stream "
            f"'{stream_id}' may have collecting, whose limit is {limit}"
        )
    return BusyError(
        f"{cause}. Try again once some are complete or past their deadline.",
        code="too_many_open_frames",
    )
