"""Reads every SPaT of a recording, and works out what each signal group showed and announced, and when."""

import statistics
from collections import defaultdict
from collections.abc import Sequence
from datetime import datetime
from itertools import pairwise
from typing import BinaryIO, NamedTuple

from platoonbase.errors import InputError
from v2x import signal_timing
from v2x.captures.decoding import identify
from v2x.captures.records import RecordingReader, type_name
from v2x.captures.spat_layouts import Skimmed, Skimmer
from v2x.message_type import Record
from v2x.messages import MESSAGE_TYPES, SPAT, Colour, Phase
from v2x.wire.units import HOUR_MS, MINUTE_MS, resolve_mark, unix_ms
from v2x.wire.uper import Value

MOST_MESSAGES = 2_000_000
USUAL_INTERVAL_MS = 100
_DAY_MS = 24 * HOUR_MS
_OUT_OF_ORDER_MS = 5000
_STRAY_MS = 30_000
_STRAY_AMONG = 10


class IntersectionId(NamedTuple):
    id: int
    region: int | None


class SpatEntry(NamedTuple):
    """One intersection in one message. `spat` and `intersection` are parts of the message's layout."""

    captured_ms: int | None
    message: Skimmed
    spat: Value
    intersection: Value


class SpatLog(NamedTuple):
    entries: dict[IntersectionId, list[SpatEntry]]
    """In the file's order."""
    unread_frames: int


def read_spat_log(file: BinaryIO, name: str) -> SpatLog:
    skimmer = Skimmer()

    def skim(message: bytes) -> Record:
        pdu = identify(message, MESSAGE_TYPES)
        # Whatever is not SPaT is passed over undecoded: in a run's capture that is most of it.
        record: Record = {"type": pdu.kind.name}
        if pdu.kind is SPAT:
            record["skimmed"] = skimmer.skim(pdu.asn1_name, pdu.data)
        return record | pdu.warning()

    entries: dict[IntersectionId, list[SpatEntry]] = defaultdict(list)
    unread_frames = messages = 0
    for record in RecordingReader(skim).read_file(file, name):
        unread_frames += not type_name(record)
        if skimmed := record.get("skimmed"):
            if (messages := messages + 1) > MOST_MESSAGES:
                raise InputError(f"{name}: over the limit of {MOST_MESSAGES:,} SPaT. Split the file.")
            captured: datetime | None = record.get("captured")
            captured_ms = None if captured is None else unix_ms(captured)
            spat = skimmed.layout.get("spat", skimmed.layout)
            for each in spat["intersections"]:
                key = IntersectionId(each["id"]["id"], each["id"].get("region"))
                entries[key].append(SpatEntry(captured_ms, skimmed, spat, each))
    return SpatLog(dict(entries), unread_frames)


class _MessageTimes(NamedTuple):
    instants_ms: list[int]
    """For each entry."""
    knows_minute: bool
    """If so, the clock's zero is the top of some hour by the controller's own word."""
    knows_second: bool
    """If not, the messages were only counted."""


