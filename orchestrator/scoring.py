"""The fleet's score, kept up tick by tick in constant memory."""

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any

from agents.settings import DrivingSettings
from agents.timers import TIME_SLACK_S
from agents.types import LOST_MODE, SAFETY_MODE, Control, Event
from orchestrator.detection import Detection
from orchestrator.plan import RunPlan
from orchestrator.signals.programs import SignalProgram
from orchestrator.state import Road, RoadUser, TrafficTotals
from v2x.messages import Colour

# JOINED orchestrator/scoring.py: How many cars each green lets through from the fleet's lane.


@dataclass
class _Green:
    signal: int
    from_s: float
    fleet: int = 0
    others: int = 0


class Greens:
    """A green counts with its amber. Only those that some car of the fleet used are kept."""

    def __init__(self, signals: Sequence[SignalProgram]) -> None:
        self._ever_closes = [signal.outline.longest_wait_s > 0 for signal in signals]
        self._colours: Sequence[Colour] = [Colour.UNKNOWN for _ in signals]
        self._open: dict[int, _Green] = {}
        self._used: list[_Green] = []

    def add(
        self, t_s: float, colours: Sequence[Colour], others: Sequence[int], fleet: Sequence[int] = ()
    ) -> None:
        """`others` and `fleet` have a signal's number for each car that has crossed since the last call."""
        for signal in others:
            if green := self._open.get(signal):
                green.others += 1
        for signal in fleet:
            if green := self._open.get(signal):
                self._used += [] if green.fleet else [green]
                green.fleet += 1
        if colours == self._colours:
            return
        for signal, (before, colour) in enumerate(zip(self._colours, colours, strict=True)):
            if colour is Colour.GREEN and before is not Colour.GREEN and self._ever_closes[signal]:
                self._open[signal] = _Green(signal, t_s)
            elif colour is Colour.RED:
                self._open.pop(signal, None)
        self._colours = colours

    @property
    def cars_per_green(self) -> float | None:
        return (
            sum(green.fleet + green.others for green in self._used) / len(self._used) if self._used else None
        )

    def rows(self) -> list[dict[str, Any]]:
        return [asdict(green) for green in self._used]


# JOINED orchestrator/scoring.py: How often platoons part and merge. A parting counts once, however many cars report it.


class Partings:
    def __init__(self) -> None:
        self._leaders: set[int] | None = None
        self._let_go: set[int] = set()
        """Cars that a split has made leaders, and that have yet to hear of it."""
        self.splits = 0
        self.breakups = 0
        """The splits that nobody decided: a car took the lead because messages were lost."""
        self.merges = 0

    def add(self, controls: Sequence[Control]) -> list[Event]:
        """Returns the break-ups of this tick."""
        leaders = {car for car, control in enumerate(controls) if control.decision.platoon == car}
        if self._leaders is None:
            self._leaders = leaders
        for control in controls:
            for event in control.decision.events:
                self.merges += event["type"] == "merge"
                rear = event.get("rear")
                if event["type"] == "split" and isinstance(rear, list) and rear[0] not in self._leaders:
                    self.splits += rear[0] not in self._let_go
                    self._let_go.add(rear[0])
        stranded = sorted(
            car for car in leaders - self._leaders - self._let_go if not controls[car].decision.is_lining_up
        )
        # A lost car that returns leads for that reason, and not for want of messages.
        self._leaders = leaders | {
            car for car, control in enumerate(controls) if control.decision.mode == LOST_MODE
        }
        self._let_go -= leaders
        self.splits += len(stranded)
        self.breakups += len(stranded)
        return [{"type": "breakup", "vehicle": car} for car in stranded]


# JOINED orchestrator/scoring.py: How close one car came to harm, over the whole run: also after its own finish.


CONTACT_GAP_M = 0.01
PARTED_GAP_M = 0.25
"""Cars that touched must part this far before they can collide again."""


