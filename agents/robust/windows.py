"""From a SPaT, however old, to the spans that a plan may aim at."""

import math
from itertools import zip_longest
from typing import NamedTuple

from v2x.green_windows import green_windows
from v2x.messages import Colour, Phase, Spat

_LEAST_USEFUL_S = 3.0
_GUESSED_WAIT_S = {Colour.RED: 0.0, Colour.AMBER: 12.0, Colour.GREEN: 15.0}
"""From the end of the last phase announced to the next green."""


class Window(NamedTuple):
    start_s: float
    end_s: float
    held_s: float
    """The end if a platoon keeps the detector of an actuated signal busy."""
    certain: bool = True


def windows_of(spat: Spat, signal_group: int) -> tuple[Window, ...]:
    """The certain greens, then one open-ended guess. A guess paces the approach and promises nothing."""
    phases = spat.groups.get(signal_group, ())
    windows = []
    for start_s, end_s in green_windows(spat, signal_group):
        is_on = start_s <= spat.generated_s
        if not is_on and end_s - start_s < _LEAST_USEFUL_S and not _is_fixed(phases):
            break
        windows.append(Window(-math.inf if is_on else start_s, end_s, end_s + _extension_s(phases, end_s)))
    guess_s = _guessed_green_s(phases, windows[-1].end_s if windows else -math.inf)
    return (*windows, Window(guess_s, math.inf, math.inf, certain=False))


def red_from_s(spat: Spat, signal_group: int, t_s: float) -> float | None:
    """The earliest that the green or amber showing at `t_s` can turn red. None if the SPaT does not say."""
    phases = spat.groups.get(signal_group, ())
    for phase, after in zip_longest(phases, phases[1:]):
        if phase.min_end_s is None or phase.colour is Colour.UNKNOWN:
            return None
        turns_red = phase.colour is Colour.AMBER if after is None else after.colour is Colour.RED
        # A phase that may have been extended until now is still the one showing, for all that is known.
        if turns_red and (phase.max_end_s is None or max(phase.min_end_s, phase.max_end_s) > t_s):
            return phase.min_end_s if phase.min_end_s > t_s else None
    return None


def _is_fixed(phases: tuple[Phase, ...]) -> bool:
    return all(phase.min_end_s == phase.max_end_s for phase in phases)


def _spread_s(phase: Phase) -> float:
    return 0.0 if phase.min_end_s is None or phase.max_end_s is None else phase.max_end_s - phase.min_end_s


def _extension_s(phases: tuple[Phase, ...], end_s: float) -> float:
    """How much of a green's uncertainty is its own, not inherited from the phase before."""
    inherited_s = 0.0
    for phase in phases:
        if phase.colour is Colour.GREEN and phase.min_end_s == end_s:
            return max(0.0, _spread_s(phase) - inherited_s)
        inherited_s = _spread_s(phase)
    return 0.0


def _guessed_green_s(phases: tuple[Phase, ...], after_s: float) -> float:
    guess_s = after_s
    for phase in phases:
        if phase.min_end_s is None or phase.colour is Colour.UNKNOWN:
            break
        end_s = phase.min_end_s + _spread_s(phase) / 2 if phase.likely_end_s is None else phase.likely_end_s
        guess_s = end_s + _GUESSED_WAIT_S[phase.colour]
        if phase.colour is Colour.RED and phase.min_end_s > after_s:
            break
    return max(guess_s, after_s)
