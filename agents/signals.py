"""What a car learns of each signal, from SPaT, its camera and other cars' PAMs, and the greens it expects."""

import math
from collections import deque
from collections.abc import Container, Iterator, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import pairwise, zip_longest
from typing import NamedTuple

from agents.braking import SAME_LINE_M
from agents.car import Car
from agents.receiver import SignalAhead
from agents.timers import Periodic
from agents.types import Ego
from platoonbase.compiled import Copyable
from v2x.messages import MAX_KNOWN_SIGNALS, SPAT, Colour, KnownSignal, Lengths, Phase

# Learning a signal's phases
_USUAL_AMBER_S = 3.5
_REMEMBERED_PHASES = 15
_SLACK_S = 0.3
_SHARP_S = 3.0
"""A change of phase gives a length only if its time is known within this."""
_SHORTEST_CYCLE_S = 12.0
"""The shortest cycle of any signal. In a longer silence, a whole cycle may have passed unheard."""
_ENOUGH_SEEN = 3

# Forecasting
_UNKNOWN_GREEN = Lengths(8.0, 40.0, 0)
_UNKNOWN_WAIT = Lengths(10.0, 50.0, 0)
_SURE_WITHIN_S = 1.0
_DRIFT_S = 0.1
"""The uncertainty that each phase adds, even where all before it were alike."""
_OVERDUE_S = 10.0
"""How much longer a phase may last that has outlasted all that was known of it."""
_GAP_OUT_S = 2.0
"""An actuated green ends this soon after its earliest end, unless traffic extends it."""
_REACH_S = 240.0
_MOST_WINDOWS = 10
_USELESS_SPREAD_S = 90.0
_KEPT_S = 20.0

# Combining SPaT, the camera and PAMs
_SPAT_RULES_S = 1.5
"""The camera counts only after SPaT has been silent this long, or a disagreement would look like a change."""
_ASK_EVERY_S = 2.0
"""PAMs tell only of signals that must be learnt, so a car that knows of none reads them this seldom."""
_WORTH_TELLING_S = 600.0
_LONGEST_S = 1800.0


class TimeSpan(NamedTuple):
    """An uncertain time, taken to be equally likely anywhere between two bounds."""

    earliest_s: float
    latest_s: float

    @property
    def is_sure(self) -> bool:
        return self.latest_s <= self.earliest_s + _SURE_WITHIN_S

    def after(self, lengths: Lengths) -> "TimeSpan":
        """Return the time one phase later. The uncertainties are independent, so they add as squares."""
        middle_s = (self.earliest_s + self.latest_s + lengths.least_s + lengths.most_s) / 2
        spread_s = math.hypot(self.latest_s - self.earliest_s, lengths.most_s - lengths.least_s, _DRIFT_S)
        return TimeSpan(middle_s - spread_s / 2, middle_s + spread_s / 2)


_ALREADY = TimeSpan(-math.inf, -math.inf)


class Window(NamedTuple):
    """One green that is expected."""

    start: TimeSpan
    end: TimeSpan
    held_s: float
    """Its end if a platoon keeps the detector busy. Infinite while that is unknown."""


@dataclass
class _SeenPhase:
    """One phase, as it was first and last heard or seen."""

    first_s: float
    first: Phase
    last_s: float
    last: Phase
    ended_s: float | None = None

    @property
    def end_s(self) -> float | None:
        """Its end as it was seen, or else as it was announced."""
        return _exact_end_s(self.last) if self.ended_s is None else self.ended_s


class PhaseHistory(Copyable):
    """The last phases of one signal as one car has heard or seen them, and the lengths that they show."""

    def __init__(self) -> None:
        self._phases: deque[_SeenPhase] = deque(maxlen=_REMEMBERED_PHASES)
        self._told: dict[Colour, Lengths] = {}
        self._own: dict[Colour, Lengths] = {}
        self.amber_s = _USUAL_AMBER_S
        self.astray_s = dict.fromkeys(Colour, 0.0)
        """By how much the last phase of each colour missed what was announced for it."""

    @property
    def heard_s(self) -> float:
        return self._phases[-1].last_s if self._phases else -math.inf

    @property
    def phase(self) -> Phase:
        """The phase at `heard_s`, without the times that cannot be true."""
        return self._phases[-1].last

    @property
    def began_s(self) -> float | None:
        """When the present green began, or the present wait if the signal is amber or red."""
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
            self._phases.append(_SeenPhase(t_s, phase, t_s, phase))
        self._measure()

    def take(self, green: Lengths | None, wait: Lengths | None) -> None:
        """Take the lengths that another car has learnt.

        Counts are not added, since they may come from here.
        """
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

    def _close(self, seen: _SeenPhase, t_s: float) -> None:
        """Estimate when a phase ended, given that it was over at `t_s`."""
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
        """Return when a green or a wait began, or None if that change was missed."""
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


