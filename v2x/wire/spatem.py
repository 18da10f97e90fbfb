"""Spat to and from a SPATEM.

From one tick to the next, usually only the millisecond of a SPATEM changes. So each direction remembers its
work on the rest of the message, and the millisecond's 16 bits are put in or taken out in place.
"""

from collections.abc import Mapping
from functools import lru_cache
from typing import NoReturn

from v2x.messages import Colour, MessageType, Phase, Spat
from v2x.wire import signal_timing, uper
from v2x.wire.clock import HORIZON_MS, MARK_MS, MARKS_AN_HOUR, MINUTE_MS, Clock, minute_of_the_year
from v2x.wire.errors import FrameError
from v2x.wire.frame import pdu_header
from v2x.wire.uper import Value

MAX_PHASE_AHEAD_S = (HORIZON_MS - MINUTE_MS - MARK_MS) / 1000
"""An end up to this far ahead is sent as it is. Of a later one, only "no earlier than about then" is sent."""

_STATES = {
    Colour.GREEN: "protected-Movement-Allowed",
    Colour.AMBER: "protected-clearance",
    Colour.RED: "stop-And-Remain",
    Colour.UNKNOWN: "unavailable",
}
_UNKNOWN_MARK = 36_001
_FIXED_TIME, _TRAFFIC_DEPENDENT = b"\x04\x00", b"\x02\x00"

# The first bits of the SPAT say which optional fields follow. Ours has one intersection, with no name and no
# region but with its minute and its millisecond, and that puts the millisecond at bits 124 to 139.
_LAYOUT_BYTES, _OUR_LAYOUT = slice(6, 8), b"\x00\x18"
_REGION_BYTE, _REGION_FLAG = 8, 0x80
_STAMP_BYTES = slice(15, 18)
_STAMP_SHIFT, _STAMP_MASK = 4, 0x0FFFF0

_REMEMBERED_INTERSECTIONS = 256

_Groups = Mapping[int, tuple[Phase, ...]]


def encode(spat: Spat, clock: Clock) -> bytes:
    minute, ms = divmod(clock.start_unix_ms + round(spat.generated_s * 1000), MINUTE_MS)
    groups = tuple(spat.groups.items())
    return _stamped(_encode_minute(spat.station_id, spat.intersection_id, groups, minute, clock), ms)


def decode(pdu: bytes, generated_ms: int, clock: Clock) -> Spat:
    """A SPATEM laid out as ours are, from a frame of the given time."""
    minute, ms = divmod(clock.start_unix_ms + generated_ms, MINUTE_MS)
    if len(pdu) < _STAMP_BYTES.stop or pdu[_LAYOUT_BYTES] != _OUR_LAYOUT or pdu[_REGION_BYTE] & _REGION_FLAG:
        raise FrameError("the SPATEM is not that of one intersection with its minute and its second")
    if (int.from_bytes(pdu[_STAMP_BYTES]) & _STAMP_MASK) >> _STAMP_SHIFT != ms:
        raise FrameError("the SPATEM and its frame disagree about the second")
    station_id, intersection_id, groups = _decode_minute(_stamped(pdu, 0), minute, clock)
    return Spat(station_id, generated_ms / 1000, intersection_id, groups)


def _stamped(pdu: bytes, ms: int) -> bytes:
    stamp = int.from_bytes(pdu[_STAMP_BYTES]) & ~_STAMP_MASK | ms << _STAMP_SHIFT
    return pdu[: _STAMP_BYTES.start] + stamp.to_bytes(3) + pdu[_STAMP_BYTES.stop :]


@lru_cache(maxsize=_REMEMBERED_INTERSECTIONS)
def _encode_minute(
    station_id: int,
    intersection_id: int,
    groups: tuple[tuple[int, tuple[Phase, ...]], ...],
    minute: int,
    clock: Clock,
) -> bytes:
    fixed = all(phase.min_end_s == phase.max_end_s for _, phases in groups for phase in phases)
    intersection = {
        "id": {"id": intersection_id},
        "revision": 0,
        "status": (_FIXED_TIME if fixed else _TRAFFIC_DEPENDENT, 16),
        "moy": minute_of_the_year(minute),
        "timeStamp": 0,
        "states": [
            {"signalGroup": group, "state-time-speed": [_event(phase, minute, clock) for phase in phases]}
            for group, phases in groups
        ],
    }
    header = pdu_header(MessageType.SPAT, station_id)
    return uper.encode("SPATEM", {"header": header, "spat": {"intersections": [intersection]}})


def _event(phase: Phase, minute: int, clock: Clock) -> Value:
    # What reads the same at every moment of this minute.
    first = ((minute + 1) * MINUTE_MS - HORIZON_MS) // MARK_MS
    last = (minute * MINUTE_MS + HORIZON_MS) // MARK_MS - 1
    timing = {}
    # Rounding outwards keeps the earliest and the latest end true.
    for name, end_s, rounding_ms in (
        ("minEndTime", phase.min_end_s, 0),
        ("maxEndTime", phase.max_end_s, MARK_MS - 1),
        ("likelyTime", phase.likely_end_s, MARK_MS // 2),
    ):
        if end_s is not None:
            tenths = (clock.start_unix_ms + round(end_s * 1000) + rounding_ms) // MARK_MS
            if name == "minEndTime":
                tenths = min(tenths, last)
            if first <= tenths <= last:
                timing[name] = tenths % MARKS_AN_HOUR
    event: Value = {"eventState": _STATES[phase.colour]}
    if timing:
        event["timing"] = {"minEndTime": _UNKNOWN_MARK} | timing
    return event


@lru_cache(maxsize=_REMEMBERED_INTERSECTIONS)
def _decode_minute(pdu: bytes, minute: int, clock: Clock) -> tuple[int, int, _Groups]:
    value = uper.decode("SPATEM", pdu)
    (intersection,) = value["spat"]["intersections"]
    if intersection["moy"] != minute_of_the_year(minute):
        raise FrameError("the SPATEM and its frame disagree about the minute")
    if reason := signal_timing.off_plan_reason(intersection):
        raise FrameError(f"the signal reports {reason}")
    groups = {
        movement["signalGroup"]: signal_timing.read_phases(movement, minute * MINUTE_MS, clock.start_unix_ms)
        for movement in intersection["states"]
    }
    return value["header"]["stationID"], intersection["id"]["id"], _ReadOnlyGroups(groups)


class _ReadOnlyGroups(dict[int, tuple[Phase, ...]]):
    """Every receiver in the process gets the same object. Unlike a mapping proxy, it can be copied."""

    def __reduce__(self) -> tuple[object, ...]:
        return type(self), (dict(self),)

    def _refuse(self, *arguments: object, **keywords: object) -> NoReturn:
        raise TypeError("the groups of a received SPaT are read-only; change a dict(spat.groups)")

    __setitem__ = __delitem__ = __ior__ = clear = pop = popitem = setdefault = update = _refuse