class Safety:
    def __init__(self) -> None:
        self._in_contact = False
        self.is_touching = False
        self.collisions = 0
        self.collisions_suffered = 0
        self.red_violations = 0
        self.min_gap_m = math.inf
        self.min_ttc_s = math.inf
        self.max_offset_m = 0.0

    def add(self, gap_m: float, closing_mps: float, offset_m: float) -> bool:
        """Whether a collision begins now."""
        self.min_gap_m = min(self.min_gap_m, max(gap_m, 0.0))
        self.max_offset_m = max(self.max_offset_m, abs(offset_m))
        if closing_mps > 0:
            self.min_ttc_s = min(self.min_ttc_s, gap_m / closing_mps)
        self.is_touching = gap_m < CONTACT_GAP_M
        was_in_contact = self._in_contact
        self._in_contact = gap_m < (PARTED_GAP_M if was_in_contact else CONTACT_GAP_M)
        if not self._in_contact:
            return False
        self.min_ttc_s = 0.0
        return not was_in_contact


def safety_figures(cars: list[Safety]) -> dict[str, Any]:
    return {
        "collisions": sum(car.collisions for car in cars),
        "collisions_suffered": sum(car.collisions_suffered for car in cars),
        "red_violations": sum(car.red_violations for car in cars),
        "min_gap_m": min(car.min_gap_m for car in cars),
        "min_ttc_s": min(car.min_ttc_s for car in cars),
        "max_offset_m": max(car.max_offset_m for car in cars),
    }


# JOINED orchestrator/scoring.py: One car's trip: what it cost over its own distance, however long the others took.


STOP_SPEED_MPS = 0.3


class Trip:
    def __init__(self, settings: DrivingSettings, trip_m: float, trip_s: float) -> None:
        """It ends after that distance or at that time, whichever comes first."""
        self._step_s, self._fuel, self._car = settings.step_s, settings.fuel, settings.car
        self._trip_m, self._trip_s, self._limit_mps = trip_m, trip_s, settings.speed_limit_mps
        self._before: RoadUser | None = None
        self._was_jolted = False
        self._end_mps = 0.0
        self.distance_m = 0.0
        self.driving_s = 0.0
        self.finished = False
        self.fuel_ml = 0.0
        self.wheel_energy_kj = 0.0
        self.stops = 0
        self.jerk_squared_integral = 0.0
        self.coasting_s = 0.0
        self.fallback_s = 0.0
        self.safety_layer_s = 0.0

    @property
    def progress(self) -> float:
        return 1.0 if self.finished else max(self.distance_m / self._trip_m, self.driving_s / self._trip_s)

    @property
    def corrected_fuel_ml(self) -> float:
        """As if the trip had ended at the speed limit: else a car that coasts to the finish seems thrifty."""
        return self.fuel_ml + self._fuel.launch_ml(self._limit_mps) - self._fuel.launch_ml(self._end_mps)

    def add(self, car: RoadUser, control: Control, is_jolted: bool) -> None:
        """Count the step that ended in this state, or the part of it before the finish.

        `is_jolted` says that another car's bumper, and not the pedals, set this step's acceleration.
        """
        before, self._before = self._before, car
        was_jolted, self._was_jolted = self._was_jolted, is_jolted
        if before is None or self.finished:
            return
        driven_m, span_s = car.s_m - before.s_m, self._step_s
        if self.driving_s + span_s >= self._trip_s - TIME_SLACK_S:
            span_s = min(span_s, self._trip_s - self.driving_s)
            driven_m *= span_s / self._step_s
            self.finished = True
        if self.distance_m + driven_m >= self._trip_m:
            span_s *= (self._trip_m - self.distance_m) / driven_m
            self.finished = True
        self.distance_m = min(self._trip_m, self.distance_m + driven_m)
        self.driving_s += span_s
        resistance_mps2 = self._car.resistance_mps2(car.speed_mps)
        self.fuel_ml += self._fuel.rate_mlps(car.speed_mps, car.accel_mps2, resistance_mps2) * span_s
        self._end_mps = before.speed_mps + (car.speed_mps - before.speed_mps) * span_s / self._step_s
        self.wheel_energy_kj += self._work_kj(before.speed_mps, self._end_mps, span_s)
        self.stops += car.speed_mps < STOP_SPEED_MPS <= before.speed_mps
        if not (is_jolted or was_jolted):
            self.jerk_squared_integral += ((car.accel_mps2 - before.accel_mps2) / self._step_s) ** 2 * span_s
        self.coasting_s += span_s * (car.accel_mps2 + resistance_mps2 < 0)
        self.fallback_s += span_s * control.decision.in_fallback
        self.safety_layer_s += span_s * (control.decision.mode == SAFETY_MODE)

    def figures(self) -> dict[str, Any]:
        return {
            "fuel_ml": self.fuel_ml,
            "corrected_fuel_ml": self.corrected_fuel_ml,
            "wheel_energy_kj": self.wheel_energy_kj,
            "trip_s": self.driving_s if self.finished else None,
            "distance_m": self.distance_m,
            "stops": self.stops,
            "rms_jerk_mps3": rms_jerk_mps3([self]),
            "coasting_s": self.coasting_s,
            "fallback_s": self.fallback_s,
            "safety_layer_share": safety_layer_share([self]),
        }

    def _work_kj(self, from_mps: float, to_mps: float, span_s: float) -> float:
        """What the wheels put in. Braking gives nothing back."""
        mean_mps = (from_mps + to_mps) / 2
        push_mps = to_mps - from_mps + self._car.resistance_mps2(mean_mps) * span_s
        return max(0.0, self._car.mass_kg * push_mps * mean_mps / 1000)


