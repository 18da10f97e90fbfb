"""Keeps the running totals of a run, tick by tick and in constant memory. scores.py makes scores of them."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass
from itertools import pairwise
from statistics import fmean
from typing import Any, NamedTuple, cast

from agents.timers import TIME_SLACK_S
from agents.types import DISTRUST, LOST_MODE, SAFETY_MODE, TRUST, Control, Event, Membership
from orchestrator.following import Following
from orchestrator.plan import RunPlan
from orchestrator.signals.programs import SignalProgram
from orchestrator.state import Road, RoadUser
from platoonbase.compiled import Copyable
from v2x.messages import Colour

_STOP_SPEED_MPS = 0.3
CONTACT_GAP_M = 0.01
_PARTED_GAP_M = 0.25
"""Cars that touched must part this far before they can collide again."""

_SAME_CHANGE_S = 15.0
"""A change of lane this long after that of the member behind is another one."""

_GRACE_S = 10.0
"""An alarm this soon after a lie does not count as false, because the return to the truth is a jump too."""

_Interval = tuple[float, float]


class Scorer(Copyable):
    """The totals of a whole fleet, taken from the true state of the road."""

    def __init__(self, plan: RunPlan) -> None:
        self.following = Following(plan)
        self.cars = [CarTally(plan, vehicle, self.following) for vehicle in range(plan.scenario.fleet.size)]
        self.platoons = PlatoonCounter()
        self.lane_changes = LaneChangeCounter(self.cars)
        self.greens = GreenCounter(plan.signals)
        self.detection = Detection()
        self.disagreement_s = 0.0
        self.cut_ins = 0 if plan.scenario.world.has_traffic else None
        self.at_leader_finish: dict[str, float] | None = None
        """The totals as the paper counts them, which stop when the first car finishes."""
        self.t_s = 0.0
        self._speeds_before_mps = [0.0 for _ in self.cars]
        self._roles: list[tuple[Membership | None, str]] = []
        """Each car's platoon and mode at the last tick."""
        self._is_disagreed = False

    @property
    def all_finished(self) -> bool:
        return all(car.finished for car in self.cars)

    @property
    def progress(self) -> float:
        return min(car.progress for car in self.cars)

    @property
    def fuel_ml(self) -> list[float]:
        return [car.fuel_ml for car in self.cars]

    def score(
        self, t_s: float, road: Road, controls: Sequence[Control], ran_red: Sequence[tuple[int, int]]
    ) -> list[Event]:
        """Count one tick. Return its break-ups, collisions and red-light violations."""
        events, struck = self._score_platoons(t_s, controls), set()
        for vehicle, (car, ahead) in enumerate(zip(road.cars, road.ahead, strict=True)):
            if self.cars[vehicle].add_gap(ahead.gap_m, car.speed_mps - ahead.speed_mps, car.offset_m):
                impact_mps = max(0.0, self._speeds_before_mps[vehicle] - ahead.speed_mps)
                struck.add(ahead.name)
                events.append(self._collision(vehicle, ahead.name, impact_mps, not ahead.left_no_room))
            self._speeds_before_mps[vehicle] = car.speed_mps
        events += (self._collision(*contact) for contact in road.contacts)
        self.lane_changes.add(t_s, road.events, controls)
        if self.cut_ins is not None:
            self.cut_ins += sum(event["type"] == "cut_in" for event in road.events)
        for vehicle, (tally, car, control) in enumerate(zip(self.cars, road.cars, controls, strict=True)):
            tally.add_step(car, control, tally.is_touching or vehicle in struck)
        for vehicle, signal in ran_red:
            self.cars[vehicle].red_violations += 1
            events.append({"type": "red_violation", "vehicle": vehicle, "signal": signal})
        if self.at_leader_finish is None and self.cars[0].finished:
            self.at_leader_finish = {
                "t_s": self.cars[0].driving_s,
                "leader_fuel_ml": self.cars[0].fuel_ml,
                "fuel_ml": sum(self.fuel_ml),
                "distance_m": sum(car.distance_m for car in self.cars),
            }
        self.t_s = t_s
        return events

    def _score_platoons(self, t_s: float, controls: Sequence[Control]) -> list[Event]:
        """Count what the cars believe and report, and return the break-ups. At most ticks nothing is new."""
        roles = [(control.decision.membership, control.decision.mode) for control in controls]
        is_news, self._roles = roles != self._roles, roles
        for vehicle, control in enumerate(controls):
            if control.decision.events:
                self.detection.add(t_s, vehicle, control.decision.events)
                is_news = True
        if is_news:
            self._is_disagreed = members_disagree(controls)
        if self._is_disagreed:
            self.disagreement_s += t_s - self.t_s
        return self.platoons.add(controls) if is_news else []

    def _collision(self, vehicle: int, other: int | str | None, impact_mps: float, is_caused: bool) -> Event:
        """Count a collision with one of our cars, given by its number, or with a stranger, by its name."""
        tally, impact_mps = self.cars[vehicle], round(impact_mps, 2)
        tally.collisions += is_caused
        tally.collisions_suffered += not is_caused
        if is_caused:
            tally.max_impact_mps = max(tally.max_impact_mps, impact_mps)
        who = {"other": other} if isinstance(other, int) else {"other": None, "stranger": other}
        kind = "collision" if is_caused else "collision_suffered"
        return {"type": kind, "vehicle": vehicle, **who, "impact_mps": impact_mps}


