"""A signal that SUMO runs: its colour, and what its program allows to be announced."""

import math
from collections.abc import Iterator, Sequence
from itertools import groupby

from orchestrator.signals.interface import Outline, announced
from orchestrator.sumo_client.records import Lamp, Program, Stage, StopLine
from v2x.messages import Colour, Phase

_COLOURS = {
    **dict.fromkeys("Ggs", Colour.GREEN),
    **dict.fromkeys("Oo", Colour.GREEN),  # switched off: cars pass, and give way as the signs say
    **dict.fromkeys("Yy", Colour.AMBER),
}
_LASTING_S, _RENEWED_S = 1500.0, 100.0
"""A colour that no stage ends is announced to last at least so long, which is as far as SPaT can count."""
_SLACK_S = 0.002


def colour_of(state: str) -> Colour:
    return _COLOURS.get(state, Colour.RED)


class SumoSignal:
    """The world tells it at every step what SUMO shows."""

    detector_m = None

    def __init__(self, programs: Sequence[Program], horizon_s: float, step_s: float) -> None:
        self._programs = {program.name: program for program in programs}
        self._horizon_s, self._step_s = horizon_s, step_s
        self._t_s = 0.0
        self._heard: object = None
        self._phases: tuple[Phase, ...] = (Phase(Colour.UNKNOWN, None, None),)
        self.broken_bounds = 0
        """How often a colour ended outside what had been announced."""

    @property
    def colour(self) -> Colour:
        return self._phases[0].colour

    def advance(self, t_s: float, car_on_detector: bool) -> None:
        """SUMO has its own detectors."""

    def phases(self) -> tuple[Phase, ...]:
        return self._phases

    def hear(self, lamp: Lamp, t_s: float, start_s: float) -> None:
        """`start_s` is SUMO's time at the run's time zero."""
        self._t_s = t_s
        is_broken = self._breaks_bounds(colour_of(lamp.state))
        self.broken_bounds += is_broken
        heard = lamp.state, lamp.program, lamp.stage, lamp.next_switch_s, t_s // _RENEWED_S
        if is_broken or heard != self._heard:
            self._heard, self._phases = heard, self._announce(lamp, start_s)

    def _breaks_bounds(self, colour: Colour) -> bool:
        told, min_end_s, max_end_s, _ = self._phases[0]
        if colour is told:
            return max_end_s is not None and self._t_s > max_end_s + _SLACK_S
        return min_end_s is not None and self._t_s < min_end_s - self._step_s - _SLACK_S

    def _announce(self, lamp: Lamp, start_s: float) -> tuple[Phase, ...]:
        colour, program = colour_of(lamp.state), self._programs.get(lamp.program)
        if program is None or not program.keeps_to_stages or lamp.stage >= len(program.stages):
            return (Phase(colour, None, None),)
        stage = program.stages[lamp.stage]._replace(state=lamp.state)
        # SUMO looks at an actuated stage again at its next switch, so it cannot end before.
        min_end_s = max_end_s = lamp.next_switch_s - start_s
        if stage.most_s > stage.least_s:
            max_end_s = max(min_end_s, lamp.began_s - start_s + stage.most_s)
        phases = announced(
            self._coming(program.stages, stage, min_end_s, max_end_s), self._t_s, self._horizon_s
        )
        return phases or (Phase(colour, self._lasting_s(min_end_s), None),)

    def _coming(
        self, stages: Sequence[Stage], stage: Stage, min_end_s: float, max_end_s: float
    ) -> Iterator[Phase]:
        """Stages of one colour are one phase. Where the program has a choice, only a least time is known."""
        colour, alike = colour_of(stage.state), 0
        while stage.following is not None and alike <= len(stages):
            stage, alike = stages[stage.following], alike + 1
            if colour_of(stage.state) is not colour:
                yield Phase(colour, min_end_s, max_end_s)
                colour, alike = colour_of(stage.state), 0
            min_end_s, max_end_s = min_end_s + stage.least_s, max_end_s + stage.most_s
        yield Phase(colour, self._lasting_s(min_end_s if stage.following is None else math.inf), None)

    def _lasting_s(self, min_end_s: float) -> float:
        return min(min_end_s, self._t_s // _RENEWED_S * _RENEWED_S + _LASTING_S)


class SumoProgram:
    notes = ()

    def __init__(self, line: StopLine, horizon_s: float, step_s: float) -> None:
        self._line, self._horizon_s, self._step_s = line, horizon_s, step_s
        spells = _spells(line.programs[0].stages)
        greens_s = [least_s for colour, least_s, _ in spells if colour is Colour.GREEN]
        wait_s = sum(most_s for colour, _, most_s in spells if colour is not Colour.GREEN)
        ambers_s = [
            least_s if colour is Colour.AMBER else 0.0
            for (colour, least_s, _), (after, *_) in zip(spells, [*spells[1:], spells[0]], strict=True)
            if after is Colour.RED and colour is not Colour.RED
        ]
        self.has_green = bool(greens_s)
        self.outline = Outline(
            0.0, max(1.0, min(greens_s, default=0)), wait_s, min(ambers_s, default=math.inf)
        )

    def start(self) -> SumoSignal:
        return SumoSignal(self._line.programs, self._horizon_s, self._step_s)


def _spells(stages: Sequence[Stage]) -> list[tuple[Colour, float, float]]:
    """Each colour of one cycle, with the least and the most that it lasts."""
    colours = [colour_of(stage.state) for stage in stages]
    first = next((number for number, colour in enumerate(colours) if colour is not colours[number - 1]), 0)
    groups = groupby((*stages[first:], *stages[:first]), key=lambda stage: colour_of(stage.state))
    alike = [(colour, list(group)) for colour, group in groups]
    return [
        (colour, sum(stage.least_s for stage in group), sum(stage.most_s for stage in group))
        for colour, group in alike
    ]
