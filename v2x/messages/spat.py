"""The SPaT: a signal's phases and their timing. It is ETSI's SPATEM, in asn1/spatem.asn.

From one tick to the next, usually only the millisecond of a SPATEM changes. So encoding and decoding remember
their work on the rest of the message, and put the millisecond's 16 bits in or take them out in place.
"""

from collections.abc import Iterator, Mapping
from functools import lru_cache
from typing import NamedTuple, NoReturn

from v2x import signal_timing
from v2x.message_type import Asn1Type, MessageType, Rate, Record
from v2x.signal_timing import Colour, GreenWindow, Outlook, Phase, outlook
from v2x.wire.errors import FrameError
from v2x.wire.units import HORIZON_MS, MARK_MS, MARKS_AN_HOUR, MINUTE_MS, Clock, Units, minute_of_the_year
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
_MARKS = ("startTime", "minEndTime", "maxEndTime", "likelyTime")
_ENDS = ("min_end_s", "max_end_s", "likely_end_s")

_Groups = Mapping[int, tuple[Phase, ...]]


class Spat(NamedTuple):
    """Signal phase and timing message: what one intersection shows now, and will show."""

    station_id: int
    generated_s: float
    intersection_id: int
    groups: Mapping[int, tuple[Phase, ...]]
    """By signal group: the present phase, then the coming ones."""


def green_windows(spat: Spat, signal_group: int) -> tuple[GreenWindow, ...]:
    """Return the spans that are certainly green, in order. A green that is on now starts at `generated_s`."""
    return outlook(spat.groups.get(signal_group, ()), spat.generated_s).windows


def _encode(spat: Spat, units: Units) -> bytes:
    clock = units.clock
    minute, ms = divmod(clock.start_unix_ms + round(spat.generated_s * 1000), MINUTE_MS)
    groups = tuple(spat.groups.items())
    return _stamped(_encode_minute(spat.station_id, spat.intersection_id, groups, minute, clock), ms)


def _decode(pdu: bytes, generated_ms: int, units: Units) -> Spat:
    """Read a SPATEM that is laid out as ours are."""
    clock = units.clock
    minute, ms = divmod(clock.start_unix_ms + generated_ms, MINUTE_MS)
    if len(pdu) < _STAMP_BYTES.stop or pdu[_LAYOUT_BYTES] != _OUR_LAYOUT or pdu[_REGION_BYTE] & _REGION_FLAG:
        raise FrameError("the SPATEM is not that of one intersection with its minute and its second")
    if (int.from_bytes(pdu[_STAMP_BYTES]) & _STAMP_MASK) >> _STAMP_SHIFT != ms:
        raise FrameError("the SPATEM and its frame disagree about the second")
    station_id, intersection_id, groups = _decode_minute(_stamped(pdu, 0), minute, clock)
    return Spat(station_id, generated_ms / 1000, intersection_id, groups)


def _intersection_id(pdu: bytes) -> int:
    return int.from_bytes(pdu[6:12]) >> 15 & 0xFFFF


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
    return SPAT.pack(station_id, {"intersections": [intersection]})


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
    header, body = SPAT.asn1.unpack(pdu)
    (intersection,) = body["intersections"]
    if intersection["moy"] != minute_of_the_year(minute):
        raise FrameError("the SPATEM and its frame disagree about the minute")
    if reason := signal_timing.off_plan_reason(intersection):
        raise FrameError(f"the signal reports {reason}")
    groups = {
        movement["signalGroup"]: signal_timing.read_phases(movement, minute * MINUTE_MS, clock.start_unix_ms)
        for movement in intersection["states"]
    }
    return header["stationID"], intersection["id"]["id"], _ReadOnlyGroups(groups)


class _ReadOnlyGroups(dict[int, tuple[Phase, ...]]):
    """A SPaT's groups, which all receivers in a process share. Unlike a mapping proxy, it can be copied."""

    def __reduce__(self) -> tuple[object, ...]:
        return type(self), (dict(self),)

    def __deepcopy__(self, memo: dict[int, object]) -> "_ReadOnlyGroups":
        return self

    def _refuse(self, *arguments: object, **keywords: object) -> NoReturn:
        raise TypeError("the groups of a received SPaT are read-only; change a dict(spat.groups)")

    __setitem__ = __delitem__ = __ior__ = clear = pop = popitem = setdefault = update = _refuse