class CarTally(Copyable):
    """The totals of one car.

    Costs count over the car's own trip, which ends at the plan's distance or time, however long the others
    take. Gaps and harm count over the whole run, also after the car has finished.
    """

    def __init__(self, plan: RunPlan, vehicle: int, following: Following) -> None:
        settings = plan.scenario.of_car(vehicle)
        self._step_s, self._fuel, self._mass_kg = settings.step_s, settings.fuel, settings.car.mass_kg
        self._rolling_mps2, self._drag_per_m = settings.car.rolling_mps2, settings.car.drag_per_m
        """The terms of `resistance_mps2`, which would work them out again at every step."""
        self._trip_m, self._trip_s, self._limit_mps = plan.trip_m, plan.trip_s, settings.speed_limit_mps
        self._before: RoadUser | None = None
        self._was_jolted = self._in_contact = False
        self._end_mps = 0.0
        self._following, self.as_follower = following, following.cars[vehicle]
        self.is_human = plan.scenario.is_human(vehicle)
        self.finished = self.is_touching = False
        self.distance_m = self.driving_s = 0.0
        self.fuel_ml = self.wheel_energy_kj = self.jerk_squared_integral = 0.0
        self.coasting_s = self.fallback_s = self.safety_layer_s = 0.0
        self.stops = self.collisions = self.collisions_suffered = self.red_violations = self.lane_changes = 0
        self.min_gap_m = self.min_ttc_s = math.inf
        self.max_offset_m = self.max_impact_mps = 0.0

    @property
    def progress(self) -> float:
        return 1.0 if self.finished else max(self.distance_m / self._trip_m, self.driving_s / self._trip_s)

    @property
    def corrected_fuel_ml(self) -> float:
        """The fuel as if the trip had ended at the speed limit. Else coasting to the finish would pay."""
        return self.fuel_ml + self._fuel.launch_ml(self._limit_mps) - self._fuel.launch_ml(self._end_mps)

    @property
    def string_gain(self) -> float | None:
        return self._following.string_gain(self.as_follower)

    def add_gap(self, gap_m: float, closing_mps: float, offset_m: float) -> bool:
        """Count the gap ahead and the offset in the lane. Return True if a collision begins."""
        if gap_m < self.min_gap_m:
            self.min_gap_m = max(gap_m, 0.0)
        if abs(offset_m) > self.max_offset_m:
            self.max_offset_m = abs(offset_m)
        if closing_mps > 0 and gap_m / closing_mps < self.min_ttc_s:
            self.min_ttc_s = gap_m / closing_mps
        self.is_touching = gap_m < CONTACT_GAP_M
        was_in_contact = self._in_contact
        self._in_contact = gap_m < (_PARTED_GAP_M if was_in_contact else CONTACT_GAP_M)
        if not self._in_contact:
            return False
        self.min_ttc_s = 0.0
        return not was_in_contact

    def add_step(self, car: RoadUser, control: Control, is_jolted: bool) -> None:
        """Count the step that ended in this state, or the part of it before the finish.

        `is_jolted` says that another car's bumper, and not the pedals, set this step's acceleration.
        """
        before, self._before = self._before, car
        was_jolted, self._was_jolted = self._was_jolted, is_jolted
        if before is None or self.finished:
            return
        driven_m, span_s = car.s_m - before.s_m, self._step_s
        from_mps, speed_mps, accel_mps2 = before.speed_mps, car.speed_mps, car.accel_mps2
        if self.driving_s + span_s >= self._trip_s - TIME_SLACK_S:
            span_s = min(span_s, self._trip_s - self.driving_s)
            driven_m *= span_s / self._step_s
            self.finished = True
        if self.distance_m + driven_m >= self._trip_m:
            span_s *= (self._trip_m - self.distance_m) / driven_m
            self.distance_m, self.finished = self._trip_m, True
        else:
            self.distance_m += driven_m
        self.driving_s += span_s
        resistance_mps2 = self._drag_per_m * speed_mps * speed_mps + self._rolling_mps2
        self.fuel_ml += self._fuel.rate_mlps(speed_mps, accel_mps2, resistance_mps2) * span_s
        self._end_mps = from_mps + (speed_mps - from_mps) * span_s / self._step_s
        self.wheel_energy_kj += self._work_kj(from_mps, self._end_mps, span_s)
        if speed_mps < _STOP_SPEED_MPS <= from_mps:
            self.stops += 1
        if not (is_jolted or was_jolted):
            self.jerk_squared_integral += ((accel_mps2 - before.accel_mps2) / self._step_s) ** 2 * span_s
        if accel_mps2 + resistance_mps2 < 0:
            self.coasting_s += span_s
        if control.decision.in_fallback:
            self.fallback_s += span_s
        if control.decision.mode == SAFETY_MODE:
            self.safety_layer_s += span_s

    def _work_kj(self, from_mps: float, to_mps: float, span_s: float) -> float:
        """Compute the work that the wheels put in. Braking gives nothing back."""
        mean_mps = (from_mps + to_mps) / 2
        push_mps = to_mps - from_mps + (self._drag_per_m * mean_mps * mean_mps + self._rolling_mps2) * span_s
        return self._mass_kg * push_mps * mean_mps / 1000 if push_mps > 0 else 0.0


