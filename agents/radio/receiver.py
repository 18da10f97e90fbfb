"""What a vehicle has heard. Frames are filed by their header and decoded only when asked for."""

from bisect import insort
from collections.abc import Callable, Sequence
from typing import NamedTuple, cast

from agents.interface import SignalSight
from agents.physics.route import Route
from agents.radio.line_fix import LineFix
from agents.radio.stop_lines import StopLine, find_stop_lines
from agents.settings.sensors import EXACT, Tolerances
from v2x.codec import Codec, FrameError
from v2x.messages import CustomMessage, IntersectionMap, Message, MessageType, Pam, Pcm, Spat
from v2x.wire.frame import HEADER_BYTES

_STAMP_SLACK_S = 0.002
"""Stamps are whole milliseconds."""
_UNREAD_DEPTH = 4
"""Unread frames kept from each sender, to fall back on if the newest cannot be decoded."""
_PCM, _PAM, _MAP = MessageType.PCM, MessageType.PAM, MessageType.MAP
"""Looked up once: an enum's attributes are slow, and these are needed for every frame."""


class SignalAhead(NamedTuple):
    intersection_id: int
    signal_group: int
    distance_m: float
    spat: Spat | None
    """The last one heard, however old."""


class _Slot:
    """One kind of message from one station."""

    __slots__ = ("body", "heard", "message", "message_s", "unread")

    def __init__(self) -> None:
        self.message: Message | None = None
        self.message_s = float("-inf")
        self.body = b""
        self.heard = 0
        self.unread: list[tuple[float, bytes]] = []
        """Oldest first, and all newer than `message`."""


