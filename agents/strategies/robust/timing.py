"""The stop lines ahead and their timing, kept through any outage."""

from collections import deque
from itertools import zip_longest

from agents.car import Car
from agents.control import SAME_LINE_M
from agents.receiver import MOST_CONFIRMATIONS, SignalAhead
from agents.signals import SignalMemory
from agents.strategies.robust.legs import Gate
from agents.timers import Periodic
from agents.types import Ego
from v2x.messages import Colour, Spat

_REFRESH_S = 0.5
_MOST_SIGNALS = 3


class SignalTiming:
    def __init__(self, car: Car) -> None:
        self._receiver, self._believes_red = car.radio, car.settings.robust.trust.announced_red
        self._refresh = Periodic(_REFRESH_S)
        self._told: list[tuple[float, SignalAhead]] = []
        """The signals whose MAP is confirmed, each with its line on this car's odometer."""
        self._spats: dict[int, deque[Spat]] = {}
        """The last few of each intersection."""
        self.memory = SignalMemory(car)
        self.gates: list[Gate] = []
        """Nearest first. One whose timing is not known has no windows."""

    def update(self, ego: Ego, leads: bool) -> None:
        """A follower attends only to the next signal, to any other in sight, and to those it must learn."""
        distrusted = self._receiver.distrusted
        is_belied = distrusted and self.memory.forget_told_by(distrusted)
        if self._refresh.due(ego.t_s) or is_belied or (self.gates and self.gates[0].line_m < ego.s_m):
            count = max(_MOST_SIGNALS if leads else 1, len(ego.signals))
            heard = self._receiver.signals_ahead(ego.s_m, None if self.memory.must_learn else count)
            self._keep(ego, heard)
            self.memory.hear(ego, heard)
            self.gates = [
                Gate(signal.intersection_id, ego.s_m + distance_m, signal.windows(ego.t_s))
                for distance_m, signal in self.memory.ahead(ego.s_m)[:count]
            ]

    def gate_at(self, line_m: float) -> Gate | None:
        """The gate of a line that the camera sees, if its place was heard."""
        for gate in self.gates:
            if abs(gate.line_m - line_m) < SAME_LINE_M / 2:
                return gate
        return None

    def reds_from_s(self, line_m: float, t_s: float) -> list[float | None]:
        """When red comes, by each of the SPaTs that must confirm it. None for one that is missing or silent.

        This is the signal's own word alone: nothing that was learnt is relied on for safety.
        """
        needed = self._receiver.confirmations
        for at_m, signal in self._told:
            if abs(at_m - line_m) < SAME_LINE_M / 2:
                spats = list(self._spats[signal.intersection_id])[-needed:]
                reds_s = [red_from_s(spat, signal.signal_group, t_s) for spat in spats]
                return reds_s if len(reds_s) == needed else [*reds_s, None]
        return [None]

    def _keep(self, ego: Ego, heard: list[SignalAhead]) -> None:
        self._told = []
        for signal in heard if self._believes_red else ():
            spats = self._spats.setdefault(signal.intersection_id, deque(maxlen=MOST_CONFIRMATIONS))
            if signal.spat is None or any(spat.station_id in self._receiver.distrusted for spat in spats):
                spats.clear()
            if signal.spat and not (spats and spats[-1].generated_s >= signal.spat.generated_s):
                spats.append(signal.spat)
            if self._receiver.is_map_confirmed(signal.intersection_id):
                self._told.append((ego.s_m + signal.distance_m, signal))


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