def rms_jerk_mps3(trips: list[Trip]) -> float:
    driving_s = sum(trip.driving_s for trip in trips)
    return math.sqrt(sum(trip.jerk_squared_integral for trip in trips) / driving_s) if driving_s else 0.0


def safety_layer_share(trips: list[Trip]) -> float:
    driving_s = sum(trip.driving_s for trip in trips)
    return sum(trip.safety_layer_s for trip in trips) / driving_s if driving_s else 0.0


# JOINED orchestrator/scoring.py:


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
        road: Road,
        controls: Sequence[Control],
        ran_red: Sequence[tuple[int, int]],
    ) -> list[Event]:
        """Returns the break-ups, collisions and violations of this tick."""
        events, struck = self._partings.add(controls), set()
        for vehicle, (car, ahead) in enumerate(zip(road.cars, road.ahead, strict=True)):
            if self._safety[vehicle].add(ahead.gap_m, road.closing_mps(vehicle), car.offset_m):
                impact_mps = max(0.0, self._speeds_before_mps[vehicle] - ahead.speed_mps)
                struck.add(ahead.name)
                events.append(self._collision(vehicle, ahead.name, impact_mps, not ahead.left_no_room))
            self._speeds_before_mps[vehicle] = car.speed_mps
        events += (self._collision(*contact) for contact in road.contacts)
        self._cut_ins += sum(event["type"] == "cut_in" for event in road.events)
        for vehicle, (car, control) in enumerate(zip(road.cars, controls, strict=True)):
            self._trips[vehicle].add(car, control, self._safety[vehicle].is_touching or vehicle in struck)
            if control.decision.events:
                self.detection.add(t_s, vehicle, control.decision.events)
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

    def fleet_figures(self, others: TrafficTotals | None = None) -> dict[str, Any]:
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
            **self._traffic_figures(others),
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

    def _collision(self, vehicle: int, other: int | str | None, impact_mps: float, is_caused: bool) -> Event:
        """`other` is the number of one of our cars, or the name of a stranger."""
        self._safety[vehicle].collisions += is_caused
        self._safety[vehicle].collisions_suffered += not is_caused
        who = {"other": other} if isinstance(other, int) else {"other": None, "stranger": other}
        kind = "collision" if is_caused else "collision_suffered"
        return {"type": kind, "vehicle": vehicle, **who, "impact_mps": round(impact_mps, 2)}

    def _traffic_figures(self, tally: TrafficTotals | None) -> dict[str, Any]:
        """None where there is no other traffic, or the run broke before it was scored."""
        return {
            "cut_ins": self._cut_ins if self._plan.scenario.world.has_traffic else None,
            "others_delay_s": tally and tally.delay_s,
            "others_fuel_ml": tally and tally.fuel_ml,
            "others_distance_m": tally and tally.distance_m,
        }


def members_disagree(controls: Sequence[Control]) -> bool:
    """Whether some car counts as a member one that believes in another list."""
    return any(
        not 0 <= member < len(controls) or controls[member].decision.members != members
        for members in {control.decision.members for control in controls}
        for member in members
    )


def _for_json(figures: dict[str, Any]) -> dict[str, Any]:
    return {
        key: (round(value, 4) if math.isfinite(value) else None) if isinstance(value, float) else value
        for key, value in figures.items()
    }
