"""One signal's last phases, as one car has heard or seen them, and the lengths that they show."""

import math
from collections import deque
from dataclasses import dataclass
from itertools import pairwise

from v2x.messages import Colour, Lengths, Phase

USUAL_AMBER_S = 3.5
_REMEMBERED_PHASES = 15
_SLACK_S = 0.3
_SHARP_S = 3.0
"""A change that is known only within more than this gives no length."""
_SHORTEST_CYCLE_S = 12.0
"""Across a longer silence, a whole cycle may have passed unheard."""
_ENOUGH_SEEN = 3


@dataclass
class _Seen:
    """One phase."""

    first_s: float
    first: Phase
    last_s: float
    last: Phase
    ended_s: float | None = None

    @property
    def end_s(self) -> float | None:
        """As it was seen, or else as it was promised."""
        return _exact_end_s(self.last) if self.ended_s is None else self.ended_s


class History:
    def __init__(self) -> None:
        self._phases: deque[_Seen] = deque(maxlen=_REMEMBERED_PHASES)
        self._told: dict[Colour, Lengths] = {}
        self._own: dict[Colour, Lengths] = {}
        self.amber_s = USUAL_AMBER_S
        self.astray_s = dict.fromkeys(Colour, 0.0)
        """By how much the last phase of each colour missed what was announced for it."""

    @property
    def heard_s(self) -> float:
        return self._phases[-1].last_s if self._phases else -math.inf

    @property
    def phase(self) -> Phase:
        """As it was at `heard_s`, without the times that cannot be true."""
        return self._phases[-1].last

    @property
    def began_s(self) -> float | None:
        """Of that green; or of the wait, if it is amber or red."""
        return self._began_s(len(self._phases) - 1)

    @property
    def green(self) -> Lengths | None:
        return self._lengths(Colour.GREEN)

    @property
    def wait(self) -> Lengths | None:
        return self._lengths(Colour.RED)

    def observe(self, t_s: float, phase: Phase) -> None:
        if t_s <= self.heard_s or phase.colour is Colour.UNKNOWN:
            return
        phase, before = _possible(phase, t_s), self._phases[-1] if self._phases else None
        if before is not None and _goes_on(before, t_s, phase):
            is_news = phase.max_end_s != before.last.max_end_s
            # The camera tells no times, and takes away none that still hold.
            before.last_s, before.last = (
                t_s,
                _possible(before.last, t_s) if phase[1:] == (None,) * 3 else phase,
            )
            if not is_news:
                return
        else:
            if before is not None:
                self._close(before, t_s)
            self._phases.append(_Seen(t_s, phase, t_s, phase))
        self._measure()

    def take(self, green: Lengths | None, wait: Lengths | None) -> None:
        """What another car has learnt. It may have learnt it from this one, so counts are never added up."""
        for colour, lengths in ((Colour.GREEN, green), (Colour.RED, wait)):
            known = self._told.get(colour)
            if (
                lengths
                and 0 < lengths.least_s <= lengths.most_s
                and (not known or lengths.seen >= known.seen)
            ):
                self._told[colour] = lengths

    def _lengths(self, colour: Colour) -> Lengths | None:
        own, told = self._own.get(colour), self._told.get(colour)
        return told if told and (not own or told.seen > own.seen) else own

    def _close(self, seen: _Seen, t_s: float) -> None:
        """The phase was over at `t_s`."""
        colour, min_end_s, max_end_s, _ = seen.last
        earliest_s = min_end_s if min_end_s is not None and min_end_s <= t_s + _SLACK_S else seen.last_s
        latest_s = t_s if max_end_s is None else min(t_s, max_end_s)
        if latest_s - earliest_s > _SHARP_S:
            return
        seen.ended_s = (earliest_s + latest_s) / 2
        _, first_min_s, first_max_s, _ = seen.first
        early_s = 0.0 if first_min_s is None else first_min_s - seen.ended_s
        late_s = 0.0 if first_max_s is None else seen.ended_s - first_max_s
        self.astray_s[colour] = max(early_s - _SLACK_S, late_s - _SLACK_S, self.astray_s[colour] / 2)

    def _began_s(self, index: int) -> float | None:
        """None where the change before this phase was missed."""
        seen = self._phases[index]
        before = self._phases[index - 1] if index else None
        if before and before.end_s is not None and seen.first_s - before.end_s < _SHORTEST_CYCLE_S:
            match before.first.colour, seen.first.colour:
                case (Colour.RED, Colour.GREEN) | (Colour.GREEN, Colour.AMBER | Colour.RED):
                    return before.end_s
                case Colour.AMBER, Colour.RED:
                    return self._began_s(index - 1)
        return seen.end_s - self.amber_s if seen.first.colour is Colour.AMBER and seen.end_s else None

    def _measure(self) -> None:
        for green, amber in pairwise(self._phases):
            is_pair = (green.first.colour, amber.first.colour) == (Colour.GREEN, Colour.AMBER)
            if is_pair and green.end_s and amber.end_s and 0 < amber.end_s - green.end_s < _SHORTEST_CYCLE_S:
                self.amber_s = amber.end_s - green.end_s
        for colour in (Colour.GREEN, Colour.RED):
            lengths_s, bounds_s = [], []
            for index, seen in enumerate(self._phases):
                if seen.first.colour is colour and (began_s := self._began_s(index)) is not None:
                    lengths_s += [] if seen.end_s is None else [seen.end_s - began_s]
                    bounds_s += [end_s - began_s for end_s in seen.first[1:3] if end_s is not None]
            # A few lengths of an actuated signal say less about the next than its bounds do.
            spread_s = lengths_s if len(lengths_s) >= _ENOUGH_SEEN else lengths_s + bounds_s
            if spread_s and min(spread_s) > 0:
                self._own[colour] = Lengths(min(spread_s), max(spread_s), max(1, len(lengths_s)))


def _exact_end_s(phase: Phase) -> float | None:
    return phase.min_end_s if phase.min_end_s == phase.max_end_s else None


def _possible(phase: Phase, t_s: float) -> Phase:
    """A phase that shows has not ended. A latest end that is past, or before the earliest, says nothing."""
    colour, min_end_s, max_end_s, likely_s = phase
    floor_s = max(t_s - _SLACK_S, -math.inf if min_end_s is None else min_end_s)
    max_end_s = None if max_end_s is None or max_end_s < floor_s else max_end_s
    is_likely = likely_s is not None and floor_s <= likely_s <= (math.inf if max_end_s is None else max_end_s)
    return Phase(colour, None if min_end_s is None else floor_s, max_end_s, likely_s if is_likely else None)


def _goes_on(seen: _Seen, t_s: float, phase: Phase) -> bool:
    promised_s = seen.last_s if seen.last.min_end_s is None else seen.last.min_end_s
    return phase.colour is seen.last.colour and t_s - promised_s < _SHORTEST_CYCLE_S / 2
