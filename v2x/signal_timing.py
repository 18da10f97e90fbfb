"""A signal's phases: what the fields of anyone's SPAT say about them, and when it is certainly green."""

import math
from collections.abc import Sequence
from enum import StrEnum
from itertools import zip_longest
from typing import NamedTuple

from v2x.wire.units import MINUTE_MS, resolve_mark
from v2x.wire.uper import Value


class Colour(StrEnum):
    GREEN = "green"
    AMBER = "amber"
    RED = "red"
    UNKNOWN = "unknown"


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
_GRACE_S = 0.1
"""A phase may still be announced during the tenth of a second in which it ends."""


class Phase(NamedTuple):
    """One event of a signal group. An end is None where it is unknown."""

    colour: Colour
    min_end_s: float | None
    max_end_s: float | None
    likely_end_s: float | None = None

    def __deepcopy__(self, memo: dict[int, object]) -> "Phase":
        return self  # it never changes


class GreenWindow(NamedTuple):
    start_s: float
    end_s: float


class Outlook(NamedTuple):
    """The spans that are certainly green, in order. A green that is on now starts now."""

    windows: tuple[GreenWindow, ...]
    unknown: str | None
    """Why the timing is unknown, in whole or in part. With None and no window, no green is announced."""


def outlook(phases: Sequence[Phase], now_s: float, starts_s: Sequence[float | None] = ()) -> Outlook:
    """Find the certain greens among one signal group's phases.

    `starts_s` are the phases' announced starts, for senders that leave some phases out of their list.
    """
    if not phases:
        return Outlook((), "the signal group is not in the message")
    windows: list[GreenWindow] = []
    unknown = None
    earliest_start_s = -math.inf
    latest_start_s = green_from_s = now_s
    for (colour, min_end_s, max_end_s, _), start_s in zip_longest(phases, starts_s):
        if reason := _reason_to_distrust(colour, min_end_s, max_end_s, earliest_start_s, now_s):
            return Outlook(tuple(windows), reason)
        if min_end_s is not None:
            earliest_start_s = min_end_s
        if max_end_s is not None and max_end_s > latest_start_s:
            latest_start_s = max_end_s
        if colour is not Colour.GREEN:
            if max_end_s is None:
                return Outlook(tuple(windows), f"the latest end of the {colour} is not given")
            green_from_s = latest_start_s
            continue
        if start_s is not None:
            green_from_s = max(green_from_s, start_s)
        if min_end_s is None or min_end_s <= green_from_s:
            unknown = "a green has no span that is certain"
        elif windows and windows[-1].end_s >= green_from_s:
            # A protected green that turns permissive is one window.
            windows[-1] = GreenWindow(windows[-1].start_s, min_end_s)
        else:
            windows.append(GreenWindow(green_from_s, min_end_s))
    return Outlook(tuple(windows), unknown)


def _reason_to_distrust(
    colour: Colour, min_end_s: float | None, max_end_s: float | None, earliest_start_s: float, now_s: float
) -> str | None:
    """Return why neither this phase nor any after it can be trusted."""
    if colour is Colour.UNKNOWN:
        return "the signal is dark or its state unavailable"
    if max_end_s is not None:
        if min_end_s is not None and max_end_s < min_end_s:
            return "a latest end lies before its earliest end"
        if max_end_s < now_s - _GRACE_S:
            return "a phase should have ended already"
    end_s = max_end_s if min_end_s is None else min_end_s
    if end_s is not None and end_s < earliest_start_s:
        return "a phase ends before the one it follows"
    return None


def ms_of_the_year(spat: Value, intersection: Value) -> int | None:
    """Return the message's own time, unless it lacks the minute or second, or its two minutes disagree."""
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
    """Return why the controller is not running the plan that it announces. None if it is."""
    status = int.from_bytes(intersection["status"][0])
    return next((reason for bit, reason in _OFF_PLAN_BITS.items() if status & (0x8000 >> bit)), None)


def read_phases(movement: Value, now_ms: int, zero_ms: int) -> tuple[Phase, ...]:
    """Return one signal group's events, with their ends in seconds after `zero_ms`."""
    phases = []
    for event in movement["state-time-speed"]:
        ends_s = [_seconds(mark, now_ms, zero_ms) for mark in _end_marks(event.get("timing", {}))]
        phases.append(Phase(COLOURS[event["eventState"]], *ends_s))
    return tuple(phases)


def read_starts_s(movement: Value, now_ms: int) -> list[float | None]:
    """Return the announced start of each event, in seconds after `now_ms`. A 0 is taken for a filler."""
    marks = (event.get("timing", {}).get("startTime") or None for event in movement["state-time-speed"])
    return [_seconds(mark, now_ms, now_ms) for mark in marks]


def _seconds(mark: int | None, now_ms: int, zero_ms: int) -> float | None:
    instant_ms = resolve_mark(mark, now_ms)
    return None if instant_ms is None else (instant_ms - zero_ms) / 1000


def _end_marks(timing: Value) -> list[int | None]:
    marks = [timing.get("minEndTime"), timing.get("maxEndTime"), timing.get("likelyTime")]
    # Some encoders write 0 for whatever they do not know. No phase starts and ends at the top of the hour.
    return [mark or None for mark in marks] if timing.get("startTime") == 0 else marks
