"""What a vehicle has heard. Frames are filed by their header and decoded only when asked for."""

from bisect import insort
from collections.abc import Sequence
from typing import NamedTuple, cast

from agents.physics.route import Route
from agents.radio.stop_lines import StopLine, find_stop_lines
from v2x.codec import Codec, FrameError
from v2x.messages import IntersectionMap, Message, MessageType, Pam, Pcm, Spat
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

    __slots__ = ("body", "message", "message_s", "unread")

    def __init__(self) -> None:
        self.message: Message | None = None
        self.message_s = float("-inf")
        self.body = b""
        self.unread: list[tuple[float, bytes]] = []
        """Oldest first, and all newer than `message`."""


class Receiver:
    def __init__(self, codec: Codec, route: Route) -> None:
        self._codec = codec
        self._route = route
        self._slots: dict[MessageType, dict[int, _Slot]] = {kind: {} for kind in MessageType}
        self._maps: dict[int, tuple[IntersectionMap, tuple[StopLine, ...]]] = {}
        self._maps_unread: set[int] = set()
        self._counts = dict.fromkeys(
            ("frames_heard", "frames_decoded", "frames_stale", "frames_undecodable"), 0
        )

    def take(self, inbox: Sequence[bytes], now_s: float) -> None:
        counts = self._counts
        counts["frames_heard"] += len(inbox)
        peek, slots, latest_s = self._codec.peek, self._slots, now_s + _STAMP_SLACK_S
        for frame in inbox:
            header = peek(frame)
            if header is None or header.generated_s > latest_s:
                counts["frames_undecodable"] += 1
                continue
            kind, station_id, generated_s = header
            if (slot := slots[kind].get(station_id)) is None:
                slot = slots[kind][station_id] = _Slot()
            unread = slot.unread
            if generated_s > (unread[-1][0] if unread else slot.message_s):
                unread.append((generated_s, frame))
            else:
                counts["frames_stale"] += 1
                if generated_s <= slot.message_s or (generated_s, frame) in unread:
                    continue
                insort(unread, (generated_s, frame))
            if len(unread) > _UNREAD_DEPTH:
                del unread[0]
            if kind is _MAP:
                self._maps_unread.add(station_id)

    def pcm(self, station_id: int) -> Pcm | None:
        return cast("Pcm | None", self._newest(_PCM, station_id))

    def pam(self, leader_id: int) -> Pam | None:
        return cast("Pam | None", self._newest(_PAM, leader_id))

    def signals_ahead(self, s_m: float, count: int | None = None) -> list[SignalAhead]:
        """The known stop lines within a lap, nearest first. `count` saves decoding the others' SPaT."""
        self._read_maps()
        lines = sorted(
            (distance_m, station_id, line)
            for station_id, (_, known) in self._maps.items()
            for line in known
            if (distance_m := self._route.ahead_m(s_m, line.at_m)) >= 0
        )
        return [
            SignalAhead(line.intersection_id, line.signal_group, distance_m, self._spat(station_id, line))
            for distance_m, station_id, line in lines[:count]
        ]

    def counters(self) -> dict[str, int]:
        return dict(self._counts)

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
        return message
