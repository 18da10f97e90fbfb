"""When a signal's coming greens begin and end, and how sure that is."""

import math
from collections.abc import Iterator, Sequence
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


def forecast(history: History, listed: Sequence[Phase], now_s: float) -> tuple[Window, ...]:
    """`listed` are the phases that were announced to follow the one last heard."""
    windows: list[Window] = []
    for window in _greens(history, listed):
        spread_s = window.end.latest_s - window.end.earliest_s
        is_enough = len(windows) >= _MOST_WINDOWS or window.start.earliest_s > now_s + _REACH_S
        if (windows and is_enough) or spread_s > _USELESS_SPREAD_S:
            break
        if window.end.latest_s > now_s:
            windows.append(window)
    return tuple(windows)


def _greens(history: History, listed: Sequence[Phase]) -> Iterator[Window]:
    green, wait = history.green or _UNKNOWN_GREEN, history.wait or _UNKNOWN_WAIT
    colour, end = history.phase.colour, _present_end(history, green, wait)
    start, doubt_s = _ALREADY, 0.0
    for phase, after in zip((history.phase, *listed), (*listed, None), strict=True):
        if phase is not history.phase:
            if (announced := _announced(phase)) is None or announced.earliest_s < end.earliest_s:
                break
            start = start if colour is phase.colour else end
            colour, doubt_s, end = phase.colour, end.latest_s - end.earliest_s, announced
        if colour is Colour.GREEN and (after is None or after.colour is not Colour.GREEN):
            yield _window(start, end, phase, doubt_s)
    if colour is Colour.AMBER:
        end = Span(end.earliest_s - history.amber_s, end.latest_s - history.amber_s)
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