@dataclass
class RememberedSignal:
    """All that a car knows of one signal."""

    intersection_id: int
    signal_group: int
    at_m: float
    """The place of its stop line, within the lap."""
    history: PhaseHistory = field(default_factory=PhaseHistory)
    listed: tuple[Phase, ...] = ()
    """The phases announced to follow the one last heard."""
    spat_s: float = -math.inf
    has_map: bool = False
    sender: int | None = None
    """The station that sent its last SPaT."""

    def windows(self, now_s: float) -> tuple[Window, ...]:
        """Return its coming greens, or none if nothing useful is known."""
        return forecast(self.history, self.listed, now_s) if self.history.heard_s > -math.inf else ()

    def is_foretold(self, now_s: float) -> bool:
        return bool(self.listed) and (self.listed[-1].min_end_s or -math.inf) > now_s


class SignalMemory(Copyable):
    """All the signals that a car knows of."""

    def __init__(self, car: Car) -> None:
        self._car = car
        self._spat_rules_s = car.settings.messages.timeout_s(_SPAT_RULES_S, SPAT)
        self._signals: dict[int, RememberedSignal] = {}
        self._told_s: dict[int, float] = {}
        self._asking = Periodic(_ASK_EVERY_S)
        self.must_learn = False
        """Whether some signal sends only its present phase, so that the car must listen to all signals."""

    def hear(self, ego: Ego, heard: list[SignalAhead]) -> None:
        """Learn from the SPaT of these signals, from the camera, and from other cars' PAMs."""
        for ahead in heard:
            signal = self._signal(ahead.intersection_id, ahead.signal_group)
            signal.at_m, signal.has_map = self._car.route.wrap(ego.s_m + ahead.distance_m), True
            spat = ahead.spat
            if spat and spat.generated_s > signal.spat_s and (phases := spat.groups.get(ahead.signal_group)):
                signal.spat_s, signal.sender = spat.generated_s, spat.station_id
                self._observe(signal, spat.generated_s, phases[0], phases[1:])
                self.must_learn |= len(phases) == 1
            sight = next(
                (each for each in ego.signals if abs(each.distance_m - ahead.distance_m) < SAME_LINE_M / 2),
                None,
            )
            if sight and ego.t_s - signal.spat_s > self._spat_rules_s and not signal.is_foretold(ego.t_s):
                self._observe(signal, ego.t_s, Phase(sight.colour, None, None))
        for pam in self._car.radio.pams() if self._asking.due(ego.t_s) or self.must_learn else ():
            if pam.signals and pam.generated_s > self._told_s.get(pam.station_id, -math.inf):
                self._told_s[pam.station_id] = pam.generated_s
                for known in pam.signals:
                    self._take(known, pam.generated_s)

    def forget_told_by(self, senders: Container[int]) -> bool:
        """Forget the timing that came from these senders. Return whether there was any."""
        affected = [signal for signal in self._signals.values() if signal.sender in senders]
        for signal in affected:
            signal.history, signal.listed, signal.spat_s, signal.sender = PhaseHistory(), (), -math.inf, None
        return bool(affected)

    def ahead(self, s_m: float) -> list[tuple[float, RememberedSignal]]:
        """Return the signals within a lap, each after its distance, nearest first."""
        places = ((self._car.route.ahead_m(s_m, signal.at_m), signal) for signal in self._signals.values())
        return sorted((place for place in places if place[0] >= 0), key=lambda place: place[0])

    def worth_telling(self, ego: Ego) -> tuple[KnownSignal, ...]:
        """Return the signals to pass on in a PAM: the nearest of those that list no future phases."""
        signals = [
            signal
            for signal in self._signals.values()
            if not signal.listed and ego.t_s - signal.history.heard_s < _WORTH_TELLING_S
        ]
        signals.sort(key=lambda signal: abs(self._car.route.separation_m(ego.s_m, signal.at_m)))
        return tuple(_as_told(signal, ego.t_s) for signal in signals[:MAX_KNOWN_SIGNALS])

    def _signal(self, intersection_id: int, signal_group: int) -> RememberedSignal:
        if (signal := self._signals.get(intersection_id)) is None or signal.signal_group != signal_group:
            signal = self._signals[intersection_id] = RememberedSignal(intersection_id, signal_group, 0.0)
        return signal

    def _observe(
        self, signal: RememberedSignal, t_s: float, phase: Phase, listed: tuple[Phase, ...] = ()
    ) -> None:
        signal.history.observe(t_s, phase)
        if signal.history.heard_s == t_s:
            signal.listed = listed

    def _take(self, known: KnownSignal, told_s: float) -> None:
        own = self._signals.get(known.intersection_id)
        if known.heard_s > told_s or (
            own and (own.signal_group != known.signal_group or own.is_foretold(told_s))
        ):
            return
        signal = self._signal(known.intersection_id, known.signal_group)
        signal.at_m = signal.at_m if signal.has_map else known.route_offset_m
        signal.history.take(known.green, known.wait)
        if told_s - signal.spat_s > self._spat_rules_s:
            self._observe(signal, known.heard_s, known.phase)