class Receiver:
    def __init__(
        self,
        codec: Codec,
        route: Route,
        is_other_car: Callable[[int], bool] = lambda _: True,
        tolerances: Tolerances = EXACT,
        camera_m: float = 0.0,
    ) -> None:
        """`is_other_car` keeps out the stations that a flipped bit makes up."""
        self._is_other_car = is_other_car
        self._codec = codec
        self._route = route
        self._slack_s = _STAMP_SLACK_S + tolerances.time_s
        self._gnss_ahead_m = 0.0
        self._fix = LineFix(route, tolerances.own_place_m, camera_m)
        self._slots: dict[str, dict[int, _Slot]] = {kind: {} for kind in MessageType}
        self._maps: dict[int, tuple[IntersectionMap, tuple[StopLine, ...]]] = {}
        self._custom: list[tuple[str, bytes]] = []
        self._maps_unread: set[int] = set()
        self._counts = dict.fromkeys(
            ("frames_heard", "frames_decoded", "frames_stale", "frames_undecodable"), 0
        )

    def take(self, inbox: Sequence[bytes], now_s: float, gnss_ahead_m: float = 0.0) -> None:
        """Other cars' places are put on this car's odometer, of which its GNSS is `gnss_ahead_m` ahead."""
        counts, self._gnss_ahead_m = self._counts, gnss_ahead_m
        counts["frames_heard"] += len(inbox)
        self._custom.clear()
        peek, slots, latest_s = self._codec.peek, self._slots, now_s + self._slack_s
        for frame in inbox:
            header = peek(frame)
            if header is None or header.generated_s > latest_s:
                counts["frames_undecodable"] += 1
                continue
            kind, station_id, generated_s = header
            if (of_kind := slots.get(kind)) is None:
                self._custom.append((kind, frame))
                continue
            if (slot := of_kind.get(station_id)) is None:
                slot = of_kind[station_id] = _Slot()
            unread = slot.unread
            if generated_s > (unread[-1][0] if unread else slot.message_s):
                unread.append((generated_s, frame))
                slot.heard += 1
            else:
                counts["frames_stale"] += 1
                if generated_s <= slot.message_s or (generated_s, frame) in unread:
                    continue
                insort(unread, (generated_s, frame))
            if len(unread) > _UNREAD_DEPTH:
                del unread[0]
            if kind is _MAP:
                self._maps_unread.add(station_id)

    def see(self, s_m: float, sights: Sequence[SignalSight]) -> None:
        """After `take`: the stop lines in sight, by which those of the MAPs are placed."""
        if not self._fix.is_fixed:
            self._read_maps()
            lines_m = [line.at_m for _, lines in self._maps.values() for line in lines]
            self._fix.update(s_m, self._gnss_ahead_m, [sight.distance_m for sight in sights], lines_m)

    def pcm(self, station_id: int) -> Pcm | None:
        return cast("Pcm | None", self._newest(_PCM, station_id))

    def pcms(self) -> list[Pcm]:
        """The newest from each car of the fleet that was ever heard, however old."""
        return cast("list[Pcm]", self._from_each(_PCM))

    def pams(self) -> list[Pam]:
        return cast("list[Pam]", self._from_each(_PAM))

    def arrived(self, type_name: str) -> list[CustomMessage]:
        """Those of a type in `messages.custom` that have arrived since the last tick, in that order."""
        if type_name not in self._codec.custom_names:
            known = ", ".join(self._codec.custom_names) or "no type"
            raise LookupError(f"messages.custom lists {known}, and not {type_name}")
        messages = (self._decode(frame) for name, frame in self._custom if name == type_name)
        return [message for message in messages if isinstance(message, CustomMessage)]

    def most_pcms_heard(self) -> int:
        """From any one car."""
        return max((slot.heard for slot in self._slots[_PCM].values()), default=0)

    def pam(self, leader_id: int) -> Pam | None:
        return cast("Pam | None", self._newest(_PAM, leader_id))

    def signals_ahead(self, s_m: float, count: int | None = None) -> list[SignalAhead]:
        """The known stop lines within a lap, nearest first. `count` saves decoding the others' SPaT."""
        self._read_maps()
        lines = sorted(
            (distance_m, station_id, line)
            for station_id, (_, known) in self._maps.items()
            for line in known
            if (distance_m := self._route.ahead_m(s_m + self._fix.ahead_m, line.at_m)) >= 0
        )
        return [
            SignalAhead(
                line.intersection_id,
                line.signal_group,
                distance_m,
                None if self._fix.is_in_doubt(s_m, line.at_m) else self._spat(station_id, line),
            )
            for distance_m, station_id, line in lines[:count]
        ]

    def counters(self) -> dict[str, int]:
        return dict(self._counts)

    def _from_each(self, kind: MessageType) -> list[Message]:
        stations = sorted(station for station in self._slots[kind] if self._is_other_car(station))
        return [message for station in stations if (message := self._newest(kind, station)) is not None]

    def _spat(self, station_id: int, line: StopLine) -> Spat | None:
        spat = cast(Spat | None, self._newest(MessageType.SPAT, station_id))
        return spat if spat is not None and spat.intersection_id == line.intersection_id else None

    def _read_maps(self) -> None:
        for station_id in sorted(self._maps_unread):
            newest = cast(IntersectionMap | None, self._newest(MessageType.MAP, station_id))
            if newest is None or (station_id in self._maps and self._maps[station_id][0] is newest):
                continue
            # An intersection has one sender, so a MAP with a damaged station id lasts only until the next.
            self._maps = {
                station: known
                for station, known in self._maps.items()
                if known[0].intersection_id != newest.intersection_id
            }
            self._maps[station_id] = newest, find_stop_lines(newest, self._route)
        self._maps_unread.clear()

    def _newest(self, kind: MessageType, station_id: int) -> Message | None:
        if (slot := self._slots[kind].get(station_id)) is None:
            return None
        while slot.unread:
            generated_s, frame = slot.unread.pop()
            body = frame[HEADER_BYTES:]
            if kind is not MessageType.MAP or body != slot.body or slot.message is None:
                if (message := self._decode(frame)) is None:
                    continue
                slot.message, slot.body = message, body
            slot.message_s = generated_s
            slot.unread.clear()
        if slot.message is None:
            del self._slots[kind][station_id]
        return slot.message

    def _decode(self, frame: bytes) -> Message | None:
        try:
            message = self._codec.decode(frame)
        except FrameError:
            self._counts["frames_undecodable"] += 1
            return None
        self._counts["frames_decoded"] += 1
        if self._gnss_ahead_m and isinstance(message, Pcm):
            return message._replace(
                route_offset_m=self._route.wrap(message.route_offset_m - self._gnss_ahead_m)
            )
        return message
