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


def minute_and_ms(spat: Value, intersection: Value) -> tuple[int | None, int | None]:
    """The minute of the year and the millisecond within it, as far as the message gives them."""
    minutes = (intersection.get("moy", _UNKNOWN_MINUTE), spat.get("timeStamp", _UNKNOWN_MINUTE))
    ms = intersection.get("timeStamp")
    return (
        next((minute for minute in minutes if minute != _UNKNOWN_MINUTE), None),
        ms if ms is not None and ms <= _LAST_MS_OF_A_LEAP_MINUTE else None,
    )


def ms_of_the_year(spat: Value, intersection: Value) -> int | None:
    minute, ms = minute_and_ms(spat, intersection)
    return None if minute is None or ms is None else minute * MINUTE_MS + ms


def off_plan_reason(intersection: Value) -> str | None:
    status = int.from_bytes(intersection["status"][0])
    return next((reason for bit, reason in _OFF_PLAN_BITS.items() if status & (0x8000 >> bit)), None)


def read_phases(movement: Value, now_ms: int, zero_ms: int) -> tuple[Phase, ...]:
    """One signal group's events, with their ends in seconds after `zero_ms`."""
    phases = []
    for event in movement["state-time-speed"]:
        ends_ms = (resolve_mark(mark, now_ms) for mark in _end_marks(event.get("timing", {})))
        min_s, max_s, likely_s = (None if end is None else (end - zero_ms) / 1000 for end in ends_ms)
        phases.append(Phase(COLOURS[event["eventState"]], min_s, max_s, likely_s))
    return tuple(phases)


def _end_marks(timing: Value) -> list[int | None]:
    marks = [timing.get("minEndTime"), timing.get("maxEndTime"), timing.get("likelyTime")]
    # Some encoders write 0 for whatever they do not know. No phase both starts and ends at the top of the hour.
    return [mark or None for mark in marks] if timing.get("startTime") == 0 else marks
