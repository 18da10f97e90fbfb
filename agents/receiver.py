"""A station's radio receiver. It files frames by their header, and decodes one only when it is asked for."""

from collections import deque
from collections.abc import Container, Sequence
from typing import Any, NamedTuple, Protocol, cast

from agents.map_matching import KnownMaps, LineCalibration, MappedLine
from agents.route import Route
from agents.settings import EXACT, Tolerances
from agents.types import Rejection, SignalSight
from v2x.codec import Codec, FrameError, Label, sender_in, stream_key
from v2x.frame import HEADER_BYTES, is_addressed_from, source_address, station_at
from v2x.geonetworking import packet_in
from v2x.message_type import Content, MessageType
from v2x.messages import (
    CAM,
    DENM,
    FIRST_RSU_STATION,
    LHM,
    MAP,
    MOST_SIGNALS,
    PAM,
    PCM,
    SPAT,
    AnyMessageType,
    Cam,
    Denm,
    LastHeard,
    Message,
    Pam,
    Pcm,
    Spat,
)

MOST_CONFIRMATIONS = 3
"""The largest value of `Receiver.confirmations`."""
_STAMP_SLACK_S = 0.002
"""How far a time stamp may lie in the future, because stamps are whole milliseconds."""
_UNREAD_DEPTH = 4
"""How many unread frames of each sender are kept, in case the newest cannot be decoded."""
_SCREENED = (Pcm, Spat)
_NEVER_S = float("-inf")
_CAM_KEPT_S = 3.0
_MOST_DENMS = 256
_ROADSIDE_UNITS = range(FIRST_RSU_STATION, FIRST_RSU_STATION + MOST_SIGNALS)

_Arrival = tuple[float, int]
"""When a frame was taken in, and its index in that inbox."""


class SignalAhead(NamedTuple):
    """A stop line that is known from a MAP, with its timing."""

    intersection_id: int
    signal_group: int
    distance_m: float
    spat: Spat | None
    """The last SPaT that was heard for it, however old."""


class Screen(Protocol):
    """Checks messages for lies before the receiver hands them out."""

    def believes(self, message: Pcm | Spat) -> bool: ...


