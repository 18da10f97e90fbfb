"""When a signal is certainly green, going by one SPaT."""

import math
from collections.abc import Sequence
from itertools import zip_longest
from typing import NamedTuple

from v2x.messages import Colour, Phase, Spat

# A phase may still be announced during the tenth of a second in which it ends.
_GRACE_S = 0.1


class GreenWindow(NamedTuple):
    start_s: float
    end_s: float


class Outlook(NamedTuple):
    windows: tuple[GreenWindow, ...]
    unknown: str | None
    """Why the timing is unknown, in whole or in part. With None and no window, no green is announced."""


def green_windows(spat: Spat, signal_group: int) -> tuple[GreenWindow, ...]:
    """The spans that are certainly green, in order. A green that is on now starts at `generated_s`."""
    return outlook(spat, signal_group).windows


def outlook(spat: Spat, signal_group: int) -> Outlook:
    """The windows, and with them the difference between "unknown" and "no green announced"."""
    return outlook_of_phases(spat.groups.get(signal_group, ()), spat.generated_s)


def outlook_of_phases(
    phases: Sequence[Phase], now_s: float, starts_s: Sequence[float | None] = ()
) -> Outlook:
    """`starts_s` are the phases' announced starts, for senders that leave some phases out of their list."""
    if not phases:
        return Outlook((), "the signal group is not in the message")
    windows: list[GreenWindow] = []
    unknown = None
    earliest_start_s = -math.inf
    latest_start_s = green_from_s = now_s
    for (colour, min_end_s, max_end_s, _), start_s in zip_longest(phases, starts_s):
        if fault := _fault(colour, min_end_s, max_end_s, earliest_start_s, now_s):
            return Outlook(tuple(windows), fault)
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


def _fault(
    colour: Colour, min_end_s: float | None, max_end_s: float | None, earliest_start_s: float, now_s: float
) -> str | None:
    """Why neither this phase nor any after it can be trusted."""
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
