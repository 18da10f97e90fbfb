"""The stations of other stacks: which of their frames are admitted, where they are, and what is told of them.

All of it depends only on the frames and on simulated time, so a recording passes through it as the live
frames did.
"""

import math
from collections import Counter
from collections.abc import Container, Iterator
from dataclasses import dataclass, field
from typing import Any, get_args

from agents.types import Event
from netem.interface import MOST_VISITORS, OUTSIDE
from orchestrator.bridge.recording import MOST_FRAME_BYTES, Intake, Refusal
from orchestrator.node_names import listed
from orchestrator.plan import RunPlan
from orchestrator.state import RoadUser
from v2x.codec import Codec, FrameError, sender_in, stream_key
from v2x.frame import Sender, source_address, station_at, station_id_in
from v2x.geonetworking import ETSI_PORTS, Packet, packet_in
from v2x.message_type import PDU_HEADER_BYTES
from v2x.wire.units import POLE

LARGEST_FRAME_BYTES = 2304
FRAMES_A_SECOND, FRAMES_AT_ONCE = 50, 100
"""For each station. ETSI's congestion control allows 40 a second."""
_MOST_STREAMS = 16
"""A car keeps a message for each station id and intersection, so one station may name only so many."""
_GIVES_WAY_AFTER_S = 5.0
"""When all places are taken, a station that has been silent for this long loses its own."""
_DRAWN_LENGTH_M = 4.5
_DROP_WORDS: dict[Refusal, str] = {
    "malformed": "malformed",
    "too_large": f"over {LARGEST_FRAME_BYTES} bytes",
    "too_many": "beyond the limits on rate and stations",
    "our_address": "with the address or station id of one of our stations (give the peer its own)",
}


class RefusedError(Exception):
    """A frame is not admitted. The text says why."""

    def __init__(self, refusal: Refusal, why: str) -> None:
        super().__init__(why)
        self.refusal = refusal


@dataclass
class OutsideStation:
    number: int
    address: bytes
    first_s: float
    last_s: float
    sender: Sender
    allowance: float = FRAMES_AT_ONCE
    """How many frames it could still send at `last_s`."""
    is_on_air: bool = False
    frames: int = 0
    station_id: int | None = None
    streams: set[int] = field(default_factory=set)
    outbox: list[bytes] = field(default_factory=list)
    nearest_m: float = math.inf
    """The least distance that it has had from a car of ours."""

    @property
    def name(self) -> str:
        return f"{OUTSIDE}-{self.number}"

    def as_road_user(self) -> RoadUser:
        x_m, y_m, speed_mps, heading_rad, _ = self.sender
        return RoadUser(
            self.name, x_m, y_m, heading_rad, speed_mps, math.nan, math.nan, math.nan, _DRAWN_LENGTH_M
        )


