"""What one signal group showed and announced, message by message."""

import statistics
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

from v2x.messages import Colour, Phase
from v2x.recordings.spat_log import Entry
from v2x.recordings.spat_times import Times, is_stray, message_times
from v2x.wire import signal_timing
from v2x.wire.clock import MINUTE_MS, resolve_mark
from v2x.wire.uper import Value


class Moment(NamedTuple):
    at_ms: int
    entry: Entry
    events: list[Value]
    """The group's, in the message's layout."""

    @property
    def state(self) -> str:
        return str(self.events[0]["eventState"])

    @property
    def colour(self) -> Colour:
        return signal_timing.COLOURS[self.state]

    def phases(self, zero_ms: int) -> tuple[Phase, ...]:
        """With their ends in seconds after `zero_ms`, however wrong they are."""
        events = [event | {"timing": self.timing(event)} for event in self.events]
        return signal_timing.read_phases({"state-time-speed": events}, self.at_ms, zero_ms)

    def timing(self, event: Value) -> Value:
        return self.entry.message.own(event.get("timing", {}))


class Timeline(NamedTuple):
    moments: list[Moment]
    """By rising time, one for each instant."""
    strays: int
    """Messages that were left out for their time stamp."""
    knows_minute: bool
    knows_second: bool
    has_ends: bool
    """False if nothing relates the TimeMarks to the messages' times."""


def signal_groups(entries: Sequence[Entry]) -> list[int]:
    layouts = {id(entry.intersection): entry.intersection for entry in entries}
    return sorted({int(state["signalGroup"]) for each in layouts.values() for state in each["states"]})


def timeline(entries: Sequence[Entry], signal_group: int) -> Timeline:
    listing = [(entry, events) for entry in entries if (events := _events(entry, signal_group))]
    times = message_times([entry for entry, _ in listing])
    by_instant: dict[int, Moment] = {}
    strays = 0
    for index, (at_ms, (entry, events)) in enumerate(zip(times.instants_ms, listing, strict=True)):
        if is_stray(times.instants_ms, index):
            strays += 1
        elif at_ms not in by_instant:
            by_instant[at_ms] = Moment(at_ms, entry, events)
    moments = [by_instant[at_ms] for at_ms in sorted(by_instant)]
    if shift_ms := _clock_error_ms(moments, times):
        moments = [moment._replace(at_ms=moment.at_ms + shift_ms) for moment in moments]
    return Timeline(moments, strays, times.knows_minute, times.knows_second, shift_ms is not None)


def _events(entry: Entry, signal_group: int) -> list[Value] | None:
    states = entry.intersection["states"]
    return next((state["state-time-speed"] for state in states if state["signalGroup"] == signal_group), None)


def _clock_error_ms(moments: Sequence[Moment], times: Times) -> int | None:
    """Where no message gives the minute, the colours do: a phase mostly ends when it last said it would."""
    if times.knows_minute:
        return 0
    errors_ms = [
        end_ms - after.at_ms
        for last, after in pairwise(moments)
        if last.colour is not after.colour
        and (end_ms := resolve_mark(last.timing(last.events[0]).get("minEndTime"), after.at_ms)) is not None
    ]
    if not errors_ms:
        return 0 if times.knows_second and moments[0].entry.captured_ms is not None else None
    error_ms = statistics.median_low(errors_ms)
    return round(error_ms / MINUTE_MS) * MINUTE_MS if times.knows_second else error_ms