def _summarise(header: Value, body: Value) -> Record:
    return {
        "timeStamp": body.get("timeStamp"),
        "intersections": [_intersection_record(body, each) for each in body["intersections"]],
    }


def _intersection_record(spat: Value, intersection: Value) -> Record:
    now_ms = signal_timing.ms_of_the_year(spat, intersection)
    off_plan = signal_timing.off_plan_reason(intersection)
    return {
        "id": intersection["id"]["id"],
        "region": intersection["id"].get("region"),
        "revision": intersection["revision"],
        "moy": intersection.get("moy"),
        "timeStamp": intersection.get("timeStamp"),
        "time_of_year_s": None if now_ms is None else now_ms / 1000,
        "status": intersection["status"][0].hex(),
        "states": [_group_record(movement, now_ms, off_plan) for movement in intersection["states"]],
    }


def _group_record(movement: Value, now_ms: int | None, off_plan: str | None) -> Record:
    events = [
        {"eventState": event["eventState"]}
        | {mark: event.get("timing", {}).get(mark) for mark in _MARKS}
        | {"colour": signal_timing.COLOURS[event["eventState"]].value}
        | dict.fromkeys(_ENDS)
        for event in movement["state-time-speed"]
    ]
    if now_ms is None:
        greens = Outlook((), "the message's own time is missing or unclear")
    else:
        phases = signal_timing.read_phases(movement, now_ms, zero_ms=now_ms)
        for event, phase in zip(events, phases, strict=True):
            event.update({end: getattr(phase, end) for end in _ENDS})
        if off_plan:
            greens = Outlook((), f"the signal reports {off_plan}")
        else:
            greens = outlook(phases, 0.0, signal_timing.read_starts_s(movement, now_ms))
    return {
        "signalGroup": movement["signalGroup"],
        "events": events,
        "green_windows": [window._asdict() for window in greens.windows],
        "unknown": greens.unknown,
    }


def _rows(record: Record) -> Iterator[str]:
    for intersection in record["intersections"]:
        time_s = intersection["time_of_year_s"]
        when = "time unknown" if time_s is None else f"at {_time_of_day(time_s)} UTC"
        yield f"intersection {intersection['id']}, {when}"
        for state in intersection["states"]:
            now = state["events"][0]
            ending = _ending(now) + _likely_ending(now)
            yield f"  group {state['signalGroup']:<3} {now['colour']:<7} {ending:<26} {_greens(state)}"


def _time_of_day(time_s: float) -> str:
    minutes, seconds = divmod(time_s, 60)
    return f"{minutes // 60 % 24:02.0f}:{minutes % 60:02.0f}:{seconds:06.3f}"


def _ending(event: Record) -> str:
    earliest_s, latest_s, mark = event["min_end_s"], event["max_end_s"], event["minEndTime"]
    if earliest_s is None:
        if mark is None or mark >= MARKS_AN_HOUR:
            return "end unknown"
        return f"until {_within_hour(mark)} at least"
    if latest_s is None:
        return f"ends in {earliest_s:z.1f} s or more"
    return f"ends in {earliest_s:z.1f}{'' if latest_s == earliest_s else f' to {latest_s:z.1f}'} s"


def _likely_ending(event: Record) -> str:
    if event["likely_end_s"] is not None:
        return f", likely in {event['likely_end_s']:z.1f} s"
    mark = event["likelyTime"]
    is_filler = mark == event["startTime"] == 0
    return "" if mark is None or mark >= MARKS_AN_HOUR or is_filler else f", likely at {_within_hour(mark)}"


def _within_hour(mark: int) -> str:
    return f"{mark // 600:02}:{mark % 600 / 10:04.1f}"


def _greens(state: Record) -> str:
    spans = ", ".join(
        f"{window['start_s']:.1f} to {window['end_s']:.1f} s" for window in state["green_windows"]
    )
    if not state["unknown"]:
        return f"green {spans}" if spans else "no green announced"
    return f"green {spans}, otherwise unknown" if spans else f"green unknown: {state['unknown']}"


SPAT: MessageType[Spat] = MessageType(
    name="SPaT",
    message_class=Spat,
    setting=Rate(10.0, "How many SPaTs each roadside unit sends in a second."),
    port=2004,
    message_id=4,
    from_roadside=True,
    asn1=Asn1Type("SPATEM", "spat"),
    encode=_encode,
    decode=_decode,
    subject=_intersection_id,
    j2735=(19, "SPAT"),
    summarise=_summarise,
    rows=_rows,
)
