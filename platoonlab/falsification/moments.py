"""Finds the moments of a run at which a fault is most likely to do harm, such as braking or a lane change."""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from orchestrator.plan import RunPlan
from orchestrator.sensors import StopLines
from orchestrator.snapshot import Snapshot

BRAKING, ASKING = "braking", "asking for a lane"
_MOST_MOMENTS = 40
_SAME_MOMENT_S = 2.0
_MANOEUVRE_MPS2 = 0.5
_ROLLING_MPS = 0.5
_NEAR_SIGNAL_M = 80.0
_FADING = 0.6
"""Each further moment of a kind counts for this much of the one before."""
_WEIGHTS = {
    ASKING: 6.0,
    "lane_change": 5.0,
    "split": 5.0,
    "merge": 4.0,
    "amber": 3.0,
    "red": 1.0,
    "green": 2.0,
    "crossing": 1.5,
}
_OTHER_EVENT_WEIGHT = 2.0


class CriticalMoment(NamedTuple):
    """Something that happens to a car in the run without faults. The weight says how critical it is."""

    t_s: float
    kind: str
    vehicle: int
    weight: float
    at_m: float
    """Where that car then is, along the route."""


class MomentFinder:
    """Follows a run tick by tick, and collects its moments."""

    def __init__(self, plan: RunPlan) -> None:
        self._route, self._lines = plan.route, StopLines(plan)
        self._last: Snapshot | None = None
        self._seen: list[CriticalMoment] = []
        self._manoeuvres: dict[int, int] = {}
        """For each car that is braking or speeding up, where in `_seen` that began."""

    def add(self, snapshot: Snapshot) -> None:
        for event in snapshot.events:
            if isinstance(vehicle := event.get("vehicle"), int):
                self._add(snapshot, str(event["type"]), vehicle)
        for vehicle, _ in self._lines.crossings(snapshot.cars):
            self._add(snapshot, "crossing", vehicle)
        for vehicle, (car, control) in enumerate(zip(snapshot.cars, snapshot.controls, strict=True)):
            is_held = car.speed_mps < _ROLLING_MPS and control.accel_mps2 < 0
            self._follow_pedals(snapshot, vehicle, 0.0 if is_held else control.accel_mps2)
            if (
                control.decision.lane is not None
                and self._last
                and self._last.controls[vehicle].decision.lane is None
            ):
                self._add(snapshot, ASKING, vehicle)
            line_m, signal = self._lines.next[vehicle]
            is_near = line_m - car.s_m < _NEAR_SIGNAL_M
            if is_near and self._last and snapshot.colours[signal] is not self._last.colours[signal]:
                self._add(snapshot, snapshot.colours[signal].name.lower(), vehicle)
        self._last = snapshot

    def most_critical(self) -> list[CriticalMoment]:
        """Return the most critical moments first. A kind that recurs gives way to the others."""
        counts: Counter[str] = Counter()
        ranked = []
        for moment in sorted(_merged(self._seen), key=lambda moment: -moment.weight):
            ranked.append(moment._replace(weight=moment.weight * _FADING ** counts[moment.kind]))
            counts[moment.kind] += 1
        return sorted(ranked, key=lambda moment: -moment.weight)[:_MOST_MOMENTS]

    def _add(self, snapshot: Snapshot, kind: str, vehicle: int, weight: float | None = None) -> None:
        weight = weight or _WEIGHTS.get(kind, _OTHER_EVENT_WEIGHT)
        at_m = round(self._route.wrap(snapshot.cars[vehicle].s_m))
        self._seen.append(CriticalMoment(snapshot.t_s, kind, vehicle, weight, at_m))

    def _follow_pedals(self, snapshot: Snapshot, vehicle: int, command_mps2: float) -> None:
        """Note braking and speeding up, weighted by the hardest command. Much harder braking is new."""
        if abs(command_mps2) < _MANOEUVRE_MPS2:
            self._manoeuvres.pop(vehicle, None)
            return
        kind, weight = (BRAKING, 1 - command_mps2) if command_mps2 < 0 else ("speeding up", 1.5)
        begun = self._seen[self._manoeuvres[vehicle]] if vehicle in self._manoeuvres else None
        if (
            begun is None
            or begun.kind != kind
            or (weight > 2 * begun.weight and snapshot.t_s > begun.t_s + 1)
        ):
            self._manoeuvres[vehicle] = len(self._seen)
            self._add(snapshot, kind, vehicle, weight)
        elif weight > begun.weight:
            self._seen[self._manoeuvres[vehicle]] = begun._replace(weight=weight)


def _merged(moments: Sequence[CriticalMoment]) -> list[CriticalMoment]:
    """Join into one moment what one car begins and the next ones repeat."""
    merged: list[CriticalMoment] = []
    newest: dict[str, int] = {}
    for moment in moments:
        first = merged[newest[moment.kind]] if moment.kind in newest else None
        if first and moment.t_s - first.t_s < _SAME_MOMENT_S:
            merged[newest[moment.kind]] = first._replace(weight=max(first.weight, moment.weight))
        else:
            newest[moment.kind] = len(merged)
            merged.append(moment)
    return merged
