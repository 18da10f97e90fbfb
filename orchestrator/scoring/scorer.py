"""The fleet's score, kept up tick by tick in constant memory."""

import math
from collections.abc import Sequence
from typing import Any

from agents.interface import Control, Event
from orchestrator.planning.plan import RunPlan
from orchestrator.scoring.detection import Detection
from orchestrator.scoring.greens import Greens
from orchestrator.scoring.partings import Partings
from orchestrator.scoring.safety import Safety, safety_figures
from orchestrator.scoring.trip import Trip, rms_jerk_mps3, safety_layer_share
from orchestrator.worlds.interface import Aftermath, CarState, Surroundings


class Scorer:
    def __init__(self, plan: RunPlan) -> None:
        self._plan = plan
        vehicles = range(plan.scenario.fleet.size)
        self._trips = [Trip(plan.scenario.of_car(vehicle), plan.trip_m, plan.trip_s) for vehicle in vehicles]
        self._safety = [Safety() for _ in vehicles]
        self._speeds_before_mps = [0.0 for _ in vehicles]
        self._partings = Partings()
        self.detection = Detection()
        self._disagreement_s = 0.0
        self._at_leader_finish: dict[str, float] | None = None
        self._cut_ins = 0
        self.greens = Greens(plan.signals)
        self.aftermath = Aftermath()
        self.t_s = 0.0

    @property
    def all_finished(self) -> bool:
        return all(trip.finished for trip in self._trips)

    @property
    def progress(self) -> float:
        return min(trip.progress for trip in self._trips)

    @property
    def fuel_ml(self) -> list[float]:
        return [trip.fuel_ml for trip in self._trips]

    def score(
        self,
        t_s: float,
        cars: Sequence[CarState],
        around: Surroundings,
        controls: Sequence[Control],
        ran_red: Sequence[tuple[int, int]],
    ) -> list[Event]:
        """Returns the break-ups, collisions and violations of this tick."""
        events, struck = self._partings.add(controls), set()
        for vehicle, car in enumerate(cars):
            ahead_mps = around.ahead_mps[vehicle]
            if self._safety[vehicle].add(around.gaps_m[vehicle], car.speed_mps - ahead_mps, car.offset_m):
                impact_mps = max(0.0, self._speeds_before_mps[vehicle] - ahead_mps)
                if stranger := around.strangers.get(vehicle):
                    events.append(
                        self._collision(vehicle, stranger.name, impact_mps, not stranger.left_no_room)
                    )
                else:
                    struck.add(other := (vehicle - 1) % len(cars))
                    events.append(self._collision(vehicle, other, impact_mps, is_caused=True))
            self._speeds_before_mps[vehicle] = car.speed_mps
        events += (self._collision(*strike) for strike in around.strikes)
        self._cut_ins += sum(event["type"] == "cut_in" for event in around.events)
        for vehicle, (car, control) in enumerate(zip(cars, controls, strict=True)):
            self._trips[vehicle].add(car, control, self._safety[vehicle].is_touching or vehicle in struck)
            if control.events:
                self.detection.add(t_s, vehicle, control.events)
        for vehicle, signal in ran_red:
            self._safety[vehicle].red_violations += 1
            events.append({"type": "red_violation", "vehicle": vehicle, "signal": signal})
        if members_disagree(controls):
            self._disagreement_s += t_s - self.t_s
        if self._at_leader_finish is None and self._trips[0].finished:
            self._at_leader_finish = {
                "t_s": self._trips[0].driving_s,
                "leader_fuel_ml": self._trips[0].fuel_ml,
                "fuel_ml": sum(self.fuel_ml),
                "distance_m": sum(trip.distance_m for trip in self._trips),
            }
        self.t_s = t_s
        return events

    def fleet_figures(self) -> dict[str, Any]:
        trips, is_human = self._trips, self._plan.scenario.is_human
        figures = {
            "fuel_ml": sum(self.fuel_ml),
            "corrected_fuel_ml": sum(trip.corrected_fuel_ml for trip in trips),
            "wheel_energy_kj": sum(trip.wheel_energy_kj for trip in trips),
            "mean_trip_s": sum(trip.driving_s for trip in trips) / len(trips) if self.all_finished else None,
            "finished": sum(trip.finished for trip in trips),
            "distance_m": sum(trip.distance_m for trip in trips),
            "stops": sum(trip.stops for trip in trips),
            **safety_figures(self._safety),
            "splits": self._partings.splits,
            "breakups": self._partings.breakups,
            "merges": self._partings.merges,
            "rms_jerk_mps3": rms_jerk_mps3(trips),
            "coasting_s": sum(trip.coasting_s for trip in trips),
            "fallback_s": sum(trip.fallback_s for trip in trips),
            "safety_layer_share": safety_layer_share(
                [trip for vehicle, trip in enumerate(trips) if not is_human(vehicle)]
            ),
            "disagreement_s": self._disagreement_s,
            "at_leader_finish": self._at_leader_finish and _for_json(self._at_leader_finish),
            "cars_per_green": self.greens.cars_per_green,
            **self._traffic_figures(),
        }
        return _for_json(figures)

    def vehicle_figures(self) -> list[dict[str, Any]]:
        is_human = self._plan.scenario.is_human
        return [
            _for_json(
                {"vehicle": vehicle, "human": is_human(vehicle), **trip.figures(), **safety_figures([safety])}
            )
            for vehicle, (trip, safety) in enumerate(zip(self._trips, self._safety, strict=True))
        ]

    def _collision(self, vehicle: int, other: int | str, impact_mps: float, is_caused: bool) -> Event:
        """`other` is the number of one of our cars, or the name of a stranger."""
        self._safety[vehicle].collisions += is_caused
        self._safety[vehicle].collisions_suffered += not is_caused
        who = {"other": other} if isinstance(other, int) else {"other": None, "stranger": other}
        kind = "collision" if is_caused else "collision_suffered"
        return {"type": kind, "vehicle": vehicle, **who, "impact_mps": round(impact_mps, 2)}

    def _traffic_figures(self) -> dict[str, Any]:
        """None where there is no other traffic, or the run broke before it was scored."""
        tally = self.aftermath.others
        return {
            "cut_ins": self._cut_ins if self._plan.scenario.world.has_traffic else None,
            "others_delay_s": tally and tally.delay_s,
            "others_fuel_ml": tally and tally.fuel_ml,
            "others_distance_m": tally and tally.distance_m,
        }


def members_disagree(controls: Sequence[Control]) -> bool:
    """Whether some car counts as a member one that believes in another list."""
    return any(
        not 0 <= member < len(controls) or controls[member].members != members
        for members in {control.members for control in controls}
        for member in members
    )


def _for_json(figures: dict[str, Any]) -> dict[str, Any]:
    return {
        key: (round(value, 4) if math.isfinite(value) else None) if isinstance(value, float) else value
        for key, value in figures.items()
    }
