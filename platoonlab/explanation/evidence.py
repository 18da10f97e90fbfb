"""Gathers the truth and the record around some incidents, in one pass over each file."""

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from agents.types import CHANGES_ALONE
from netem.interface import DELIVERED, IN_FLIGHT
from orchestrator.record.block_file import advice_to_repeat
from orchestrator.record.folder import TRAJECTORIES
from orchestrator.record.frames import NONE, FrameFates
from orchestrator.record.knowledge import Knowledge
from orchestrator.record.reading import RunRecord
from platoonbase.errors import InputError
from platoonlab.explanation.facts import Cause, Heard, Hearing, LaneChange, Silence, Step
from v2x.messages import PCM, SPAT

LOOK_BACK_S = 10.0

_LEAST_SILENCE_FRAMES = 3
_MOST_MEMBERS = 3


class Incident(NamedTuple):
    """A moment of one car that is to be explained."""

    kind: str
    """`collision`, `red_violation`, `fallback`, `changes_alone`, or `moment` for a time asked for."""
    tick: int
    vehicle: int
    signal: int | None = None
    impact_mps: float | None = None
    stranger: str | None = None
    """The car that was hit, if it is none of ours."""
    others: tuple[int, ...] = ()
    """Our car that was hit, or the members that a car had waited for in a change of lane."""
    reason: str | None = None


class HeededSender(NamedTuple):
    """A station whose messages a car drives by."""

    role: str
    """`ahead`, `leader`, `member` or `signal`."""
    sender: int
    type: str