class _ForecastBasis(NamedTuple):
    """All that a forecast depends on.

    It seldom changes from one SPaT to the next, so forecasts are cached.
    """

    phases: tuple[Phase, ...]
    """The phase last heard, and those announced to follow it."""
    present_end: TimeSpan
    green: Lengths
    wait: Lengths
    amber_s: float


def forecast(history: PhaseHistory, listed: Sequence[Phase], now_s: float) -> tuple[Window, ...]:
    """Return a signal's coming greens. `listed` are the phases announced to follow the one last heard."""
    green, wait = history.green or _UNKNOWN_GREEN, history.wait or _UNKNOWN_WAIT
    end = _present_end(history, green, wait)
    basis = _ForecastBasis((history.phase, *listed), end, green, wait, history.amber_s)
    kept = _windows_by(basis, math.ceil(now_s / _KEPT_S) * _KEPT_S)
    windows = [window for window in kept if window.end.latest_s > now_s][:_MOST_WINDOWS]
    while len(windows) > 1 and windows[-1].start.earliest_s > now_s + _REACH_S:
        windows.pop()
    return tuple(windows)


@lru_cache(maxsize=256)
def _windows_by(basis: _ForecastBasis, by_s: float) -> tuple[Window, ...]:
    """Return enough greens for any forecast up to that time."""
    windows, coming = [], 0
    for window in _greens(*basis):
        is_enough = coming >= _MOST_WINDOWS or window.start.earliest_s > by_s + _REACH_S
        if (coming and is_enough) or window.end.latest_s - window.end.earliest_s > _USELESS_SPREAD_S:
            break
        windows.append(window)
        coming += window.end.latest_s > by_s
    return tuple(windows)


def _greens(
    phases: Sequence[Phase], end: TimeSpan, green: Lengths, wait: Lengths, amber_s: float
) -> Iterator[Window]:
    colour, start, doubt_s = phases[0].colour, _ALREADY, 0.0
    for place, (phase, after) in enumerate(zip_longest(phases, phases[1:])):
        if place:
            if (announced := _announced(phase)) is None or announced.earliest_s < end.earliest_s:
                break
            start = start if colour is phase.colour else end
            colour, doubt_s, end = phase.colour, end.latest_s - end.earliest_s, announced
        if colour is Colour.GREEN and (after is None or after.colour is not Colour.GREEN):
            yield _window(start, end, phase, doubt_s)
    if colour is Colour.AMBER:
        end = TimeSpan(end.earliest_s - amber_s, end.latest_s - amber_s)
    start = end if colour is Colour.RED else end.after(wait)
    while True:
        end = start.after(green)
        yield Window(start, end, end.earliest_s if end.is_sure else math.inf)
        start = end.after(wait)


