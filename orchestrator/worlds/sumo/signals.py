"""The signals of a SUMO run.

In a user's network SUMO switches them, and we work out what their programs allow SPaT to announce. In a
generated network the scenario's signals run, and SUMO shows their colours.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from itertools import groupby, zip_longest
from typing import Protocol

from orchestrator.signals.programs import Outline, SignalProgram, SignalSource, announced
from orchestrator.worlds.sumo.messages import (
    LightProgram,
    LightState,
    ProgramSwitch,
    Scene,
    SignalLine,
    Stage,
)
from v2x.messages import Colour, Phase

TURN_ON_RED = "s"
"""The state at which a car must stop, and may then turn."""
# The rest is red, and so is that.
_COLOURS = {
    **dict.fromkeys("Gg", Colour.GREEN),
    **dict.fromkeys("Oo", Colour.GREEN),  # switched off: cars pass, and give way as the signs say
    **dict.fromkeys("Yy", Colour.AMBER),
}
_LASTING_S, _RENEWED_S = 1500.0, 100.0
"""A colour that never ends is announced to last this long, near SPaT's limit, and is renewed this often."""
_SLACK_S = 0.002
_CHANGE_OVER_CYCLES = 4
"""A gradual change of program waits for up to a cycle, and then stretches or cuts the next few."""

_STATES = {Colour.GREEN: "G", Colour.AMBER: "y"}
_ALL_RED_S, _CROSS_AMBER_S, _LEAST_CROSS_GREEN_S = 2.0, 3.0, 1.0


