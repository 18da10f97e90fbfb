"""A signal that shows and announces what a recording did."""

import math
import statistics
from bisect import bisect_right
from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache
from itertools import groupby, pairwise
from operator import attrgetter
from typing import NamedTuple

from orchestrator.scenario.model import Scenario
from orchestrator.scenario.sections import LONGEST_RECORDING_DAYS, RecordingSettings
from orchestrator.signals.programs import Outline
from platoonbase.errors import InputError, naming
from platoonbase.text import FileKey, file_key
from v2x.captures.spat_log import (
    USUAL_INTERVAL_MS,
    GroupState,
    IntersectionId,
    SpatLog,
    Timeline,
    read_spat_log,
    signal_groups,
    timeline,
)
from v2x.messages import Colour, Phase
from v2x.signal_timing import off_plan_reason
from v2x.wire.units import HOUR_MS, MARK_MS

_MOST_LISTED = 40

_GAP_MS = 1000
_ODD_STATES = {
    "dark": "dark",
    "unavailable": "dark",
    "stop-Then-Proceed": "a steady red",
    "caution-Conflicting-Traffic": "a steady amber",
}

_AT_MS = attrgetter("at_ms")


class Replay:
    """A `SignalSource` that replays messages. Each holds until the next, and cars change nothing."""

    detector_m = None

    def __init__(self, moments: Sequence[GroupState], zero_ms: int, horizon_s: float, has_ends: bool) -> None:
        self._moments, self._zero_ms, self._horizon_s, self._has_ends = moments, zero_ms, horizon_s, has_ends
        self._now = moments[0]

    @property
    def colour(self) -> Colour:
        return self._now.colour

    def advance(self, t_s: float, car_on_detector: bool) -> None:
        now_ms = self._zero_ms + round(t_s * 1000)
        self._now = self._moments[bisect_right(self._moments, now_ms, key=_AT_MS) - 1]

    def phases(self) -> tuple[Phase, ...]:
        # Shifted by whole TimeMarks, or an exact end would be sent as two bounds.
        phases = self._now.phases(round(self._zero_ms / MARK_MS) * MARK_MS)
        if not self._has_ends:
            phases = tuple(Phase(phase.colour, None, None) for phase in phases)
        for count, phase in enumerate(phases, start=1):
            first_s, end_s = phases[0].min_end_s, phase.min_end_s
            if (0.0 if first_s is None or end_s is None else end_s - first_s) >= self._horizon_s:
                return phases[:count]
        return phases


class RecordedProgram:
    """A `SignalProgram` from a recording. Raises InputError, naming `key`, if that is unusable."""

    def __init__(self, settings: RecordingSettings, horizon_s: float, key: str) -> None:
        timeline, unread_frames = _load_timeline(settings, key)
        first_ms, last_ms = timeline.moments[0].at_ms, timeline.moments[-1].at_ms
        self._zero_ms = first_ms + round(settings.from_s * 1000)
        if first_ms == last_ms:
            raise InputError(
                f"{key}.file: {settings.file} shows that signal group at one instant only. "
                "Give a recording that lasts as long as the run."
            )
        if last_ms - first_ms > LONGEST_RECORDING_DAYS * 24 * HOUR_MS:
            raise InputError(
                f"{key}.file: {settings.file} lasts longer than the limit of {LONGEST_RECORDING_DAYS} days. "
                "Cut out the part that you need; `platoonlab decode` shows its times."
            )
        if self._zero_ms >= last_ms:
            raise InputError(
                f"{key}.from_s is {settings.from_s:g}, and {settings.file.name} shows that signal group for "
                f"{(last_ms - first_ms) / 1000:g} s. Lower it: it counts from the group's first message."
            )
        self._moments = timeline.moments[bisect_right(timeline.moments, self._zero_ms, key=_AT_MS) - 1 :]
        self._horizon_s, self._has_ends = horizon_s, timeline.has_ends
        self.outline = _outline(self._moments, self._zero_ms)
        notes = _warnings(timeline._replace(moments=self._moments), self._zero_ms, unread_frames, horizon_s)
        self.notes = tuple(f"{key} ({settings.file.name}): {note}" for note in notes)

    def start(self) -> Replay:
        return Replay(self._moments, self._zero_ms, self._horizon_s, self._has_ends)


def _load_timeline(settings: RecordingSettings, key: str) -> tuple[Timeline, int]:
    """Return the timeline that the keys choose, and the number of frames that could not be read."""
    with naming(f"{key}.file"):
        content = file_key(settings.file)
        log = _log(content)
    if not log.entries:
        raise InputError(
            f"{key}.file: {settings.file} holds no SPaT. `platoonlab decode` shows what it does hold."
        )
    name, ids = settings.file.name, (each.id for each in log.entries)
    number = _chosen(f"{key}.intersection", settings.intersection, ids, f"{name} holds intersection")
    regions = [each.region for each in log.entries if each.id == number]
    place = f"intersection {number} of {name}"
    # Without the key, messages that name no region are meant, if there are any.
    region = settings.region
    if region is not None or None not in regions:
        region = _chosen(f"{key}.region", region, regions, f"{place} is in region")
    chosen = IntersectionId(number, region)
    groups = signal_groups(log.entries[chosen])
    group = _chosen(f"{key}.signal_group", settings.signal_group, groups, f"{place} has signal group")
    return _timeline(content, chosen, group), log.unread_frames