def _message_times(entries: Sequence[SpatEntry]) -> _MessageTimes:
    """Work out when each SPaT was made, from whatever clocks the recording has.

    A message's own time comes first, since its TimeMarks count on that clock.
    """
    stamps = [_stamp(entry) for entry in entries]
    if len(stamps) > 1 and len({second_ms for _, second_ms in stamps}) == 1:
        stamps = [(None, None)] * len(stamps)  # a filler, or a clock that stands
    instants_ms: list[int] = []
    knows_minute = False
    before_ms, captured_before_ms = entries[0].captured_ms or 0, entries[0].captured_ms
    for entry, (year_ms, second_ms) in zip(entries, stamps, strict=True):
        if entry.captured_ms is not None and captured_before_ms is not None:
            now_ms, back_ms = before_ms + entry.captured_ms - captured_before_ms, MINUTE_MS // 2
        else:
            now_ms, back_ms = before_ms + USUAL_INTERVAL_MS, _OUT_OF_ORDER_MS
        if second_ms is not None:
            now_ms = _next_such(second_ms, MINUTE_MS, now_ms - back_ms)
        if year_ms is not None and not knows_minute:
            instants_ms = [instant_ms + year_ms - now_ms for instant_ms in instants_ms]
            now_ms, knows_minute = year_ms, True
        elif year_ms is not None:
            # By the time of day, which goes on smoothly where the minute of the year starts again.
            now_ms = _next_such(year_ms, _DAY_MS, now_ms - _DAY_MS // 2)
        instants_ms.append(now_ms)
        before_ms, captured_before_ms = now_ms, entry.captured_ms
    has_clock = entries[0].captured_ms != entries[-1].captured_ms
    return _MessageTimes(instants_ms, knows_minute, has_clock or any(ms is not None for _, ms in stamps))


def _is_stray(instants_ms: Sequence[int], index: int) -> bool:
    """Whether a time is far from its neighbours, as when the minute turns a moment after the second."""
    reach = min(_STRAY_AMONG, index, len(instants_ms) - 1 - index)
    median_ms = sorted(instants_ms[index - reach : index + reach + 1])[reach]
    return abs(instants_ms[index] - median_ms) > _STRAY_MS


def _stamp(entry: SpatEntry) -> tuple[int | None, int | None]:
    spat, intersection = entry.message.own(entry.spat), entry.message.own(entry.intersection)
    return signal_timing.ms_of_the_year(spat, intersection), signal_timing.ms_of_the_minute(intersection)


def _next_such(ms_of_period: int, period_ms: int, from_ms: int) -> int:
    return from_ms + (ms_of_period - from_ms) % period_ms


class GroupState(NamedTuple):
    """What one signal group showed and announced in one message."""

    at_ms: int
    entry: SpatEntry
    events: list[Value]
    """The group's, in the message's layout."""

    @property
    def state(self) -> str:
        return str(self.events[0]["eventState"])

    @property
    def colour(self) -> Colour:
        return signal_timing.COLOURS[self.state]

    def phases(self, zero_ms: int) -> tuple[Phase, ...]:
        """Return the announced phases, with their ends in seconds after `zero_ms`, however wrong they are."""
        events = [event | {"timing": self.timing(event)} for event in self.events]
        return signal_timing.read_phases({"state-time-speed": events}, self.at_ms, zero_ms)

    def timing(self, event: Value) -> Value:
        return self.entry.message.own(event.get("timing", {}))


class Timeline(NamedTuple):
    """The states of one signal group through a recording."""

    moments: list[GroupState]
    """By rising time, one for each instant."""
    strays: int
    """Messages that were left out for their time stamp."""
    knows_minute: bool
    knows_second: bool
    has_ends: bool
    """False if nothing relates the TimeMarks to the messages' times."""


def signal_groups(entries: Sequence[SpatEntry]) -> list[int]:
    layouts = {id(entry.intersection): entry.intersection for entry in entries}
    return sorted({int(state["signalGroup"]) for each in layouts.values() for state in each["states"]})


def timeline(entries: Sequence[SpatEntry], signal_group: int) -> Timeline:
    listing = [(entry, events) for entry in entries if (events := _events(entry, signal_group))]
    times = _message_times([entry for entry, _ in listing])
    by_instant: dict[int, GroupState] = {}
    strays = 0
    for index, (at_ms, (entry, events)) in enumerate(zip(times.instants_ms, listing, strict=True)):
        if _is_stray(times.instants_ms, index):
            strays += 1
        elif at_ms not in by_instant:
            by_instant[at_ms] = GroupState(at_ms, entry, events)
    moments = [by_instant[at_ms] for at_ms in sorted(by_instant)]
    if shift_ms := _clock_error_ms(moments, times):
        moments = [moment._replace(at_ms=moment.at_ms + shift_ms) for moment in moments]
    return Timeline(moments, strays, times.knows_minute, times.knows_second, shift_ms is not None)


def _events(entry: SpatEntry, signal_group: int) -> list[Value] | None:
    states = entry.intersection["states"]
    return next((state["state-time-speed"] for state in states if state["signalGroup"] == signal_group), None)


def _clock_error_ms(moments: Sequence[GroupState], times: _MessageTimes) -> int | None:
    """Estimate the offset of a clock that lacks the minute: phases mostly end when last announced."""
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