class PlatoonCounter(Copyable):
    """Counts how often platoons split and merge. A split counts once, however many cars report it."""

    def __init__(self) -> None:
        self._leaders: set[int] | None = None
        self._let_go: set[int] = set()
        """Cars that a split has made leaders, and that have yet to hear of it."""
        self.splits = 0
        self.breakups = 0
        """The splits that nobody decided: a car took the lead because messages were lost."""
        self.merges = 0

    def add(self, controls: Sequence[Control]) -> list[Event]:
        """Count one tick, and return its break-ups."""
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


class LaneChangeCounter(Copyable):
    """Counts the changes of lane, and those made together: by a whole platoon, from its last car forward."""

    def __init__(self, cars: Sequence[CarTally]) -> None:
        self._cars = cars
        self._last: dict[int, tuple[float, bool]] = {}
        """When each car last began a change, and whether that was to the left."""
        self._together = 0

    @property
    def together_share(self) -> float | None:
        changes = sum(car.lane_changes for car in self._cars)
        return self._together / changes if changes else None

    def add(self, t_s: float, events: Iterable[Event], controls: Sequence[Control]) -> None:
        for event in events:
            if event["type"] != "lane_change":
                continue
            vehicle, old, new = (cast(int, event[key]) for key in ("vehicle", "from_lane", "lane"))
            self._cars[vehicle].lane_changes += 1
            self._last[vehicle] = t_s, new > old
            members = controls[vehicle].decision.members
            if len(members) > 1 and members[0] == vehicle and self._is_together(members):
                self._together += len(members)
                for member in members:
                    del self._last[member]

    def _is_together(self, members: Sequence[int]) -> bool:
        changes = [self._last[member] for member in members if member in self._last]
        return len(changes) == len(members) and all(
            0 < ahead[0] - behind[0] < _SAME_CHANGE_S and ahead[1] == behind[1]
            for ahead, behind in pairwise(changes)
        )


@dataclass
class _Green:
    signal: int
    from_s: float
    fleet: int = 0
    others: int = 0


class GreenCounter(Copyable):
    """Counts the cars that each green, with its amber, lets through from the fleet's lane.

    Only the greens that some car of the fleet used are kept.
    """

    def __init__(self, signals: Sequence[SignalProgram]) -> None:
        self._ever_closes = [signal.outline.longest_wait_s > 0 for signal in signals]
        self._colours: Sequence[Colour] = [Colour.UNKNOWN for _ in signals]
        self._open: dict[int, _Green] = {}
        self._used: list[_Green] = []

    def add(
        self, t_s: float, colours: Sequence[Colour], others: Sequence[int], fleet: Sequence[int] = ()
    ) -> None:
        """Count one tick. `others` and `fleet` have a signal's number for each car that has just crossed."""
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


