"""The truth and the record around some moments, read in one pass over each file."""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from orchestrator.record import folder as names
from orchestrator.record.knowledge.block_file import cure
from orchestrator.record.knowledge.frames import Frames
from orchestrator.record.knowledge.reading import Knowledge
from platoonbase.errors import InputError
from platoonlab.explaining.facts import Step
from platoonlab.explaining.hearing import Source, news_by
from platoonlab.explaining.road import Road
from v2x.messages import MessageType

LOOK_BACK_S = 10.0


class Occasion(NamedTuple):
    """What is to be explained."""

    kind: str
    """`collision`, `red_violation`, `fallback`, or `moment` for a time that was asked for."""
    tick: int
    vehicle: int
    signal: int | None = None
    impact_mps: float | None = None
    stranger: str | None = None
    """The car that was hit, if it is none of ours."""


class Evidence:
    def __init__(self, knowledge: Knowledge, occasions: Sequence[Occasion]) -> None:
        run = knowledge.run
        self.knowledge, self.road = knowledge, Road(run)
        ticks = sorted({tick for occasion in occasions for tick in self.ticks_before(occasion)})
        self._row = {tick: row for row, tick in enumerate(ticks)}
        self._truth = run.trajectories_at(self._row.keys())
        if len(self._truth.t_s) < len(ticks):
            raise InputError(
                f"{run.folder / names.TRAJECTORIES}: is missing or cut off before "
                f"{knowledge.seconds(ticks[-1]):g} s. {cure(run.folder)}"
            )
        self._beliefs = knowledge.beliefs(ticks)
        self._phases = run.signal_phases(math.inf)
        links = {(source.sender, each.vehicle) for each in occasions for source in self.sources(each)}
        self._frames = knowledge.frames(links)
        self.faults = self._frames.faults

    def ticks_before(self, occasion: Occasion) -> range:
        """Its own included."""
        return range(max(0, occasion.tick - self.knowledge.tick(LOOK_BACK_S)), occasion.tick + 1)

    def sources(self, occasion: Occasion) -> list[Source]:
        """The one that matters most comes first. None for a car without a radio."""
        vehicle, signal = occasion.vehicle, self.signal(occasion)
        if not self.knowledge.stations.listens[vehicle]:
            return []
        ahead = self.road.ahead_of(vehicle)
        leader = self._truth["platoon"][self._row[occasion.tick], vehicle]
        sources = [] if ahead is None else [Source("ahead", ahead, MessageType.PCM.value)]
        if leader not in (vehicle, ahead) and 0 <= leader < self.knowledge.vehicles:
            sources.append(Source("leader", int(leader), MessageType.PCM.value))
        if signal is None:
            return sources
        unit = Source("signal", self.road.unit_of(signal), MessageType.SPAT.value)
        return [unit] if occasion.kind == "red_violation" else [*sources, unit]

    def ahead_of(self, vehicle: int, tick: int) -> int | None:
        """None also where the car ahead is none of ours."""
        return self.road.ahead_of(vehicle) if self._stranger_mps(vehicle, tick) is None else None

    def signal(self, occasion: Occasion) -> int | None:
        """That which was run, or the next at a time that was asked for."""
        if occasion.kind != "moment":
            return occasion.signal
        signal = int(self.road.next_signals(self._truth["s"][self._row[occasion.tick], occasion.vehicle]))
        return signal if signal >= 0 else None

    def colour_changes(self, occasion: Occasion) -> list[int]:
        signal = self.signal(occasion)
        return [self.knowledge.tick(phase.from_s) for phase in self._phases if phase.signal == signal]

    def link(self, source: Source, vehicle: int) -> Frames:
        return self._frames.between(source.sender, vehicle, source.type)

    def commands(self, vehicle: int, ticks: range) -> Iterable[tuple[int, str, float]]:
        """The tick, the layer that won and the acceleration."""
        rows = slice(self._row[ticks[0]], self._row[ticks[-1]] + 1)
        winners, commands_mps2 = self._beliefs.winner[rows, vehicle], self._truth["command"][rows, vehicle]
        return zip(ticks, winners.tolist(), commands_mps2.tolist(), strict=True)

    def steps(self, occasion: Occasion, ticks: Sequence[int]) -> list[Step]:
        signal, line_m = self.signal(occasion), math.nan
        if signal is not None:
            # The line of a violation lies just behind the car.
            tick = occasion.tick - (occasion.kind == "red_violation")
            line_m = self.road.line_m(signal, self._truth["s"][self._row[tick], occasion.vehicle] - 0.001)
        ages_s = zip(ticks, self._heard_ages_s(occasion, ticks), strict=True)
        return [self._step(occasion.vehicle, tick, signal, line_m, age_s) for tick, age_s in ages_s]

    def _stranger_mps(self, vehicle: int, tick: int) -> float | None:
        speeds_mps = self._truth.columns.get("stranger_speed")
        return None if speeds_mps is None else _number(speeds_mps[self._row[tick], vehicle])

    def _heard_ages_s(self, occasion: Occasion, ticks: Sequence[int]) -> list[float | None]:
        if not (sources := self.sources(occasion)):
            return [None] * len(ticks)
        news = news_by(self.link(sources[0], occasion.vehicle), occasion.tick)
        counts = news["tick"].searchsorted(ticks, "right").tolist()
        return [
            self.knowledge.seconds(tick - news["sent_tick"][count - 1]) if count else None
            for tick, count in zip(ticks, counts, strict=True)
        ]

    def _step(
        self, vehicle: int, tick: int, signal: int | None, line_m: float, heard_age_s: float | None
    ) -> Step:
        cell, truth, t_s = (self._row[tick], vehicle), self._truth, self.knowledge.seconds(tick)
        told = {name: _number(values[cell]) for name, values in self._beliefs.columns.items()}
        asks_mps2 = {layer: float(values[cell]) for layer, values in self._beliefs.asks_mps2.items()}
        ahead, to_line_m = self.ahead_of(vehicle, tick), _number(round(line_m - truth["s"][cell], 3))
        phases = (
            each for each in self._phases if each.signal == signal and each.from_s <= t_s < each.until_s
        )
        return Step(
            t_s=t_s,
            speed_mps=float(truth["speed"][cell]),
            gap_m=_number(truth["gap"][cell]),
            front_speed_mps=self._stranger_mps(vehicle, tick)
            if ahead is None
            else float(truth["speed"][cell[0], ahead]),
            believed_gap_m=told["gap_m"],
            believed_front_speed_mps=told["front_speed_mps"],
            believed_front=None if told["front"] is None else int(told["front"]),
            age_s=told["age_s"],
            heard_age_s=heard_age_s,
            radar_gap_m=told["radar_gap_m"],
            to_line_m=to_line_m,
            colour=next((phase.colour for phase in phases), None),
            sees_signal=told["signal_m"] is not None,
            asks_mps2={layer: asked for layer, asked in asks_mps2.items() if not math.isnan(asked)},
            winner=self._beliefs.winner[cell],
            command_mps2=float(truth["command"][cell]),
        )


def _number(value: float | np.float64) -> float | None:
    return None if math.isnan(value) else float(value)
