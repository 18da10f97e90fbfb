"""When a signal's coming greens begin and end, and how sure that is."""

import math
from collections.abc import Iterator, Sequence
from functools import lru_cache
from itertools import zip_longest
from typing import NamedTuple

from agents.signals.history import History
from v2x.messages import Colour, Lengths, Phase

_UNKNOWN_GREEN = Lengths(8.0, 40.0, 0)
_UNKNOWN_WAIT = Lengths(10.0, 50.0, 0)
_SURE_WITHIN_S = 1.0
_DRIFT_S = 0.1
"""The doubt that each phase adds, even where all before it were alike."""
_OVERDUE_S = 10.0
"""How much longer a phase may last that has outlasted all that was known of it."""
_GAP_OUT_S = 2.0
"""A green with bounds ends soon after its earliest end, unless traffic holds it."""
_REACH_S = 240.0
_MOST_WINDOWS = 10
_USELESS_SPREAD_S = 90.0
_KEPT_S = 20.0


class Span(NamedTuple):
    """A moment that is taken to be equally likely anywhere in here."""

    earliest_s: float
    latest_s: float

    @property
    def is_sure(self) -> bool:
        return self.latest_s <= self.earliest_s + _SURE_WITHIN_S

    def after(self, lengths: Lengths) -> "Span":
        """Doubts are independent, so they add as squares."""
        middle_s = (self.earliest_s + self.latest_s + lengths.least_s + lengths.most_s) / 2
        spread_s = math.hypot(self.latest_s - self.earliest_s, lengths.most_s - lengths.least_s, _DRIFT_S)
        return Span(middle_s - spread_s / 2, middle_s + spread_s / 2)


_ALREADY = Span(-math.inf, -math.inf)


class Window(NamedTuple):
    """One green."""

    start: Span
    end: Span
    held_s: float
    """Its end if a platoon keeps the detector busy. Infinite while there is no telling."""


class _Outlook(NamedTuple):
    """All that a forecast rests on. It seldom changes from one SPaT to the next."""

    phases: tuple[Phase, ...]
    """The one last heard, and those announced to follow it."""
    present_end: Span
    green: Lengths
    wait: Lengths
    amber_s: float


def forecast(history: History, listed: Sequence[Phase], now_s: float) -> tuple[Window, ...]:
    """`listed` are the phases that were announced to follow the one last heard."""
    green, wait = history.green or _UNKNOWN_GREEN, history.wait or _UNKNOWN_WAIT
    end = _present_end(history, green, wait)
    outlook = _Outlook((history.phase, *listed), end, green, wait, history.amber_s)
    kept = _windows_by(outlook, math.ceil(now_s / _KEPT_S) * _KEPT_S)
    windows = [window for window in kept if window.end.latest_s > now_s][:_MOST_WINDOWS]
    while len(windows) > 1 and windows[-1].start.earliest_s > now_s + _REACH_S:
        windows.pop()
    return tuple(windows)


@lru_cache(maxsize=256)
def _windows_by(outlook: _Outlook, by_s: float) -> tuple[Window, ...]:
    """Enough of them for any forecast up to that time."""
    windows, coming = [], 0
    for window in _greens(*outlook):
        is_enough = coming >= _MOST_WINDOWS or window.start.earliest_s > by_s + _REACH_S
        if (coming and is_enough) or window.end.latest_s - window.end.earliest_s > _USELESS_SPREAD_S:
            break
        windows.append(window)
        coming += window.end.latest_s > by_s
    return tuple(windows)


def _greens(
    phases: Sequence[Phase], end: Span, green: Lengths, wait: Lengths, amber_s: float
) -> Iterator[Window]:
    colour, start, doubt_s = phases[0].colour, _ALREADY, 0.0
    for place, (phase, after) in enumerate(zip_longest(phases, phases[1:])):
        if place:
            if (announced := _announced(phase)) is None or announced.earliest_s < end.earliest_s:
                break
            start = start if colour is phase.colour else end
            colour, doubt_s, end = phase.colour, end.latest_s - end.earliest_s, announced
        if colour is Colour.GREEN and (after is None or after.colour is not Colour.GREEN):
            yield _window(start, end, phase, doubt_s)
    if colour is Colour.AMBER:
        end = Span(end.earliest_s - amber_s, end.latest_s - amber_s)
    start = end if colour is Colour.RED else end.after(wait)
    while True:
        end = start.after(green)
        yield Window(start, end, end.earliest_s if end.is_sure else math.inf)
        start = end.after(wait)


def _window(start: Span, end: Span, phase: Phase, doubt_s: float) -> Window:
    """`doubt_s` of an announced green's spread comes from its start, and the rest is its own to give."""
    if phase.min_end_s is None or phase.max_end_s is None:
        return Window(start, end, math.inf)
    if phase.likely_end_s is None:
        end = Span(end.earliest_s, min(end.latest_s, end.earliest_s + doubt_s + _GAP_OUT_S))
    return Window(start, end, math.inf if doubt_s > _SURE_WITHIN_S else phase.max_end_s)


def _announced(phase: Phase) -> Span | None:
    colour, min_end_s, max_end_s, likely_s = phase
    if colour is Colour.UNKNOWN or min_end_s is None or max_end_s is None or max_end_s < min_end_s:
        return None
    if likely_s is None or not min_end_s <= likely_s <= max_end_s:
        return Span(min_end_s, max_end_s)
    return Span((min_end_s + likely_s) / 2, (likely_s + max_end_s) / 2)


def _present_end(history: History, green: Lengths, wait: Lengths) -> Span:
    """What was announced, as far as this signal has kept its word, and else what its lengths suggest."""
    phase, now_s = history.phase, history.heard_s
    if (announced := _announced(phase)) is not None:
        # A green that ends late or a red that ends early does no harm.
        astray_s = history.astray_s[phase.colour] / 2
        return Span(max(now_s, announced.earliest_s - astray_s), max(now_s, announced.latest_s + astray_s))
    floor_s = now_s if phase.min_end_s is None else max(now_s, phase.min_end_s)
    if phase.likely_end_s is not None:
        return Span(
            (floor_s + phase.likely_end_s) / 2, phase.likely_end_s + (phase.likely_end_s - floor_s) / 2
        )
    amber = Lengths(history.amber_s, history.amber_s, 0)
    lengths = {Colour.GREEN: green, Colour.AMBER: amber, Colour.RED: wait}[phase.colour]
    if (began_s := history.began_s) is None:
        expected = Span(now_s, now_s + lengths.most_s)
    else:
        expected = Span(began_s, began_s).after(lengths)
    latest_s = expected.latest_s if expected.latest_s > floor_s else floor_s + _OVERDUE_S
    return Span(max(floor_s, expected.earliest_s), min(latest_s, phase.max_end_s or math.inf))