class Evidence:
    """The trajectories, beliefs and frames of the seconds before some incidents."""

    def __init__(self, knowledge: Knowledge, incidents: Sequence[Incident]) -> None:
        run = knowledge.run
        self.knowledge, self.signals = knowledge, SignalPlaces(run)
        ticks = sorted({tick for incident in incidents for tick in self.ticks_before(incident)})
        self._row = {tick: row for row, tick in enumerate(ticks)}
        self._truth = run.trajectories_at(self._row.keys())
        if len(self._truth.t_s) < len(ticks):
            raise InputError(
                f"{run.folder / TRAJECTORIES}: is missing or cut off before "
                f"{knowledge.seconds(ticks[-1]):g} s. {advice_to_repeat(run.folder)}"
            )
        self._beliefs = knowledge.beliefs(ticks)
        self._phases = run.signal_phases(math.inf)
        self._lane_changes = [event for event in run.events() if event["type"] == "lane_change"]
        links = {(source.sender, each.vehicle) for each in incidents for source in self.sources(each)}
        self._frames = knowledge.frames(links)
        self.faults = self._frames.faults

    def ticks_before(self, incident: Incident) -> range:
        """Return the ticks that lead up to an incident, its own included."""
        return range(max(0, incident.tick - self.knowledge.tick(LOOK_BACK_S)), incident.tick + 1)

    def sources(self, incident: Incident) -> list[HeededSender]:
        """Return the stations that the car drove by, the most important first. None without a radio."""
        vehicle, signal = incident.vehicle, self.signal(incident)
        if not self.knowledge.stations.listens[vehicle]:
            return []
        if incident.kind == CHANGES_ALONE:
            return [HeededSender("member", car, PCM.name) for car in incident.others[:_MOST_MEMBERS]]
        # A stranger may have cut in just now, and the car that was ahead until then still matters.
        lately = (self.ahead_of(vehicle, tick) for tick in reversed(self.ticks_before(incident)))
        ahead = next((car for car in lately if car is not None), None)
        leader = self._truth["platoon"][self._row[incident.tick], vehicle]
        sources = [] if ahead is None else [HeededSender("ahead", ahead, PCM.name)]
        if leader not in (vehicle, ahead) and 0 <= leader < self.knowledge.vehicles:
            sources.append(HeededSender("leader", int(leader), PCM.name))
        if signal is None:
            return sources
        unit = HeededSender("signal", self.signals.unit_of(signal), SPAT.name)
        return [unit] if incident.kind == "red_violation" else [*sources, unit]

    def ahead_of(self, vehicle: int, tick: int) -> int | None:
        """Return the number of the car directly ahead, if there is one and it is ours."""
        ahead = self._truth["ahead"][self._row[tick], vehicle]
        return None if math.isnan(ahead) else int(ahead)

    def signal(self, incident: Incident) -> int | None:
        """Return the signal that was run, or for a time that was asked for the next one."""
        if incident.kind != "moment":
            return incident.signal
        signal = int(self.signals.next_signals(self._truth["s"][self._row[incident.tick], incident.vehicle]))
        return signal if signal >= 0 else None

    def lane_change(self, incident: Incident) -> LaneChange | None:
        """Return the last change of lane that the car began in the seconds before."""
        ticks = self.ticks_before(incident)
        changes = (
            LaneChange(event["t"], event["from_lane"], event["lane"])
            for event in reversed(self._lane_changes)
            if event["vehicle"] == incident.vehicle and self.knowledge.tick(event["t"]) in ticks
        )
        return next(changes, None)

    def colour_changes(self, incident: Incident) -> list[int]:
        signal = self.signal(incident)
        return [self.knowledge.tick(phase.from_s) for phase in self._phases if phase.signal == signal]

    def link(self, source: HeededSender, vehicle: int) -> FrameFates:
        return self._frames.between(source.sender, vehicle, source.type)

    def commands(self, vehicle: int, ticks: range) -> Iterable[tuple[int, str, float]]:
        """Return each tick with the layer that won and the acceleration."""
        rows = slice(self._row[ticks[0]], self._row[ticks[-1]] + 1)
        winners, commands_mps2 = self._beliefs.winner[rows, vehicle], self._truth["command"][rows, vehicle]
        return zip(ticks, winners.tolist(), commands_mps2.tolist(), strict=True)

    def steps(self, incident: Incident, ticks: Sequence[int]) -> list[Step]:
        signal, line_m = self.signal(incident), math.nan
        if signal is not None:
            # The line of a violation lies just behind the car.
            tick = incident.tick - (incident.kind == "red_violation")
            line_m = self.signals.line_m(signal, self._truth["s"][self._row[tick], incident.vehicle] - 0.001)
        ages_s = zip(ticks, self._heard_ages_s(incident, ticks), strict=True)
        return [self._step(incident.vehicle, tick, signal, line_m, age_s) for tick, age_s in ages_s]

    def _front_mps(self, vehicle: int, tick: int) -> float | None:
        if (ahead := self.ahead_of(vehicle, tick)) is not None:
            return float(self._truth["speed"][self._row[tick], ahead])
        speeds_mps = self._truth.columns.get("stranger_speed")
        return None if speeds_mps is None else _number(speeds_mps[self._row[tick], vehicle])

    def _heard_ages_s(self, incident: Incident, ticks: Sequence[int]) -> list[float | None]:
        if not (sources := self.sources(incident)):
            return [None] * len(ticks)
        news = news_by(self.link(sources[0], incident.vehicle), incident.tick)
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
        phases = (
            each for each in self._phases if each.signal == signal and each.from_s <= t_s < each.until_s
        )
        return Step(
            t_s=t_s,
            speed_mps=float(truth["speed"][cell]),
            gap_m=_number(truth["gap"][cell]),
            front_speed_mps=self._front_mps(vehicle, tick),
            believed_gap_m=told["gap_m"],
            believed_front_speed_mps=told["front_speed_mps"],
            believed_front=None if told["front"] is None else int(told["front"]),
            age_s=told["age_s"],
            heard_age_s=heard_age_s,
            radar_gap_m=told["radar_gap_m"],
            to_line_m=_number(round(line_m - truth["s"][cell], 3)),
            colour=next((phase.colour for phase in phases), None),
            sees_signal=told["signal_m"] is not None,
            asks_mps2={layer: asked for layer, asked in asks_mps2.items() if not math.isnan(asked)},
            winner=self._beliefs.winner[cell],
            command_mps2=float(truth["command"][cell]),
        )


