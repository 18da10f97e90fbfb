"""When each SPaT of an intersection was made, from whatever clocks the recording has."""

from collections.abc import Sequence
from typing import NamedTuple

from v2x.recordings.spat_log import Entry
from v2x.wire import signal_timing
from v2x.wire.clock import HOUR_MS, MINUTE_MS

USUAL_INTERVAL_MS = 100
_DAY_MS = 24 * HOUR_MS
_OUT_OF_ORDER_MS = 5000
_STRAY_MS = 30_000
_STRAY_AMONG = 10


class Times(NamedTuple):
    instants_ms: list[int]
    """For each entry."""
    knows_minute: bool
    """If so, the clock's zero is the top of some hour by the controller's own word."""
    knows_second: bool
    """If not, the messages were only counted."""


def message_times(entries: Sequence[Entry]) -> Times:
    """A message's own time comes first, since its TimeMarks count on that clock."""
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
    return Times(instants_ms, knows_minute, has_clock or any(ms is not None for _, ms in stamps))


def is_stray(instants_ms: Sequence[int], index: int) -> bool:
    """Far out of line with its neighbours, as when the minute turns a moment after the second."""
    reach = min(_STRAY_AMONG, index, len(instants_ms) - 1 - index)
    median_ms = sorted(instants_ms[index - reach : index + reach + 1])[reach]
    return abs(instants_ms[index] - median_ms) > _STRAY_MS


def _stamp(entry: Entry) -> tuple[int | None, int | None]:
    spat, intersection = entry.message.own(entry.spat), entry.message.own(entry.intersection)
    return signal_timing.ms_of_the_year(spat, intersection), signal_timing.ms_of_the_minute(intersection)


def _next_such(ms_of_period: int, period_ms: int, from_ms: int) -> int:
    return from_ms + (ms_of_period - from_ms) % period_ms
