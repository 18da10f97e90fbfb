"""When a signal is certainly green, going by one SPaT."""

from collections.abc import Sequence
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
    """Why there may be green outside the windows. None if all that was announced is sound and no green was lost."""


def green_windows(spat: Spat, signal_group: int) -> tuple[GreenWindow, ...]:
    """The spans that are certainly green, in order. A green that is on now starts at `generated_s`."""
    return outlook(spat, signal_group).windows


def outlook(spat: Spat, signal_group: int) -> Outlook:
    """The windows, and with them the difference between "unknown" and "no green announced"."""
    return outlook_of_phases(spat.groups.get(signal_group, ()), spat.generated_s)


def outlook_of_phases(phases: Sequence[Phase], now_s: float) -> Outlook:
    if not phases:
        return Outlook((), "the signal group is not in the message")
    windows: list[GreenWindow] = []
    unknown = None
    before = Phase(Colour.UNKNOWN, None, now_s)
    green_from_s = now_s
    for phase in phases:
        if fault := _fault(phase, before, now_s):
            return Outlook(tuple(windows), fault)
        if phase.colour is Colour.GREEN:
            if phase.min_end_s is None or phase.min_end_s <= green_from_s:
                unknown = unknown or "a green has no span that is certain"
            else:
                # A protected green that turns permissive is one window.
                if windows and windows[-1].start_s == green_from_s:
                    windows.pop()
                windows.append(GreenWindow(green_from_s, phase.min_end_s))
        elif phase.max_end_s is None:
            return Outlook(tuple(windows), f"the latest end of the {phase.colour} is not given")
        else:
            green_from_s = max(green_from_s, phase.max_end_s, _latest_known_s(before, now_s))
        before = phase
    return Outlook(tuple(windows), unknown)


def _latest_known_s(phase: Phase, now_s: float) -> float:
    return now_s if phase.max_end_s is None else phase.max_end_s


def _fault(phase: Phase, before: Phase, now_s: float) -> str | None:
    """Why neither this phase nor any after it can be trusted."""
    if phase.colour is Colour.UNKNOWN:
        return "the signal is dark or its state unavailable"
    if phase.max_end_s is not None:
        if phase.min_end_s is not None and phase.max_end_s < phase.min_end_s:
            return "a latest end lies before its earliest end"
        if phase.max_end_s < now_s - _GRACE_S:
            return "a phase should have ended already"
    end_s = phase.max_end_s if phase.min_end_s is None else phase.min_end_s
    if end_s is not None and before.min_end_s is not None and end_s < before.min_end_s:
        return "a phase ends before the one it follows"
    return None