class Receiver:
    """Holds the newest message of each type from each station. A strategy knows it as `car.radio`."""

    def __init__(
        self,
        codec: Codec,
        route: Route,
        other_cars: Container[int] = range(2**32),
        tolerances: Tolerances = EXACT,
        camera_m: float = 0.0,
        is_recorded: bool = False,
    ) -> None:
        """Listen. `other_cars` are the fleet's other stations: a flipped bit can make up any other id."""
        self._other_cars = other_cars
        self._codec, self.custom_names = codec, codec.custom_names
        self._route = route
        self._slack_s = _STAMP_SLACK_S + tolerances.time_s
        self._has_gnss_error, self._gnss_ahead_m = tolerances.own_place_m > 0, 0.0
        self._calibration = LineCalibration(route, tolerances.own_place_m, camera_m)
        self._slots: dict[AnyMessageType, dict[int, _Slot]] = {kind: {} for kind in codec.types}
        self._maps = KnownMaps(route)
        self._events: list[tuple[str, bytes, _Arrival]] = []
        self._now_s = 0.0
        self._cams: dict[int, tuple[_Arrival, bytes | Cam]] = {}
        """Each station's last, decoded once it is read. The one that came last is at the end."""
        self._denms: dict[tuple[int, int], Denm] = {}
        self._is_recorded = is_recorded
        self._rejections: list[Rejection] = []
        self.strangers: set[int] = set()
        """Stations that send PCMs, and are not of the fleet."""
        self.distrusted: set[int] = set()
        self.confirmations = 2
        """How many messages in a row must agree: two, or three once a damaged frame has been seen.

        Each reader keeps its own last messages, because each counts different ones: all that were decoded,
        only those that fit the radar's echo, or those of one intersection from any sender.
        """
        self.wants_screen = False
        """A strategy sets this while it is built, to have what it reads checked for lies."""
        self.screen: Screen | None = None
        """The check for lies. In place of a message that it rejects, the last accepted one is handed out."""
        self._counts = dict.fromkeys(
            ("frames_heard", "frames_decoded", "frames_stale", "frames_undecodable"), 0
        )

    def take(self, inbox: Sequence[bytes], now_s: float, gnss_ahead_m: float = 0.0) -> None:
        """File the frames of one tick.

        `gnss_ahead_m` is how far this car's GNSS is ahead of its odometer. It is taken off the places that
        other cars report, which puts them on this car's odometer.
        """
        self._now_s, self._gnss_ahead_m = now_s, gnss_ahead_m
        self._counts["frames_heard"] += len(inbox)
        self._events.clear()
        slots, latest_s = self._slots, now_s + self._slack_s
        for place, label in enumerate(map(self._codec.label, inbox)):
            if label is not None:
                kind, _, generated_s, key = label
                slot = slots[kind].get(key)
                if slot is not None and slot.newest_s < generated_s <= latest_s:  # as nearly all are
                    slot.unread.append((generated_s, inbox[place], (now_s, place)))
                    slot.newest_s = generated_s
                    slot.heard += 1
                    continue
            self._file_unusual(label, inbox[place], (now_s, place))

    def see(self, s_m: float, sights: Sequence[SignalSight]) -> None:
        """Correct the places of the MAPs' stop lines by those that the camera sees. Call it after `take`."""
        if self._has_gnss_error:
            self._read_maps()
            lines_m = (line.at_m for line in self._maps.lines)
            self._calibration.update(s_m, self._gnss_ahead_m, [sight.distance_m for sight in sights], lines_m)

    def pcm(self, station_id: int) -> Pcm | None:
        """Return the newest PCM of a car, however old."""
        return self._newest(PCM, station_id)

    def pcms(self) -> list[Pcm]:
        """Return the newest PCM of each car that was ever heard, however old."""
        return self._from_each(PCM)

    def unscreened_pcm(self, station_id: int) -> Pcm | None:
        """Return the newest PCM of a car, even if the screen has rejected it."""
        self._newest(PCM, station_id)
        slot = self._slots[PCM].get(station_id)
        return cast("Pcm | None", slot and slot.unscreened)

    def fleet_heard(self) -> list[int]:
        """Return the other cars of the fleet from which a PCM has been read."""
        return [pcm.station_id for pcm in self.pcms() if pcm.station_id not in self.strangers]

    def trusted(self, pcm: Pcm | None) -> Pcm | None:
        """Return the PCM, or None if its sender is now distrusted."""
        return None if pcm is None or pcm.station_id in self.distrusted else pcm

    def distrust(self, station_id: int) -> None:
        """Stop using a station's messages. Keep its last position, and drop its signal timing.

        An old position only becomes less useful with time, but false timing would be projected into the
        future.
        """
        self.distrusted.add(station_id)
        for key, slot in self._slots[SPAT].items():
            if sender_in(key) == station_id:
                slot.message = None

    def pams(self) -> list[Pam]:
        """Return the newest PAM of each leader, however old."""
        return self._from_each(PAM)

    def cams(self) -> list[Cam]:
        """Return the CAM that came last from each station that was heard in the last 3 s, by station id."""
        self._forget_old_cams()
        cams = []
        for station, (arrival, held) in sorted(self._cams.items()):
            cam = cast("Cam | None", self._decode(held, arrival)) if isinstance(held, bytes) else held
            if cam is None:
                del self._cams[station]
            else:
                self._cams[station] = arrival, cam
                cams.append(cam)
        return cams

    def denms(self) -> list[Denm]:
        """Return the newest DENM of each event that is still valid, and has not been cancelled."""
        if not self._denms:
            return []
        return [denm for denm in self._denms.values() if self._is_valid(denm) and not denm.is_ended]

    def arrived(self, type_name: str) -> list[Message]:
        """Return this tick's CAMs, DENMs or messages of a type in `messages.custom`, as they arrived."""
        names = [kind.name for kind in self._codec.types if kind.is_event]
        if type_name not in names:
            raise LookupError(
                f"messages.custom lists {', '.join(self.custom_names) or 'no type'}, and not {type_name}"
            )
        messages = (
            self._decode(frame, arrival) for name, frame, arrival in self._events if name == type_name
        )
        return [message for message in messages if message is not None]

    def most_pcms_heard(self) -> int:
        """Return the largest number of PCMs that have come from any one car."""
        return max((slot.heard for slot in self._slots[PCM].values()), default=0)

    def pam(self, leader_id: int) -> Pam | None:
        """Return the newest PAM of a leader, however old."""
        return self._newest(PAM, leader_id)

    def last_heard(self, station_id: int) -> LastHeard | None:
        """Return the newest place at which a roadside unit has heard a car, by each unit's last LHM."""
        lhms = (self._newest(LHM, unit) for unit in sorted(self._slots[LHM]))
        places = (car for lhm in lhms if lhm for car in lhm.cars if car.station_id == station_id)
        newest = max(places, key=lambda car: car.heard_s, default=None)
        return newest and newest._replace(rear_offset_m=newest.rear_offset_m - self._gnss_ahead_m)

    def signals_ahead(self, s_m: float, count: int | None = None) -> list[SignalAhead]:
        """Return the known stop lines within a lap, nearest first.

        `count` saves decoding the others' SPaT.
        """
        self._read_maps()
        return [
            SignalAhead(line.intersection_id, line.signal_group, distance_m, self._spat(s_m, line))
            for distance_m, line in self.lines_ahead(s_m)[:count]
        ]

    def lines_ahead(self, s_m: float) -> list[tuple[float, MappedLine]]:
        """Return the stop lines of the MAPs read so far, each after its distance, nearest first.

        A line that the route passes again is listed for the next time only.
        """
        ahead_m, from_m = self._route.ahead_m, s_m + self._calibration.ahead_m
        lines = [(far_m, line) for line in self._maps.lines if (far_m := ahead_m(from_m, line.at_m)) >= 0]
        lines.sort()
        nearest: dict[tuple[int, int], tuple[float, MappedLine]] = {}
        for each in lines:
            nearest.setdefault(each[1][:2], each)
        return list(nearest.values())

    def is_map_confirmed(self, intersection_id: int) -> bool:
        """Tell whether the last two MAPs of an intersection agree."""
        return self._maps.is_confirmed(intersection_id)

    def went_by(self, pcm: Pcm) -> None:
        """Note that the strategy used this PCM. If it had read a newer one of that car, it rejected that."""
        slot = self._slots[PCM].get(pcm.station_id)
        if slot and slot.arrival and slot.message_s > pcm.generated_s:
            self._reject(slot.arrival, "distrusted")
            slot.arrival = None

    def take_rejections(self) -> tuple[Rejection, ...]:
        """Return the frames rejected since the last call. Decoding is lazy, so some arrived earlier."""
        rejections, self._rejections = self._rejections, []
        return tuple(rejections)

    def counters(self) -> dict[str, int]:
        return dict(self._counts)

    def _file_unusual(self, label: Label | None, frame: bytes, arrival: _Arrival) -> None:
        """File a frame that is not simply the next one of a sender that is known."""
        if label is None:
            if not self._is_for_other_stacks(frame):
                self._count_undecodable(arrival)
            return
        kind, station, generated_s, key = label
        # The clock of another stack may be anywhere.
        if generated_s > self._now_s + self._slack_s and not kind.is_from_any_stack:
            self._count_undecodable(arrival, "postdated")
        elif kind.is_event:
            self._file_event(kind, station, frame, arrival)
        elif slot := self._slots[kind].get(key):
            self._file_late(slot, generated_s, frame, arrival)
        else:
            self._slots[kind][key] = _Slot(generated_s, frame, arrival)
            if kind is PCM and station not in self._other_cars and is_addressed_from(frame, station):
                self.strangers.add(station)

    def _is_for_other_stacks(self, frame: bytes) -> bool:
        """Tell a sound frame that we have no use for, such as a beacon, from a damaged one of ours."""
        station = station_at(source_address(frame))
        if station is not None and (station in self._other_cars or station in _ROADSIDE_UNITS):
            return False
        try:
            packet_in(frame)
        except FrameError:
            return False
        return True

    def _file_event(self, kind: AnyMessageType, station: int, frame: bytes, arrival: _Arrival) -> None:
        self._events.append((kind.name, frame, arrival))
        if kind is CAM:
            self._cams.pop(station, None)
            self._cams[station] = arrival, frame
            self._forget_old_cams()
        elif kind is DENM and (denm := cast("Denm | None", self._decode(frame, arrival))):
            event = station, denm.sequence_number
            known = self._denms.pop(event, denm)
            self._denms[event] = (
                known if known.generated_s > denm.generated_s and self._is_valid(known) else denm
            )
            if len(self._denms) > _MOST_DENMS:
                del self._denms[next(iter(self._denms))]

    def _forget_old_cams(self) -> None:
        while self._cams and self._cams[oldest := next(iter(self._cams))][0][0] < self._now_s - _CAM_KEPT_S:
            del self._cams[oldest]

    def _is_valid(self, denm: Denm) -> bool:
        return self._now_s <= denm.detected_s + denm.valid_for_s

    def _file_late(self, slot: "_Slot", generated_s: float, frame: bytes, arrival: _Arrival) -> None:
        """File a frame that a newer one has overtaken. If it is news, it is kept to fall back on."""
        self._counts["frames_stale"] += 1
        if generated_s <= slot.message_s or any(frame == kept for _, kept, _ in slot.unread):
            self._reject(arrival, "stale")
        else:
            slot.unread = deque(sorted([*slot.unread, (generated_s, frame, arrival)]), _UNREAD_DEPTH)

    def _from_each(self, kind: MessageType[Content]) -> list[Content]:
        stations = [station for station in sorted(self._slots[kind]) if station in self._other_cars]
        if kind is PCM:
            stations += sorted(self.strangers)
        return [message for station in stations if (message := self._newest(kind, station)) is not None]

    def _spat(self, s_m: float, line: MappedLine) -> Spat | None:
        """Return the newest SPaT of a line, from any station whose MAP has that intersection."""
        if self._calibration.is_in_doubt(s_m, line.at_m):
            return None
        slots = self._slots[SPAT]
        keys = [
            stream_key(station, line.intersection_id) for station in self._maps.senders(line.intersection_id)
        ]
        if len(keys) == 1:
            return self._newest(SPAT, keys[0])
        newest: Spat | None = None
        for key in sorted(filter(slots.__contains__, keys), key=lambda key: -slots[key].newest_s):
            if newest is not None and newest.generated_s >= slots[key].newest_s:
                break
            spat = self._newest(SPAT, key)
            if spat is not None and (newest is None or spat.generated_s > newest.generated_s):
                newest = spat
        return newest

    def _read_maps(self) -> None:
        slots = self._slots[MAP]
        for key in sorted(key for key, slot in slots.items() if slot.unread):
            if (newest := self._newest(MAP, key)) is not None:
                self._maps.add(newest, slots[key].message_s)

    def _newest(self, kind: MessageType[Content], key: int) -> Content | None:
        """Return the message that stands in a slot."""
        if (slot := self._slots[kind].get(key)) is None:
            return None
        if slot.unread:
            self._read(kind, key, slot)
        message: Content | None = slot.message
        return message

    def _read(self, kind: AnyMessageType, key: int, slot: "_Slot") -> None:
        """Decode and screen a slot's unread frames, newest first, until one can be decoded."""
        while slot.unread:
            generated_s, frame, arrival = slot.unread.pop()
            body = frame[HEADER_BYTES:] if kind is MAP else None
            if body is None or body != slot.body or slot.message is None:
                if (message := self._decode(frame, arrival)) is None:
                    continue
                slot.unscreened = message
                if self.screen and isinstance(message, _SCREENED) and not self.screen.believes(message):
                    self._reject(arrival, "distrusted")
                    slot.message_s, slot.arrival = generated_s, None
                    break
                slot.message, slot.body = message, body
            slot.message_s, slot.arrival = generated_s, arrival
            break
        slot.unread.clear()
        slot.newest_s = slot.message_s
        if slot.message_s == _NEVER_S:
            del self._slots[kind][key]

    def _count_undecodable(self, arrival: _Arrival, reason: str = "undecodable") -> None:
        self._counts["frames_undecodable"] += 1
        self.confirmations = MOST_CONFIRMATIONS
        self._reject(arrival, reason)

    def _reject(self, arrival: _Arrival, reason: str) -> None:
        if self._is_recorded:
            self._rejections.append(Rejection(*arrival, reason))

    def _decode(self, frame: bytes, arrival: _Arrival) -> Message | None:
        try:
            message = self._codec.decode(frame)
        except FrameError:
            message = None
        if message is None or (isinstance(message, Pcm) and not is_addressed_from(frame, message.station_id)):
            self._count_undecodable(arrival)
            return None
        self._counts["frames_decoded"] += 1
        if self._gnss_ahead_m and isinstance(message, Pcm):
            return message._replace(
                route_offset_m=self._route.wrap(message.route_offset_m - self._gnss_ahead_m)
            )
        return message


class _Slot:
    """The frames of one message type from one station, and about one intersection."""

    __slots__ = ("arrival", "body", "heard", "message", "message_s", "newest_s", "unread", "unscreened")

    def __init__(self, generated_s: float, frame: bytes, arrival: _Arrival) -> None:
        """Begin with the first frame."""
        self.message: Any = None
        self.unscreened: Message | None = None
        """The last message that was decoded, even if the screen rejected it."""
        self.message_s, self.newest_s = _NEVER_S, generated_s
        self.body: bytes | None = None
        """The UPER bytes of a MAP, which is decoded only when they change."""
        self.arrival: _Arrival | None = None
        """The arrival of `message`, until that is reported as rejected."""
        self.heard = 1
        self.unread = deque([(generated_s, frame, arrival)], _UNREAD_DEPTH)
        """The frames that are newer than `message`, oldest first."""
