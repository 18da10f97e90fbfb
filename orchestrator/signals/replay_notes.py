"""What is odd about a recording, and what the replay makes of it. Times are the run's."""

import statistics
from collections.abc import Iterator, Sequence
from itertools import pairwise

from orchestrator.scenario.model import Scenario
from v2x.messages import Colour
from v2x.recordings.spat_times import USUAL_INTERVAL_MS
from v2x.recordings.timeline import Moment, Timeline
from v2x.wire.signal_timing import off_plan_reason

_GAP_MS = 1000
_ODD_STATES = {
    "dark": "dark",
    "unavailable": "dark",
    "stop-Then-Proceed": "a steady red",
    "caution-Conflicting-Traffic": "a steady amber",
}


def replay_notes(timeline: Timeline, zero_ms: int, unread_frames: int, horizon_s: float) -> Iterator[str]:
    moments = timeline.moments
    yield from _status(moments)
    yield from _clock(timeline)
    yield from _gaps(moments, zero_ms)
    yield from _states(moments, zero_ms)
    if unread_frames:
        yield f"{unread_frames:,} frame(s) are damaged or not V2X, and left out. See `platoonlab decode`."
    is_changed = horizon_s not in (0, Scenario.model_fields["spat_horizon_s"].default)
    if is_changed and all(len(moment.events) == 1 for moment in moments):
        yield "it lists no coming phases, so spat_horizon_s has no effect on this signal."


def _status(moments: Sequence[Moment]) -> Iterator[str]:
    reasons = [reason for moment in moments if (reason := off_plan_reason(moment.entry.intersection))]
    if reasons:
        cycles = len({moment.colour for moment in moments}) > 1
        yield (
            f"the status bits of {len(reasons):,} of its {len(moments):,} messages report "
            f"{' or '.join(dict.fromkeys(reasons))}{', though the colours cycle' if cycles else ''}. "
            "Colours and timing are replayed, and those bits are not."
        )


def _clock(timeline: Timeline) -> Iterator[str]:
    if not timeline.knows_second:
        yield f"its messages have no time, and are taken to be {USUAL_INTERVAL_MS} ms apart."
    if not timeline.has_ends:
        yield "nothing tells the minute of its messages, so every end is sent as unknown."
    elif not timeline.knows_minute:
        yield "its messages lack their minute or second, so the ends are placed by when its colours change."
    if timeline.strays:
        yield f"{timeline.strays:,} message(s) are stamped far from their neighbours, and left out."


def _gaps(moments: Sequence[Moment], zero_ms: int) -> Iterator[str]:
    intervals = [(after.at_ms - before.at_ms, before.at_ms) for before, after in pairwise(moments)]
    least_ms = max(_GAP_MS, 3 * statistics.median(span_ms for span_ms, _ in intervals))
    if gaps := [interval for interval in intervals if interval[0] > least_ms]:
        span_ms, from_ms = max(gaps)
        yield (
            f"it has {len(gaps):,} gap(s), the longest of {span_ms / 1000:g} s from "
            f"{max(0, from_ms - zero_ms) / 1000:g} s. Across a gap the last colour and timing hold."
        )


def _states(moments: Sequence[Moment], zero_ms: int) -> Iterator[str]:
    first_ms = {moment.state: moment.at_ms for moment in reversed(moments)}
    for state, shown in _ODD_STATES.items():
        if state in first_ms:
            yield (
                f"its state is `{state}`, first at {max(0, first_ms[state] - zero_ms) / 1000:g} s. "
                f"That shows as {shown}, and cars wait for a green."
            )
    if not any(moment.colour is Colour.GREEN for moment in moments):
        yield "this signal group is never green. Choose another signal_group, or an earlier from_s."