def _window(start: TimeSpan, end: TimeSpan, phase: Phase, doubt_s: float) -> Window:
    """Make the window of an announced green. `doubt_s` is the part of its spread that its start causes."""
    if phase.min_end_s is None or phase.max_end_s is None:
        return Window(start, end, math.inf)
    if phase.likely_end_s is None:
        end = TimeSpan(end.earliest_s, min(end.latest_s, end.earliest_s + doubt_s + _GAP_OUT_S))
    return Window(start, end, math.inf if doubt_s > _SURE_WITHIN_S else phase.max_end_s)


def _announced(phase: Phase) -> TimeSpan | None:
    colour, min_end_s, max_end_s, likely_s = phase
    if colour is Colour.UNKNOWN or min_end_s is None or max_end_s is None or max_end_s < min_end_s:
        return None
    if likely_s is None or not min_end_s <= likely_s <= max_end_s:
        return TimeSpan(min_end_s, max_end_s)
    return TimeSpan((min_end_s + likely_s) / 2, (likely_s + max_end_s) / 2)


def _present_end(history: PhaseHistory, green: Lengths, wait: Lengths) -> TimeSpan:
    """Estimate the end of the present phase.

    An announced end is widened by how far this signal has missed its announcements. Without one, the lengths
    of earlier phases are used.
    """
    phase, now_s = history.phase, history.heard_s
    if (announced := _announced(phase)) is not None:
        # A green that ends late or a red that ends early does no harm.
        astray_s = history.astray_s[phase.colour] / 2
        return TimeSpan(
            max(now_s, announced.earliest_s - astray_s), max(now_s, announced.latest_s + astray_s)
        )
    floor_s = now_s if phase.min_end_s is None else max(now_s, phase.min_end_s)
    if phase.likely_end_s is not None:
        return TimeSpan(
            (floor_s + phase.likely_end_s) / 2, phase.likely_end_s + (phase.likely_end_s - floor_s) / 2
        )
    amber = Lengths(history.amber_s, history.amber_s, 0)
    lengths = {Colour.GREEN: green, Colour.AMBER: amber, Colour.RED: wait}[phase.colour]
    if (began_s := history.began_s) is None:
        expected = TimeSpan(now_s, now_s + lengths.most_s)
    else:
        expected = TimeSpan(began_s, began_s).after(lengths)
    latest_s = expected.latest_s if expected.latest_s > floor_s else floor_s + _OVERDUE_S
    return TimeSpan(max(floor_s, expected.earliest_s), min(latest_s, phase.max_end_s or math.inf))


def _exact_end_s(phase: Phase) -> float | None:
    return phase.min_end_s if phase.min_end_s == phase.max_end_s else None


def _possible(phase: Phase, t_s: float) -> Phase:
    """Return a phase without the times that cannot be true at `t_s`.

    A phase that shows has not ended. A latest end that is past, or before the earliest end, is dropped.
    """
    colour, min_end_s, max_end_s, likely_s = phase
    floor_s = max(t_s - _SLACK_S, -math.inf if min_end_s is None else min_end_s)
    max_end_s = None if max_end_s is None or max_end_s < floor_s else max_end_s
    is_likely = likely_s is not None and floor_s <= likely_s <= (math.inf if max_end_s is None else max_end_s)
    return Phase(colour, None if min_end_s is None else floor_s, max_end_s, likely_s if is_likely else None)


def _goes_on(seen: _SeenPhase, t_s: float, phase: Phase) -> bool:
    promised_s = seen.last_s if seen.last.min_end_s is None else seen.last.min_end_s
    return phase.colour is seen.last.colour and t_s - promised_s < _SHORTEST_CYCLE_S / 2


def _as_told(signal: RememberedSignal, t_s: float) -> KnownSignal:
    def moment_s(end_s: float | None) -> float | None:
        return end_s if end_s is not None and abs(end_s - t_s) < _LONGEST_S else None

    def lengths(known: Lengths | None) -> Lengths | None:
        return known if known and known.most_s < _LONGEST_S else None

    history = signal.history
    colour, min_end_s, max_end_s, _ = history.phase
    phase = Phase(colour, moment_s(min_end_s), moment_s(max_end_s))
    return KnownSignal(
        signal.intersection_id,
        signal.signal_group,
        signal.at_m,
        history.heard_s,
        phase,
        lengths(history.green),
        lengths(history.wait),
    )
