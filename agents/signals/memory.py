"""All the signals that a car knows of: from their SPaT, from its camera, and from other cars' PAMs."""

import math
from collections.abc import Container
from dataclasses import dataclass, field

from agents.control.signal_watch import SAME_LINE_M
from agents.driver import Ego
from agents.onboard import Car
from agents.radio.receiver import SignalAhead
from agents.signals.forecast import Window, forecast
from agents.signals.history import History
from v2x.messages import MAX_KNOWN_SIGNALS, KnownSignal, Lengths, MessageType, Phase

_SPAT_RULES_S = 1.5
"""The camera counts only while SPaT is silent. The two may disagree, and would then seem to be changes."""
_WORTH_TELLING_S = 600.0
_LONGEST_S = 1800.0


@dataclass
class Signal:
    intersection_id: int
    signal_group: int
    at_m: float
    """Within the lap."""
    history: History = field(default_factory=History)
    listed: tuple[Phase, ...] = ()
    """The phases announced to follow the one last heard."""
    spat_s: float = -math.inf
    has_map: bool = False
    sender: int | None = None
    """Of its last SPaT."""

    def windows(self, now_s: float) -> tuple[Window, ...]:
        """Empty where nothing useful is known."""
        return forecast(self.history, self.listed, now_s) if self.history.heard_s > -math.inf else ()

    def is_foretold(self, now_s: float) -> bool:
        return bool(self.listed) and (self.listed[-1].min_end_s or -math.inf) > now_s


class SignalMemory:
    def __init__(self, car: Car) -> None:
        self._car = car
        self._spat_rules_s = car.settings.messages.timeout_s(_SPAT_RULES_S, MessageType.SPAT)
        self._signals: dict[int, Signal] = {}
        self._told_s: dict[int, float] = {}
        self.must_learn = False
        """Some signal has given its present phase alone, so all are listened to, and not only the next."""

    def hear(self, ego: Ego, heard: list[SignalAhead]) -> None:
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
        for pam in self._car.radio.pams():
            if pam.signals and pam.generated_s > self._told_s.get(pam.station_id, -math.inf):
                self._told_s[pam.station_id] = pam.generated_s
                for known in pam.signals:
                    self._take(known, pam.generated_s)

    def forget_told_by(self, senders: Container[int]) -> bool:
        """All but the place of each signal whose timing came from them. Tells whether there was any."""
        belied = [signal for signal in self._signals.values() if signal.sender in senders]
        for signal in belied:
            signal.history, signal.listed, signal.spat_s, signal.sender = History(), (), -math.inf, None
        return bool(belied)

    def ahead(self, s_m: float) -> list[tuple[float, Signal]]:
        """Within a lap, with their distances, nearest first."""
        places = ((self._car.route.ahead_m(s_m, signal.at_m), signal) for signal in self._signals.values())
        return sorted((place for place in places if place[0] >= 0), key=lambda place: place[0])

    def worth_telling(self, ego: Ego) -> tuple[KnownSignal, ...]:
        """The nearest of those that list no future phases."""
        signals = [
            signal
            for signal in self._signals.values()
            if not signal.listed and ego.t_s - signal.history.heard_s < _WORTH_TELLING_S
        ]
        signals.sort(key=lambda signal: abs(self._car.route.separation_m(ego.s_m, signal.at_m)))
        return tuple(_as_told(signal, ego.t_s) for signal in signals[:MAX_KNOWN_SIGNALS])

    def _signal(self, intersection_id: int, signal_group: int) -> Signal:
        if (signal := self._signals.get(intersection_id)) is None or signal.signal_group != signal_group:
            signal = self._signals[intersection_id] = Signal(intersection_id, signal_group, 0.0)
        return signal

    def _observe(self, signal: Signal, t_s: float, phase: Phase, listed: tuple[Phase, ...] = ()) -> None:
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


def _as_told(signal: Signal, t_s: float) -> KnownSignal:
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