def members_disagree(controls: Sequence[Control]) -> bool:
    """Whether some car lists a member of its platoon that has another list of members."""
    lists = [control.decision.members for control in controls]
    return any(
        not 0 <= member < len(lists) or lists[member] != members
        for members in set(lists)
        for member in members
    )


class _Alarm(NamedTuple):
    """A period in which one car distrusted one station."""

    vehicle: int
    station: int
    from_s: float
    until_s: float
    reason: str


class Detection(Copyable):
    """Scores the detection of lies, by comparing whom the cars distrusted with what the channel forged."""

    def __init__(self) -> None:
        self._ended: list[_Alarm] = []
        self._active: dict[tuple[int, int], _Alarm] = {}

    def add(self, t_s: float, vehicle: int, events: Iterable[Event]) -> None:
        """Note a car's `distrust` and `trust` events. A user's strategy may report such events too."""
        for event in events:
            if not isinstance(station := event.get("station"), int):
                continue
            if event["type"] == DISTRUST:
                alarm = _Alarm(vehicle, station, t_s, math.inf, str(event.get("reason", "")))
                self._active.setdefault((vehicle, station), alarm)
            elif event["type"] == TRUST and (vehicle, station) in self._active:
                self._ended.append(self._active.pop((vehicle, station))._replace(until_s=t_s))

    def scores(
        self, lies: Sequence[Mapping[str, Any]], listeners: int, end_s: float, step_s: float
    ) -> dict[str, Any]:
        """Return the detection scores for summary.json.

        `lies` is the channel's list. A lie that never changed a frame by enough to count is left out.
        """
        alarms = sorted((*self._ended, *self._active.values()), key=lambda alarm: alarm.from_s)
        told = [_score_lie(lie, alarms, step_s) for lie in lies if lie["false_frames"]]
        times_s = [lie["detection_s"] for lie in told if lie["detection_s"] is not None]
        false: defaultdict[int, list[_Interval]] = defaultdict(list)
        for alarm in alarms:
            if not any(_is_about(alarm, lie) for lie in lies):
                false[alarm.vehicle].append((alarm.from_s, alarm.until_s))
        false_s = sum(_covered_s(spans, (0.0, end_s)) for spans in false.values())
        lying_s = sum(lie["lying_s"] for lie in told)
        caught_s = sum(lie["recall"] * lie["lying_s"] for lie in told)
        return {
            "lies": len(told),
            "detected": len(times_s),
            "detection_s": round(fmean(times_s), 4) if times_s else None,
            "recall": round(caught_s / lying_s, 4) if told else None,
            "false_alarms": sum(map(len, false.values())),
            "false_alarm_share": round(false_s / (listeners * end_s), 6) if listeners * end_s else None,
            "by_lie": told,
        }


def _score_lie(lie: Mapping[str, Any], alarms: Sequence[_Alarm], step_s: float) -> dict[str, Any]:
    """Return how soon one lie was detected, by whom, and for what share of its time."""
    periods = [(first_s, last_s + step_s) for first_s, last_s in lie["false_s"]]
    from_s = periods[0][0]
    own = [alarm for alarm in alarms if alarm.station == lie["station"] and alarm.until_s > from_s]
    first = next((alarm for alarm in own if alarm.from_s <= lie["until_s"] + _GRACE_S), None)
    lying_s = sum(until_s - since_s for since_s, until_s in periods)
    caught_s = sum(_covered_s([(alarm.from_s, alarm.until_s) for alarm in own], period) for period in periods)
    return {
        **{key: lie[key] for key in ("fault", "lie", "station", "false_frames")},
        "from_s": from_s,
        "lying_s": round(lying_s, 4),
        "detection_s": first and round(max(0.0, first.from_s - from_s), 4),
        "detected_by": first and first.vehicle,
        "reason": first and first.reason,
        "recall": round(caught_s / lying_s, 4),
    }


def _is_about(alarm: _Alarm, lie: Mapping[str, Any]) -> bool:
    return bool(
        alarm.station == lie["station"] and lie["from_s"] <= alarm.from_s <= lie["until_s"] + _GRACE_S
    )


def _covered_s(spans: Sequence[_Interval], within: _Interval) -> float:
    """Return how much of `within` the spans cover. They are sorted by their starts, and may overlap."""
    covered_s, (reached_s, end_s) = 0.0, within
    for from_s, until_s in spans:
        covered_s += max(0.0, min(until_s, end_s) - max(from_s, reached_s))
        reached_s = max(reached_s, until_s)
    return covered_s
