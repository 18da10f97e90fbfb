"""A signal that shows and announces what a recording did."""

import math
from bisect import bisect_right
from collections.abc import Sequence
from itertools import groupby, pairwise
from operator import attrgetter
from typing import NamedTuple

from orchestrator.scenario.signals import LONGEST_RECORDING_DAYS, RecordingSettings
from orchestrator.signals.interface import Outline
from orchestrator.signals.loading import load_timeline
from orchestrator.signals.replay_notes import replay_notes
from platoonbase.errors import InputError
from v2x.messages import Colour, Phase
from v2x.recordings.timeline import Moment
from v2x.wire.clock import HOUR_MS, MARK_MS

_AT_MS = attrgetter("at_ms")


class Replay:
    """The newest message holds until the next, across a gap too. Cars do not change it."""

    detector_m = None

    def __init__(self, moments: Sequence[Moment], zero_ms: int, horizon_s: float, has_ends: bool) -> None:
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
    def __init__(self, settings: RecordingSettings, horizon_s: float, key: str) -> None:
        timeline, unread_frames = load_timeline(settings, key)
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
        notes = replay_notes(
            timeline._replace(moments=self._moments), self._zero_ms, unread_frames, horizon_s
        )
        self.notes = tuple(f"{key} ({settings.file.name}): {note}" for note in notes)

    def start(self) -> Replay:
        return Replay(self._moments, self._zero_ms, self._horizon_s, self._has_ends)


class _Span(NamedTuple):
    colour: Colour
    start_s: float
    end_s: float


def _outline(moments: Sequence[Moment], zero_ms: int) -> Outline:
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
