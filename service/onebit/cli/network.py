"""A simulated sensor network: moving sources, several gateways, and a lossy radio."""

import secrets
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from threading import Event
from typing import Any

import numpy as np

from onebit.arrays import Floats, Signs
from onebit.cli.client import Client, packed_text
from onebit.errors import InputError, OnebitError
from onebit.solver.matrix import SensingMatrix

_PATIENCE_SECONDS = 30


@dataclass(frozen=True)
class Network:
    """`loss` and `duplicates` are chances per packet, and `flips` per bit."""

    frames: int
    gateways: int
    sources: int
    sensors: int
    cells: int
    loss: float
    duplicates: float
    flips: float
    rate: float
    deadline: float
    method: str
    seed: int
    kind: str = "rademacher"

    def __post_init__(self) -> None:
        if self.gateways > self.sensors:
            raise InputError("Each gateway needs a sensor. Raise --sensors or lower --gateways.")
        if self.sources > self.cells:
            raise InputError("Each source needs a cell. Raise --cells or lower --sources.")


@dataclass(frozen=True)
class Outcome:
    """One frame against the truth. Latency runs from its last packet to its result."""

    number: int
    status: str
    received: int
    true_support: list[int]
    support: list[int]
    snr_db: float | None
    latency_ms: float


@dataclass
class Traffic:
    """Packets by their fate. A duplicate or a late one is also among those sent."""

    sent: int = 0
    lost: int = 0
    duplicated: int = 0
    late: int = 0


@dataclass
class _Sent:
    signal: Floats
    last_packet_at: float = field(default_factory=time.monotonic)


class Simulation:
    def __init__(self, client: Client, network: Network) -> None:
        self.traffic = Traffic()
        self._client = client
        self._network = network
        self._name = f"simulation-{secrets.token_hex(4)}"
        self._pending: dict[int, _Sent] = {}
        self._abandoned = Event()
        # Thresholds as wide as the analog values, so that the answers have real units.
        self._recipe: dict[str, Any] = {
            "kind": network.kind,
            "rows": network.sensors,
            "columns": network.cells,
            "seed": network.seed,
            "dither": 3 * network.sources**0.5,
        }

    def run(self, report: Callable[[Outcome], None]) -> None:
        """Send all frames, and report each as the service finishes it."""
        with self._stream(), ThreadPoolExecutor(1) as sender:
            try:
                self._follow(sender.submit(self._send_frames), report)
            finally:
                self._abandoned.set()

    @contextmanager
    def _stream(self) -> Iterator[None]:
        stream: dict[str, Any] = {
            "matrix_id": self._name,
            "options": {"method": self._network.method, "dense": False},
            "deadline_seconds": self._network.deadline,
        }
        with ExitStack() as stack:
            for noun, body in [("matrices", {"generate": self._recipe}), ("streams", stream)]:
                self._client.request("POST", f"/v1/{noun}", json={"id": self._name, **body})
                stack.callback(self._delete, noun)
            yield

    def _delete(self, noun: str) -> None:
        with suppress(OnebitError):  # The error that ended the run is the one to show.
            self._client.request("DELETE", f"/v1/{noun}/{self._name}")

    def _send_frames(self) -> None:
        network, rng = self._network, np.random.default_rng(self._network.seed)
        matrix = SensingMatrix.generate(**self._recipe)
        started = time.monotonic()
        with ThreadPoolExecutor(min(network.gateways, 16)) as gateways:
            for number, signal in enumerate(_moving_sources(network, rng)):
                if self._abandoned.wait(started + number / network.rate - time.monotonic()):
                    return
                bits = matrix.measure(signal)
                bits[rng.random(network.sensors) < network.flips] *= -1
                if packets := self._through_radio(bits, rng):
                    sent = self._pending[number] = _Sent(signal)
                    posts = [gateways.submit(self._post, number, sent, p) for p in packets]
                    self.traffic.late += sum(not post.result() for post in posts)

    def _through_radio(self, bits: Signs, rng: np.random.Generator) -> list[dict[str, Any]]:
        packets = []
        for rows in np.array_split(np.arange(len(bits)), self._network.gateways):
            if rng.random() < self._network.loss:
                self.traffic.lost += 1
                continue
            copies = 1 + int(rng.random() < self._network.duplicates)
            self.traffic.sent += copies
            self.traffic.duplicated += copies - 1
            packet = {"offset": int(rows[0]), "count": len(rows)}
            packets += [packet | {"packed": packed_text(bits[rows])}] * copies
        return [packets[index] for index in rng.permutation(len(packets))]

    def _post(self, number: int, sent: _Sent, packet: dict[str, Any]) -> bool:
        """False if the packet came too late."""
        sent.last_packet_at = time.monotonic()
        path = f"/v1/streams/{self._name}/frames/{number}/bits"
        try:
            self._client.request("POST", path, json=packet)
        except OnebitError as error:
            if error.code != "frame_closed":
                raise
            return False
        return True

    def _follow(self, sending: Future[None], report: Callable[[Outcome], None]) -> None:
        cursor, heard_at = "0", time.monotonic()
        while not sending.done() or self._pending:
            if sending.done():
                sending.result()
            page = self._client.request(
                "GET",
                f"/v1/streams/{self._name}/frames",
                params={"cursor": cursor},
                headers={"Prefer": "wait=1"},
            ).json()
            cursor, now = page["next_cursor"], time.monotonic()
            for frame in page["items"]:
                report(_judge(frame, self._pending.pop(frame["number"]), now))
                heard_at = now
            oldest = min((s.last_packet_at for s in list(self._pending.values())), default=now)
            if now > max(oldest, heard_at) + self._network.deadline + _PATIENCE_SECONDS:
                raise OnebitError(
                    "Frames are not being solved. Check that the service has workers."
                )
        sending.result()


def _moving_sources(network: Network, rng: np.random.Generator) -> Iterator[Floats]:
    """Sources of steady strength, each circling a ring of cells at its own speed."""
    starts = rng.choice(network.cells, network.sources, replace=False)
    speeds = rng.uniform(-1.5, 1.5, network.sources)
    strengths = rng.uniform(1, 2, network.sources)
    for number in range(network.frames):
        cells = np.rint(starts + number * speeds).astype(int) % network.cells
        yield np.bincount(cells, strengths, network.cells).astype(np.float64)


def _judge(frame: dict[str, Any], sent: _Sent, now: float) -> Outcome:
    support, snr_db = [], None
    if result := frame["result"]:
        support, error = result["support"], sent.signal.copy()
        error[support] -= result["values"]
        snr_db = float(20 * np.log10(np.linalg.norm(sent.signal) / np.linalg.norm(error)))
    return Outcome(
        number=frame["number"],
        status=frame["status"],
        received=frame["received"],
        true_support=np.flatnonzero(sent.signal).tolist(),
        support=support,
        snr_db=snr_db,
        latency_ms=1000 * (now - sent.last_packet_at),
    )
