"""Who switches the traffic lights: SUMO in a user's network, and the scenario in a generated one."""

import math
from collections.abc import Sequence
from typing import Protocol

from orchestrator.signals.programs import Outline, SignalProgram, SignalSource
from orchestrator.worlds.sumo.messages import Scene
from orchestrator.worlds.sumo.signals import SumoSignal
from v2x.messages import Colour, Phase

_STATES = {Colour.GREEN: "G", Colour.AMBER: "y"}
_ALL_RED_S, _CROSS_AMBER_S, _LEAST_CROSS_GREEN_S = 2.0, 3.0, 1.0


class Lights(Protocol):
    """Connects the run's signals with SUMO's traffic lights."""

    signals: Sequence[SignalSource]

    def states(self, t_s: float) -> list[tuple[str, str]]:
        """Return what SUMO is to show in the step that begins at `t_s`. That is negative in the warm-up."""
        return []

    def update(self, scene: Scene, t_s: float, start_s: float) -> None:
        """Take the scene after a step. `start_s` is SUMO's time at the run's time zero."""

    def warnings(self) -> list[str]:
        return []


class NetworkLights(Lights):
    """SUMO runs the programs of the user's network, and our signals follow."""

    signals: Sequence[SumoSignal]

    def __init__(self, programs: Sequence[SignalProgram]) -> None:
        self.signals = [source for each in programs if isinstance(source := each.start(), SumoSignal)]

    def update(self, scene: Scene, t_s: float, start_s: float) -> None:
        # Stop lines behind the fleet's start are none of the run's signals.
        for signal, light in zip(
            self.signals, scene.lights[len(scene.lights) - len(self.signals) :], strict=True
        ):
            signal.update(light, t_s, start_s)

    def warnings(self) -> list[str]:
        return [
            f"SUMO switched signal {number} outside the times that its program had let SPaT announce. "
            "Its program has a rule that platoonlab does not know."
            for number, signal in enumerate(self.signals)
            if signal.broken_bounds
        ] + [
            f"At {signal.cut_to_red_s[0]:g} s a change of program turned signal {number} red without a whole "
            "amber, so a car near it could not stop. Move the wautSwitch, or give it a procedure such as GSP."
            for number, signal in enumerate(self.signals)
            if signal.cut_to_red_s
        ]


class _SignalInTraffic:
    """One of the scenario's signals, whose detector also senses SUMO's cars."""

    def __init__(self, source: SignalSource) -> None:
        self._source, self.detector_m = source, source.detector_m
        self.nearest_m = math.inf
        self.cross_state = "r"
        self.red_since_s: float | None = None

    @property
    def colour(self) -> Colour:
        return self._source.colour

    def advance(self, t_s: float, car_on_detector: bool) -> None:
        self._source.advance(t_s, car_on_detector or self.nearest_m <= (self.detector_m or 0.0))

    def phases(self) -> tuple[Phase, ...]:
        return self._source.phases()


class ScenarioLights(Lights):
    """The scenario's signals run, and SUMO shows their colours.

    A cross street has green within the announced red of the road, less the time for amber and all-red.
    """

    signals: Sequence[_SignalInTraffic]

    def __init__(self, programs: Sequence[SignalProgram], order: Sequence[int]) -> None:
        """`order` has the signals' numbers as the road meets them."""
        self._outlines, self._order = [program.outline for program in programs], order
        self.signals = [_SignalInTraffic(program.start()) for program in programs]

    def states(self, t_s: float) -> list[tuple[str, str]]:
        return [self._states(self.signals[number], self._outlines[number], t_s) for number in self._order]

    def update(self, scene: Scene, t_s: float, start_s: float) -> None:
        for number, light in zip(self._order, scene.lights, strict=True):
            self.signals[number].nearest_m = light.nearest_m

    def _states(self, signal: _SignalInTraffic, outline: Outline, t_s: float) -> tuple[str, str]:
        phase = _before_the_run(outline, t_s) if t_s < 0 else signal.phases()[0]
        colour = phase.colour if t_s < 0 else signal.colour
        if colour is not Colour.RED or phase.colour is not Colour.RED:
            signal.red_since_s, signal.cross_state = None, "r"
            return _STATES.get(colour, "r"), "r"
        signal.red_since_s = t_s if signal.red_since_s is None else signal.red_since_s
        left_s = (phase.min_end_s or 0.0) - t_s - _ALL_RED_S
        if signal.cross_state != "r":
            signal.cross_state = "r" if left_s <= 0 else "y" if left_s <= _CROSS_AMBER_S else "G"
        elif t_s >= signal.red_since_s + _ALL_RED_S and left_s > _CROSS_AMBER_S + _LEAST_CROSS_GREEN_S:
            signal.cross_state = "G"
        return "r", signal.cross_state


def _before_the_run(outline: Outline, t_s: float) -> Phase:
    """Return a signal's phase in the warm-up: that of a fixed cycle which leads up to time zero."""
    amber_s = min(outline.least_amber_s, outline.longest_wait_s)
    green_s, red_s = outline.least_green_s, outline.longest_wait_s - amber_s
    within_s = (t_s - min(outline.first_green_s, red_s)) % (green_s + amber_s + red_s)
    ends_s = {Colour.GREEN: green_s, Colour.AMBER: green_s + amber_s}
    colour = next((colour for colour, end_s in ends_s.items() if within_s < end_s), Colour.RED)
    end_s = t_s - within_s + ends_s.get(colour, green_s + amber_s + red_s)
    return Phase(colour, end_s, end_s)