def _chosen(key: str, wanted: int | None, found: Iterable[int | None], holding: str) -> int:
    """Return the wanted number, or the only one in the file. Otherwise raise, and list what is there."""
    present = sorted({int(number) for number in found if number is not None})
    if wanted is not None and wanted in present:
        return wanted
    if wanted is None and len(present) == 1:
        return present[0]
    listed = ", ".join(map(str, present[:_MOST_LISTED])) + (", ..." if len(present) > _MOST_LISTED else "")
    problem = f"{key} is {'missing' if wanted is None else wanted}, and {holding}"
    if len(present) > 1:
        raise InputError(f"{problem}s {listed}. Give one of them.")
    raise InputError(f"{problem} {listed or 'none'}. Leave the key out.")


@lru_cache(maxsize=16)
def _log(content: FileKey) -> SpatLog:
    with content.path.open("rb") as file:
        return read_spat_log(file, str(content.path))


@lru_cache(maxsize=64)
def _timeline(content: FileKey, intersection: IntersectionId, signal_group: int) -> Timeline:
    return timeline(_log(content).entries[intersection], signal_group)


class _Span(NamedTuple):
    colour: Colour
    start_s: float
    end_s: float


def _outline(moments: Sequence[GroupState], zero_ms: int) -> Outline:
    changes = [next(same) for _, same in groupby(moments, key=attrgetter("colour"))]
    times_s = [max(0, moment.at_ms - zero_ms) / 1000 for moment in (*changes, moments[-1])]
    spans = [_Span(change.colour, *ends) for change, ends in zip(changes, pairwise(times_s), strict=True)]
    greens, end_s = [span for span in spans if span.colour is Colour.GREEN], times_s[-1]
    starts_s = [*(green.start_s for green in greens), end_s]
    ambers_s, green_end_s = [], None
    for span in spans:
        if span.colour is Colour.GREEN:
            green_end_s = span.end_s
        elif span.colour is Colour.RED and green_end_s is not None:
            ambers_s.append(round(span.start_s - green_end_s, 3))
            green_end_s = None
    return Outline(
        first_green_s=starts_s[0],
        least_green_s=max(1.0, min((green.end_s - green.start_s for green in greens), default=1.0)),
        longest_wait_s=max(
            (next_s - green.end_s for green, next_s in zip(greens, starts_s[1:], strict=True)), default=0.0
        ),
        least_amber_s=min(ambers_s, default=math.inf),
        end_s=end_s,
    )


def _warnings(timeline: Timeline, zero_ms: int, unread_frames: int, horizon_s: float) -> Iterator[str]:
    """Say what is unusual in a recording, and how the replay treats it. Times are the run's."""
    moments = timeline.moments
    yield from _status_warnings(moments)
    yield from _clock_warnings(timeline)
    yield from _gap_warnings(moments, zero_ms)
    yield from _state_warnings(moments, zero_ms)
    if unread_frames:
        yield f"{unread_frames:,} frame(s) are damaged or not V2X, and left out. See `platoonlab decode`."
    is_changed = horizon_s not in (0, Scenario.model_fields["spat_horizon_s"].default)
    if is_changed and all(len(moment.events) == 1 for moment in moments):
        yield "it lists no coming phases, so spat_horizon_s has no effect on this signal."


def _status_warnings(moments: Sequence[GroupState]) -> Iterator[str]:
    reasons = [reason for moment in moments if (reason := off_plan_reason(moment.entry.intersection))]
    if reasons:
        cycles = len({moment.colour for moment in moments}) > 1
        yield (
            f"the status bits of {len(reasons):,} of its {len(moments):,} messages report "
            f"{' or '.join(dict.fromkeys(reasons))}{', though the colours cycle' if cycles else ''}. "
            "Colours and timing are replayed, and those bits are not."
        )


def _clock_warnings(timeline: Timeline) -> Iterator[str]:
    if not timeline.knows_second:
        yield f"its messages have no time, and are taken to be {USUAL_INTERVAL_MS} ms apart."
    if not timeline.has_ends:
        yield "nothing tells the minute of its messages, so every end is sent as unknown."
    elif not timeline.knows_minute:
        yield "its messages lack their minute or second, so the ends are placed by when its colours change."
    if timeline.strays:
        yield f"{timeline.strays:,} message(s) are stamped far from their neighbours, and left out."


def _gap_warnings(moments: Sequence[GroupState], zero_ms: int) -> Iterator[str]:
    intervals = [(after.at_ms - before.at_ms, before.at_ms) for before, after in pairwise(moments)]
    least_ms = max(_GAP_MS, 3 * statistics.median(span_ms for span_ms, _ in intervals))
    if gaps := [interval for interval in intervals if interval[0] > least_ms]:
        span_ms, from_ms = max(gaps)
        yield (
            f"it has {len(gaps):,} gap(s), the longest of {span_ms / 1000:g} s from "
            f"{max(0, from_ms - zero_ms) / 1000:g} s. Across a gap the last colour and timing hold."
        )


def _state_warnings(moments: Sequence[GroupState], zero_ms: int) -> Iterator[str]:
    first_ms = {moment.state: moment.at_ms for moment in reversed(moments)}
    for state, shown in _ODD_STATES.items():
        if state in first_ms:
            yield (
                f"its state is `{state}`, first at {max(0, first_ms[state] - zero_ms) / 1000:g} s. "
                f"That shows as {shown}, and cars wait for a green."
            )
    if not any(moment.colour is Colour.GREEN for moment in moments):
        yield "this signal group is never green. Choose another signal_group, or an earlier from_s."
