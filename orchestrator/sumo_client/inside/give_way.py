"""Right of way, which no strategy knows: a car that must wait is told where."""

import contextlib
from collections.abc import Iterator, Sequence

import libsumo

from orchestrator.sumo_client.inside.approach import Approach, Obstacle
from orchestrator.sumo_client.inside.chain import Chain, Passage
from orchestrator.sumo_client.inside.junction import MOVING_MPS, Junction
from orchestrator.sumo_client.inside.lane_watch import OURS
from orchestrator.sumo_client.records import Berth

_LOOK_AHEAD_M, _LOOK_AHEAD_S = 25.0, 4.0
_PATIENCE_S = 3.0


class GiveWay:
    def __init__(self, chain: Chain, berths: Sequence[Berth]) -> None:
        self._chain, self._berths = chain, berths
        self._junctions: dict[Passage, Junction] = {}
        self._waiting: set[tuple[int, Passage]] = set()
        self._owed: list[set[str]] = [set() for _ in berths]
        self._waved_on: dict[str, list[str]] = {}
        """By each foe, our cars that stand and wait for it."""
        self._waved_s: dict[str, float] = {}
        self._step_s: float = libsumo.simulation.getDeltaT()
        self._entered_on_red: dict[tuple[int, Passage], bool] = {}

    def obstacles(self, cars: Sequence[tuple[float, float]]) -> list[tuple[int, float, float]]:
        """Once for each step."""
        waited, self._waiting, self._owed = self._waiting, set(), [set() for _ in cars]
        on_red, self._entered_on_red = self._entered_on_red, {}
        waved_on, self._waved_on = self._waved_on, {}
        updated = set()
        found: list[tuple[int, float, float]] = []
        for vehicle, (front_m, speed_mps) in enumerate(cars):
            for passage, at_m in self._passages_near(vehicle, front_m, speed_mps):
                if passage not in self._junctions:
                    self._junctions[passage] = Junction(passage)
                junction, key = self._junctions[passage], (vehicle, passage)
                if passage not in updated:
                    junction.update()
                    updated.add(passage)
                self._entered_on_red[key] = junction.is_red if at_m <= 0 else on_red.get(key, False)
                near = self._in_the_way(vehicle, at_m, speed_mps, junction, key in waited)
                found += ((vehicle, *obstacle) for obstacle in near)
        foes = (foe for passage in updated for _, foe in self._junctions[passage].foes)
        self._wave_on(waved_on, {foe.name for foe in foes if foe.speed_mps < MOVING_MPS})
        return found

    def is_to_blame(self, vehicle: int, name: str) -> bool:
        """Whether our car ran a red, or should have let that one go first."""
        ran_red = any(is_red for (car, _), is_red in self._entered_on_red.items() if car == vehicle)
        return ran_red or name in self._owed[vehicle]

    def _passages_near(
        self, vehicle: int, front_m: float, speed_mps: float
    ) -> Iterator[tuple[Passage, float]]:
        """Each with the car's place, counted from where it begins."""
        for passage in self._chain.passages:
            at_m = front_m - self._chain.unwrapped_m(passage.from_m, front_m)
            left_m = passage.to_m - passage.from_m + self._berths[vehicle].length_m - at_m
            if left_m > 0 and -at_m < _LOOK_AHEAD_M + _LOOK_AHEAD_S * speed_mps:
                yield passage, at_m

    def _in_the_way(
        self, vehicle: int, at_m: float, speed_mps: float, junction: Junction, is_waiting: bool
    ) -> Iterator[Obstacle]:
        approach = Approach(at_m, speed_mps, self._berths[vehicle], junction, is_waiting)
        for conflict, foe in junction.foes:
            goes_first = conflict.outranks and junction.is_minor
            if goes_first:
                self._owed[vehicle].add(foe.name)
            # One that stays put though it was waved on is waiting for something else.
            is_stuck = self._waved_s.get(foe.name, 0.0) > _PATIENCE_S
            if (obstacle := approach.obstacle(conflict, foe, goes_first and not is_stuck)) is None:
                continue
            yield obstacle
            if not obstacle.speed_mps:
                self._waiting.add((vehicle, junction.passage))
                if speed_mps < MOVING_MPS:
                    self._waved_on.setdefault(foe.name, []).append(f"{OURS}{vehicle}")

    def _wave_on(self, before: dict[str, list[str]], standing: set[str]) -> None:
        """SUMO's driver would else wait for our car as it waits for him, and both for ever."""
        self._waved_s = {
            name: self._waved_s.get(name, 0.0) + self._step_s * (name in self._waved_on) for name in standing
        }
        for name in sorted(before.keys() | self._waved_on.keys()):
            if (ours := self._waved_on.get(name, [])) != before.get(name, []):
                with contextlib.suppress(libsumo.TraCIException):  # it has arrived
                    libsumo.vehicle.setParameter(name, "junctionModel.ignoreIDs", " ".join(ours))