class SumoSignal:
    """A `SignalSource` that follows one of SUMO's signals. The world updates it at every step."""

    detector_m = None

    def __init__(
        self,
        programs: Sequence[LightProgram],
        horizon_s: float,
        step_s: float,
        switches: Sequence[ProgramSwitch] = (),
    ) -> None:
        self._programs, self._switches = {program.name: program for program in programs}, switches
        cycle_s = max(sum(stage.most_s for stage in program.stages) for program in programs)
        self._change_over_s = _CHANGE_OVER_CYCLES * cycle_s
        self._horizon_s, self._step_s = horizon_s, step_s
        self._t_s, self._program = 0.0, ""
        self._seen: object = None
        self._phases: tuple[Phase, ...] = (Phase(Colour.UNKNOWN, None, None),)
        self._promised: list[Phase] = []
        """From the present phase on, the narrowest bounds that each was ever announced with."""
        self.broken_bounds = 0
        """How often a colour ended outside what had been announced."""
        self.cut_to_red_s: list[float] = []
        """When a change of program turned it red with no warning."""

    @property
    def colour(self) -> Colour:
        return self._phases[0].colour

    def advance(self, t_s: float, car_on_detector: bool) -> None:
        """Do nothing: SUMO switches the signal, and has its own detectors."""

    def phases(self) -> tuple[Phase, ...]:
        return self._phases

    def update(self, light: LightState, t_s: float, start_s: float) -> None:
        """Take what SUMO shows now. `start_s` is SUMO's time at the run's time zero."""
        self._t_s = t_s
        if is_broken := self._breaks_bounds(_colour_of(light.state)):
            self.broken_bounds += 1
            self._promised = []
        change_s = self._next_change_s(start_s)
        is_new_red = _colour_of(light.state) is Colour.RED and self.colour in (Colour.GREEN, Colour.AMBER)
        if is_new_red and light.program != self._program:
            self.cut_to_red_s.append(t_s)
        self._program = light.program
        seen = light.state, light.program, light.stage, light.next_switch_s, change_s, t_s // _RENEWED_S
        if is_broken or seen != self._seen:
            self._seen, self._phases = seen, self._announce(light, start_s, change_s)
            self._promised = [_narrowest(*both) for both in zip_longest(self._promised, self._phases)]

    def _breaks_bounds(self, colour: Colour) -> bool:
        """Check the colour against all that was announced, and forget a phase that has ended."""
        if not self._promised:
            return False
        told, min_end_s, max_end_s, _ = self._promised[0]
        if colour is told:
            return max_end_s is not None and self._t_s > max_end_s + _SLACK_S
        del self._promised[0]
        is_early = min_end_s is not None and self._t_s < min_end_s - _SLACK_S
        return is_early or any(phase.colour is not colour for phase in self._promised[:1])

    def _next_change_s(self, start_s: float) -> float:
        """Return when the program next changes. That is in the past while a change is under way."""
        times_s = [math.inf]
        for sumos_s, period_s, is_gradual in self._switches:
            at_s = sumos_s - start_s
            over_s = self._t_s - self._step_s - is_gradual * self._change_over_s
            if period_s > 0:
                at_s += math.ceil((over_s - at_s) / period_s) * period_s
            if at_s >= over_s:
                times_s.append(self._at_step_s(at_s))
        return min(times_s)

    def _announce(self, light: LightState, start_s: float, change_s: float) -> tuple[Phase, ...]:
        colour, program = _colour_of(light.state), self._programs.get(light.program)
        is_known = program is not None and program.keeps_to_stages and light.stage < len(program.stages)
        if program is None or not is_known or change_s < self._t_s + _SLACK_S:
            return (Phase(colour, None, None),)
        stage = program.stages[light.stage]._replace(state=light.state)
        # SUMO looks at an actuated stage again at its next switch, so it cannot end before.
        min_end_s = max_end_s = light.next_switch_s - start_s
        if stage.most_s > stage.least_s:
            max_end_s = max(min_end_s, light.began_s - start_s + stage.most_s)
        coming = self._coming(program.stages, stage, min_end_s, math.inf if stage.may_overrun else max_end_s)
        phases = announced(_until(change_s, coming), self._t_s, self._horizon_s)
        return phases or (Phase(colour, self._lasting_s(min(min_end_s, change_s)), None),)

    def _coming(
        self, stages: Sequence[Stage], stage: Stage, min_end_s: float, max_end_s: float
    ) -> Iterator[Phase]:
        """Yield the present phase and the coming ones.

        Stages of one colour make one phase. Where the program has a choice, only the earliest end is known.
        """
        colour, alike = _colour_of(stage.state), 0
        while stage.following is not None and alike <= len(stages):
            stage, alike = stages[stage.following], alike + 1
            if _colour_of(stage.state) is not colour:
                yield Phase(colour, self._at_step_s(min_end_s), None if max_end_s == math.inf else max_end_s)
                colour, alike = _colour_of(stage.state), 0
            min_end_s += stage.least_s
            max_end_s += math.inf if stage.may_overrun else stage.most_s
        yield Phase(colour, self._lasting_s(min_end_s if stage.following is None else math.inf), None)

    def _lasting_s(self, min_end_s: float) -> float:
        return self._at_step_s(min(min_end_s, self._t_s // _RENEWED_S * _RENEWED_S + _LASTING_S))

    def _at_step_s(self, due_s: float) -> float:
        """Round a time down to a step. SUMO switches at the start of the step in which it is due."""
        return round((due_s + 1e-6) // self._step_s * self._step_s, 6)


class SumoProgram:
    """A `SignalProgram` for one of the signals of a user's network."""

    notes = ()

    def __init__(self, line: SignalLine, horizon_s: float, step_s: float) -> None:
        self._line, self._horizon_s, self._step_s = line, horizon_s, step_s
        cycles = [
            _colour_spans(each.stages) for each in (line.programs if line.switches else line.programs[:1])
        ]
        greens_s = [least_s for spans in cycles for colour, least_s, _ in spans if colour is Colour.GREEN]
        wait_s = max(
            sum(most_s for colour, _, most_s in each if colour is not Colour.GREEN) for each in cycles
        )
        ambers_s = [
            least_s if colour is Colour.AMBER else 0.0
            for spans in cycles
            for (colour, least_s, _), (after, *_) in zip(spans, [*spans[1:], spans[0]], strict=True)
            if after is Colour.RED and colour is not Colour.RED
        ]
        turns_on_red = any(stage.state == TURN_ON_RED for each in line.programs for stage in each.stages)
        self.ever_opens = bool(greens_s) or turns_on_red
        self.outline = Outline(
            0.0, max(1.0, min(greens_s, default=0)), wait_s, min(ambers_s, default=math.inf)
        )

    def start(self) -> SumoSignal:
        return SumoSignal(self._line.programs, self._horizon_s, self._step_s, self._line.switches)


def _colour_of(state: str) -> Colour:
    return _COLOURS.get(state, Colour.RED)


def colour_name(state: str) -> str:
    """Name what a state asks of a car. Links whose states have the same names are one signal to the fleet."""
    return state if state == TURN_ON_RED else _colour_of(state).name.lower()


def _until(change_s: float, coming: Iterator[Phase]) -> Iterator[Phase]:
    """Stop at the first phase that a change of program may cut short or prolong."""
    for phase in coming:
        if change_s < math.inf and (phase.max_end_s is None or phase.max_end_s > change_s - _SLACK_S):
            yield Phase(phase.colour, min(change_s, phase.min_end_s or 0.0), None)
            return
        yield phase


def _narrowest(before: Phase | None, now: Phase | None) -> Phase:
    """Combine two announcements of one phase into the narrowest bounds."""
    told = [phase for phase in (before, now) if phase is not None]
    return Phase(
        told[0].colour,
        max((phase.min_end_s for phase in told if phase.min_end_s is not None), default=None),
        min((phase.max_end_s for phase in told if phase.max_end_s is not None), default=None),
    )


def _colour_spans(stages: Sequence[Stage]) -> list[tuple[Colour, float, float]]:
    """Return each colour of one cycle, with its shortest and longest duration."""
    colours = [_colour_of(stage.state) for stage in stages]
    first = next((number for number, colour in enumerate(colours) if colour is not colours[number - 1]), 0)
    groups = groupby((*stages[first:], *stages[:first]), key=lambda stage: _colour_of(stage.state))
    alike = [(colour, list(group)) for colour, group in groups]
    return [
        (colour, sum(stage.least_s for stage in group), sum(stage.most_s for stage in group))
        for colour, group in alike
    ]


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

    def __init__(self, programs: Sequence[SignalProgram], signal_of_line: Mapping[int, int]) -> None:
        self.signals = [source for each in programs if isinstance(source := each.start(), SumoSignal)]
        self._lines = {signal: line for line, signal in signal_of_line.items()}

    def update(self, scene: Scene, t_s: float, start_s: float) -> None:
        for number, signal in enumerate(self.signals):
            signal.update(scene.lights[self._lines[number]], t_s, start_s)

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