class SignalPlaces:
    """Where the stop lines of a recorded run are."""

    def __init__(self, run: RunRecord) -> None:
        layout = run.layout()
        self._vehicles = len(run.summary["vehicles"])
        self._lap_m = layout["length_m"] if layout["closed"] else None
        lines = run.stop_lines()
        self._lines_m = np.array([at_m for at_m, _ in lines], float)
        self._signals = np.array([signal for _, signal in lines], np.int64)

    def next_signals(self, s_m: NDArray[Any]) -> NDArray[np.int64]:
        """Return the number of the next signal from each place, or -1 for none."""
        passed = self._lines_m.searchsorted(s_m % self._lap_m if self._lap_m else s_m)
        beyond_last = self._signals[0] if self._lap_m and len(self._signals) else -1
        signals: NDArray[np.int64] = np.append(self._signals, beyond_last)[passed]
        return signals

    def line_m(self, signal: int, beyond_m: float) -> float:
        """Return where a car that has come to `beyond_m` next meets that signal."""
        places_m: list[float] = self._lines_m[self._signals == signal].tolist()
        at_m = next((each for each in places_m if each >= beyond_m), places_m[-1])
        return at_m + math.ceil((beyond_m - at_m) / self._lap_m) * self._lap_m if self._lap_m else at_m

    def unit_of(self, signal: int) -> int:
        """Return the place of a signal's roadside unit among the stations."""
        return self._vehicles + signal


def hearing(
    knowledge: Knowledge, link: FrameFates, source: HeededSender, first_tick: int, tick: int
) -> Hearing:
    """Sum up what a car had heard on a link by `tick`. A silence counts if it ended after `first_tick`."""
    news, seconds = news_by(link, tick), knowledge.seconds
    name = knowledge.stations.names[source.sender]
    false = _false(link, first_tick, tick)
    if not len(news):
        return Hearing(source.type, name, source.role, None, None, _missed(link, -1, tick, tick), None, false)
    last = news[-1]
    heard = Heard(seconds(last["sent_tick"]), seconds(last["tick"]), bool(last["corrupted"]), fault_of(last))
    silence = None
    waits = np.diff(news["tick"]) * (news["tick"][1:] > first_tick)
    if len(waits) and waits.max() > tick - last["tick"]:
        before, after = news[waits.argmax()], news[waits.argmax() + 1]
        missed = _missed(link, before["sent_tick"], after["tick"] - 1, after["tick"] - 1)
        if sum(cause.frames for cause in missed) >= _LEAST_SILENCE_FRAMES:
            silence = Silence(seconds(before["tick"]), seconds(after["tick"]), missed)
    age_s, since = seconds(tick - last["sent_tick"]), _missed(link, last["sent_tick"], tick, tick)
    return Hearing(source.type, name, source.role, heard, age_s, since, silence, false)


def news_by(link: FrameFates, tick: int) -> NDArray[np.void]:
    """Return the frames that told the car something new. An older frame that comes later does not."""
    rows = link.rows
    usable = rows[link.have(DELIVERED) & (rows["rejected"] == NONE) & (rows["tick"] <= tick)]
    usable = usable[np.lexsort((usable["corrupted"], -usable["sent_tick"], usable["tick"]))]
    news: NDArray[np.void] = usable[np.diff(np.maximum.accumulate(usable["sent_tick"]), prepend=-1) > 0]
    return news


def fate_by(link: FrameFates, row: Any, tick: int) -> str:
    """Return what had become of a row's frame by `tick`: `delivered` only if the car could use it."""
    if row["tick"] > tick:
        return IN_FLIGHT
    return str(link.fates[row["fate"]] if row["rejected"] == NONE else link.reasons[row["rejected"]])


def fault_of(row: Any) -> int | None:
    return None if row["fault"] == NONE else int(row["fault"])


def _missed(link: FrameFates, after_tick: int, before_tick: int, by_tick: int) -> list[Cause]:
    """Count the frames sent between two ticks by their fate. A frame that came twice counts once."""
    rows = link.rows
    rows = rows[(rows["sent_tick"] > after_tick) & (rows["sent_tick"] < before_tick) & ~rows["duplicate"]]
    counts = Counter((fate_by(link, row, by_tick), fault_of(row)) for row in rows)
    return [Cause(cause, frames, fault) for (cause, fault), frames in counts.most_common()]


def _false(link: FrameFates, first_tick: int, tick: int) -> list[Cause]:
    """Count the false frames that arrived between two ticks by their fate."""
    rows = link.rows[link.have(DELIVERED)]
    rows = rows[
        (rows["lie"] != NONE) & (rows["tick"] >= first_tick) & (rows["tick"] <= tick) & ~rows["duplicate"]
    ]
    counts = Counter((fate_by(link, row, tick), int(row["lie"])) for row in rows)
    return [Cause(cause, frames, fault) for (cause, fault), frames in counts.most_common()]


def _number(value: float | np.float64) -> float | None:
    return None if math.isnan(value) else float(value)
