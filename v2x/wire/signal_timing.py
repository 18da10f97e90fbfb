"""What the fields of anyone's SPAT mean: its colours, its own time, and the ends of its phases."""

from v2x.messages import Colour, Phase
from v2x.wire.clock import MINUTE_MS, resolve_mark
from v2x.wire.uper import Value

COLOURS = {
    "unavailable": Colour.UNKNOWN,
    "dark": Colour.UNKNOWN,
    "stop-Then-Proceed": Colour.RED,
    "stop-And-Remain": Colour.RED,
    "pre-Movement": Colour.RED,
    "permissive-Movement-Allowed": Colour.GREEN,
    "protected-Movement-Allowed": Colour.GREEN,
    "permissive-clearance": Colour.AMBER,
    "protected-clearance": Colour.AMBER,
    "caution-Conflicting-Traffic": Colour.AMBER,
}

# The status bits with which a controller says that it is not running the plan it announces.
_OFF_PLAN_BITS = {
    0: "manual control",
    1: "stopped time",
    2: "failure flash",
    7: "standby",
    8: "failure mode",
    9: "being off",
    13: "having no valid SPaT",
}
_UNKNOWN_MINUTE = 527_040
_LAST_MS_OF_A_LEAP_MINUTE = 60_999


def ms_of_the_year(spat: Value, intersection: Value) -> int | None:
    """The message's own time, unless it lacks the minute or the second, or its two minutes disagree."""
    given = (intersection.get("moy"), spat.get("timeStamp"))
    minutes: list[int] = [minute for minute in given if minute not in (None, _UNKNOWN_MINUTE)]
    ms = ms_of_the_minute(intersection)
    if not minutes or ms is None:
        return None
    # The two may be stamped on either side of a full minute, or in different time zones.
    if (minutes[0] - minutes[-1]) % 60 not in (59, 0, 1):
        return None
    return minutes[0] * MINUTE_MS + ms


def ms_of_the_minute(intersection: Value) -> int | None:
    ms: int | None = intersection.get("timeStamp")
    return None if ms is None or ms > _LAST_MS_OF_A_LEAP_MINUTE else ms


def off_plan_reason(intersection: Value) -> str | None:
    status = int.from_bytes(intersection["status"][0])
    return next((reason for bit, reason in _OFF_PLAN_BITS.items() if status & (0x8000 >> bit)), None)


def read_phases(movement: Value, now_ms: int, zero_ms: int) -> tuple[Phase, ...]:
    """One signal group's events, with their ends in seconds after `zero_ms`."""
    phases = []
    for event in movement["state-time-speed"]:
        ends_s = [_seconds(mark, now_ms, zero_ms) for mark in _end_marks(event.get("timing", {}))]
        phases.append(Phase(COLOURS[event["eventState"]], *ends_s))
    return tuple(phases)


def read_starts_s(movement: Value, now_ms: int) -> list[float | None]:
    """The announced start of each event, in seconds after `now_ms`. A 0 is taken for a filler."""
    marks = (event.get("timing", {}).get("startTime") or None for event in movement["state-time-speed"])
    return [_seconds(mark, now_ms, now_ms) for mark in marks]


def _seconds(mark: int | None, now_ms: int, zero_ms: int) -> float | None:
    instant_ms = resolve_mark(mark, now_ms)
    return None if instant_ms is None else (instant_ms - zero_ms) / 1000


def _end_marks(timing: Value) -> list[int | None]:
    marks = [timing.get("minEndTime"), timing.get("maxEndTime"), timing.get("likelyTime")]
    # Some encoders write 0 for whatever they do not know. No phase starts and ends at the top of the hour.
    return [mark or None for mark in marks] if timing.get("startTime") == 0 else marks
