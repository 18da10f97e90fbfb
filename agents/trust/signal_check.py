"""A roadside unit's SPaT against its own promises, and against the camera."""

from collections.abc import Sequence
from dataclasses import dataclass

from agents.control.signal_watch import SAME_LINE_M
from agents.driver import Ego
from agents.onboard import Car
from agents.timers import Periodic
from agents.trust.detector import STRIKES
from v2x.messages import Colour, Phase, Spat

OTHER_COLOUR = "the camera sees another colour"
BROKEN_PROMISE = "its timing breaks its own promise"

_SLACK_S = 0.15
"""A tick, and half of the tenth of a second in which SPaT counts."""
_LOOK_EVERY_S = 0.5


@dataclass(slots=True)
class _Promise:
    spat: Spat
    """The last that passed, which is the one that the car goes by."""
    misses: int = 0


class SignalCheck:
    def __init__(self, car: Car) -> None:
        self._radio, self._clock_s = car.radio, car.tolerances.own_time_s
        self._promises: dict[int, dict[int, _Promise]] = {}
        """By intersection and sender."""
        self._looking = Periodic(_LOOK_EVERY_S)
        self._colours: list[Colour] = []

    def sense(self, ego: Ego) -> dict[int, str]:
        """The camera does not err, and an amber leaves no time to wait for more evidence."""
        colours = [sight.colour for sight in ego.signals]
        has_changed, self._colours = colours != self._colours, colours
        if not colours or not (self._looking.due(ego.t_s) or has_changed):
            return {}
        return {
            sender: OTHER_COLOUR
            for distance_m, line in self._radio.lines_ahead(ego.s_m)[: len(colours)]
            for sight in ego.signals
            if abs(sight.distance_m - distance_m) < SAME_LINE_M / 2
            for sender, promise in self._promises.get(line.intersection_id, {}).items()
            if _rules_out(
                promise.spat.groups.get(line.signal_group, ()),
                sight.colour,
                ego.t_s,
                _SLACK_S + self._clock_s,
            )
        }

    def check(self, spat: Spat) -> str | None:
        promise = self._promises.setdefault(spat.intersection_id, {}).setdefault(
            spat.station_id, _Promise(spat)
        )
        is_broken = any(
            _breaks(promise.spat.groups.get(group, ()), phases[0], spat.generated_s)
            for group, phases in spat.groups.items()
            if phases
        )
        promise.misses = promise.misses + 1 if is_broken else 0
        if not is_broken or promise.misses >= STRIKES:
            promise.spat = spat
        return BROKEN_PROMISE if is_broken else None


def _breaks(promised: Sequence[Phase], now: Phase, t_s: float) -> bool:
    """Real controllers move their ends about. Only a colour out of turn counts, or a red that is put off."""
    if _rules_out(promised, now.colour, t_s, _SLACK_S):
        return True
    ends_s = (phase.max_end_s for phase in promised if phase.colour is Colour.AMBER)
    red_s = next((end_s for end_s in ends_s if end_s is None or end_s > t_s), None)
    is_timed_amber = now.colour is Colour.AMBER and red_s is not None and now.min_end_s is not None
    return is_timed_amber and (now.min_end_s or 0.0) > (red_s or 0.0) + _SLACK_S


def _rules_out(phases: Sequence[Phase], colour: Colour, t_s: float, slack_s: float) -> bool:
    """Whether they make sure of another colour at that time."""
    for phase in phases:
        if phase.min_end_s is not None and t_s < phase.min_end_s - slack_s:
            return phase.colour is not colour and Colour.UNKNOWN not in (phase.colour, colour)
        if phase.min_end_s is None or phase.max_end_s is None:
            return False
        if t_s < max(phase.min_end_s, phase.max_end_s) + slack_s:
            return False
    return False