class OutsideStations:
    """Tells stations apart by their Ethernet address. At each tick: `begin`, any number of `admit`, `end`."""

    def __init__(self, plan: RunPlan, traffic_ids: Container[int]) -> None:
        self._codec = Codec(plan.scenario.reference, plan.channel.custom_types)
        self._names = {station.station_id: station.name for station in plan.stations}
        self._traffic_ids, self._range_m = traffic_ids, plan.scenario.channel.range_m
        self._step_s = plan.scenario.step_s
        self.by_address: dict[bytes, OutsideStation] = {}
        self._t_s = 0.0
        self._admitted: list[bytes] = []
        self._leaving: tuple[bytes, ...] = ()
        self.events: list[Event] = []
        """Those of the present tick."""
        self._bytes = self._unsent = self._late_ticks = 0
        self._behind_s = 0.0
        self._dropped: Counter[Refusal] = Counter()

    def begin(self, t_s: float) -> None:
        self._t_s, self._admitted, self.events = t_s, [], []
        for station in self.by_address.values():
            station.outbox = []
            if station.is_on_air and station.address in self._leaving:
                self._leave(station)

    def admit(self, frame: bytes) -> OutsideStation:
        """Put a frame in its sender's outbox, and return that station. Raises RefusedError."""
        if len(frame) > LARGEST_FRAME_BYTES:
            raise RefusedError(
                "too_large", f"it has {len(frame)} bytes, and the limit is {LARGEST_FRAME_BYTES}"
            )
        station = self.by_address.get(source_address(frame))
        allowance = self._allowance(station)
        try:
            packet = packet_in(frame)
            stream = self._checked_stream(frame, packet)
        except FrameError as error:
            raise RefusedError("malformed", str(error)) from None
        station = station or self._new_station(frame)
        if stream is not None:
            if stream not in station.streams and len(station.streams) >= _MOST_STREAMS:
                raise RefusedError(
                    "too_many", f"its sender has named {_MOST_STREAMS} station ids or intersections"
                )
            station.streams.add(stream)
        if not packet.is_forwarded:  # or else the position and the id are another station's
            station.sender = self._codec.sender(frame)
            station.station_id = station.station_id if stream is None else sender_in(stream)
        if not station.is_on_air:
            station.is_on_air = True
            self.events.append(
                {"type": "outside_joined", "station": station.name, "address": station.address.hex(":")}
            )
        station.allowance, station.last_s = allowance - 1, self._t_s
        station.frames += 1
        station.outbox.append(frame)
        self._admitted.append(frame)
        self._bytes += len(frame)
        return station

    def end(self, rest: Intake) -> Intake:
        """Take all that a tick brought beside the admitted frames, and return it with them."""
        self._leaving = rest.left
        self._dropped.update(rest.dropped)
        self._unsent += rest.unsent
        self._behind_s, self._late_ticks = (
            max(self._behind_s, rest.behind_s),
            self._late_ticks + bool(rest.behind_s),
        )
        return rest.model_copy(update={"t": self._t_s, "frames": tuple(self._admitted)})

    def on_air(self) -> list[OutsideStation]:
        return sorted(
            (each for each in self.by_address.values() if each.is_on_air), key=lambda each: each.number
        )

    def summary(self) -> dict[str, Any]:
        """Return `outside` of summary.json."""
        stations = [
            {
                "name": each.name,
                "address": each.address.hex(":"),
                **{key: getattr(each, key) for key in ("station_id", "frames", "first_s", "last_s")},
                "nearest_m": round(each.nearest_m, 1) if math.isfinite(each.nearest_m) else None,
            }
            for each in sorted(self.by_address.values(), key=lambda each: each.number)
        ]
        return {
            "stations": stations,
            "dropped": {refusal: self._dropped[refusal] for refusal in get_args(Refusal)},
            "unsent": self._unsent,
            "behind_s": self._behind_s,
            "late_s": round(self._late_ticks * self._step_s, 6),
        }

    def warnings(self) -> Iterator[str]:
        if self._late_ticks:
            yield (
                f"The bridged run fell up to {self._behind_s:.1f} s behind real time, and was late for "
                f"{self._late_ticks * self._step_s:.1f} s in all. Its peers heard old frames then. Use fewer "
                "cars, --in-process or a faster machine."
            )
        if counts := [
            f"{count:,} {_DROP_WORDS[refusal]}" for refusal, count in sorted(self._dropped.items()) if count
        ]:
            yield f"The bridge dropped frames: {'; '.join(counts)}."
        if self._unsent:
            yield f"A peer did not take {self._unsent:,} frames in time. They still count as delivered."
        if not self.by_address:
            yield "No outside station joined. A peer must send a frame with its position before it hears any."
        elif far := [each for each in self.by_address.values() if self._range_m < each.nearest_m < math.inf]:
            yield (
                f"{listed([each.name for each in far])} never came within range of a car, but stayed "
                f"{min(each.nearest_m for each in far):,.0f} m away. Give the peer a position on the route, "
                "or move the route with reference.latitude_deg and reference.longitude_deg."
            )

    def _allowance(self, station: OutsideStation | None) -> float:
        """Return how many frames a sender may send now. This comes first, since it is the cheapest check."""
        if self._bytes >= MOST_FRAME_BYTES:
            raise RefusedError("too_many", f"the run has taken in {MOST_FRAME_BYTES >> 20} MiB")
        if station is None:
            return FRAMES_AT_ONCE
        allowance = min(station.allowance + (self._t_s - station.last_s) * FRAMES_A_SECOND, FRAMES_AT_ONCE)
        if allowance < 1 - 1e-6:
            raise RefusedError("too_many", f"{station.name} sends over {FRAMES_A_SECOND} frames a second")
        return allowance

    def _checked_stream(self, frame: bytes, packet: Packet) -> int | None:
        """Check a frame's content. Return its `stream_key`, if it names a station."""
        kind, stream = None, None
        if label := self._codec.label(frame):
            kind, _, _, stream = label
        elif packet.port in ETSI_PORTS and len(packet.pdu) >= PDU_HEADER_BYTES:
            stream = stream_key(station_id_in(packet.pdu), 0)
        for station_id in (
            station_at(source_address(frame)),
            station_at(packet.source.address),
            None if stream is None else sender_in(stream),
        ):
            if station_id is not None and (station_id in self._names or station_id in self._traffic_ids):
                owner = self._names.get(station_id, "one of SUMO's cars")
                raise RefusedError(
                    "our_address", f"it claims the address or station id {station_id} of {owner}"
                )
        if abs(packet.source.latitude) > POLE or abs(packet.source.longitude) > 2 * POLE:
            raise FrameError("its position is not on the globe")
        if kind and kind.is_from_any_stack:
            self._codec.decode(frame)
        return stream

    def _new_station(self, frame: bytes) -> OutsideStation:
        number = len(self.by_address)
        if number == MOST_VISITORS[OUTSIDE]:
            oldest = min(self.by_address.values(), key=lambda each: each.last_s)
            if self._t_s - oldest.last_s < _GIVES_WAY_AFTER_S:
                raise RefusedError("too_many", f"there are already {number} outside stations")
            number = self.by_address.pop(oldest.address).number
            if oldest.is_on_air:
                self._leave(oldest)
        station = OutsideStation(
            number, source_address(frame), self._t_s, self._t_s, self._codec.sender(frame)
        )
        self.by_address[station.address] = station
        return station

    def _leave(self, station: OutsideStation) -> None:
        station.is_on_air = False
        self.events.append({"type": "outside_left", "station": station.name})
