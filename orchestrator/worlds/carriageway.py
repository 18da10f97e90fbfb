"""Our cars in their lanes, in any world: changes of lane, who is ahead of whom, and who is beside.

A world moves each car along the route's line, since all lanes have that length. A change of lane is a shift
to the side that takes `car.lane_change_s`, and the car has a body in both lanes for that time.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from operator import itemgetter
from typing import Literal, NamedTuple

from agents.physics import CAR_WIDTH_M
from agents.route import Route
from agents.route_shape import LANE_WIDTH_M, MappedLane
from agents.timers import TIME_SLACK_S
from agents.types import LOST_MODE, SCRIPT_MODE, Control, Event, LaneSight, RadarEcho, SideLane
from orchestrator.plan import RunPlan
from orchestrator.state import NOBODY, Ahead, Contact, Road, RoadUser

_OVERLAP_TOLERANCE_M = 1e-9
_LANE_END_M = 0.01
"""A car whose lane does not lead on stops dead this far before its end."""
_NEAR_M = 1.0
_BRAKE_MPS2 = 6.0
_STANDING_MPS = 0.1
_FREE_ROAD_M = 12.0
_LEAST_TURNING_MPS = 4.0
"""A slower car is drawn no more aslant during a change than one at this speed."""


class Body(NamedTuple):
    """A road user in one chain of lanes."""

    name: int | str
    chain: int
    front_m: float
    length_m: float
    speed_mps: float
    offset_m: float = 0.0
    is_parked: bool = False
    is_joining: bool = False
    """It is still on its way into the chain, and so counts only as a car behind."""


@dataclass
class LanesHeld:
    """The chains that one of our cars holds."""

    chain: int
    counted_chain: int
    """The chain of its last `lane_change` event. It differs for a car that has steered out of its own."""
    from_chain: int | None = None
    """The chain that it is leaving, for as long as that lasts."""
    shift_m: float = 0.0
    """During a change, how far left of its new lane the car began."""
    changed_s: float = math.inf
    """For how long it has been changing."""
    is_halted: bool = False
    """Whether a script or a lost node brakes it. At rest it then counts as parked."""


class Carriageway:
    """Keeps the lanes of our cars, and makes the `Road` of each tick."""

    def __init__(self, plan: RunPlan, cars: Sequence[RoadUser], holds_cars: bool = True) -> None:
        """Take the line-up. With `holds_cars`, a car that runs into another stays at its bumper."""
        self._route, self._map, self._step_s = plan.route, plan.route.lanes, plan.scenario.step_s
        self._change_s = [plan.scenario.of_car(vehicle).car.lane_change_s for vehicle in range(len(cars))]
        self._holds_cars, chain = holds_cars, plan.route.shape.start_chain
        self._has_lanes = any(lane.number for section in self._map.sections for lane in section.lanes)
        self.cars = list(cars)
        """Our cars as the world moves them, on the route's line."""
        self.held = [LanesHeld(chain, chain) for _ in cars]
        self._ahead: Sequence[Ahead] = [NOBODY for _ in cars]
        self._touching: set[tuple[int, int]] = set()
        self._events: list[Event] = []

    def change_lanes(self, controls: Sequence[Control]) -> None:
        """Begin the changes that the cars ask for, where the map allows them. Call it before they move."""
        for vehicle, (car, held, control) in enumerate(zip(self.cars, self.held, controls, strict=True)):
            held.is_halted = control.accel_mps2 < 0 and control.decision.mode in (SCRIPT_MODE, LOST_MODE)
            if control.to_lane is None or self._is_changing(vehicle):
                continue
            own, lane = self._lane(car.s_m, held.chain), self._map.lane(car.s_m, control.to_lane)
            if lane and lane.number in own.neighbours and not self._map.section(car.s_m).is_junction:
                shift_m = self._map.left_m(car.s_m, own.chain) - self._map.left_m(car.s_m, lane.chain)
                self.held[vehicle] = LanesHeld(lane.chain, lane.chain, own.chain, shift_m, 0.0)
                self._events.append(_lane_change(vehicle, own, lane))

    def end_m(self, vehicle: int) -> float:
        """Return the place beyond which a car's lane does not lead."""
        return self._map.span_m(self.held[vehicle].chain)[1] - _LANE_END_M

    def road(self, moved: Sequence[RoadUser], strangers: Sequence[Body] = ()) -> Road:
        """Take our cars after a step, or as they are lined up, and return the road."""
        before, cars = self.cars, list(moved)
        if self._has_lanes:
            self._move_sideways(cars)
        while True:
            order = _Order(self._route, zip(before, cars, self.held, strict=True), strangers)
            ahead = [self._first_ahead(order, vehicle) for vehicle in range(len(cars))]
            gaps_m = [found.gap_m for _, found in ahead]
            if (gap_m := min(gaps_m)) >= -_OVERLAP_TOLERANCE_M or not self._holds_cars:
                break
            vehicle = gaps_m.index(gap_m)
            cars[vehicle] = self._held_behind(cars[vehicle], ahead[vehicle][1], before[vehicle])
        self.cars, self._ahead = cars, [found for _, found in ahead]
        contacts = self._side_contacts(order.alongside) if order.alongside or self._touching else []
        if not self._has_lanes:
            return Road(cars, self._ahead, contacts=contacts)
        users = [self._in_its_lane(vehicle) for vehicle in range(len(cars))]
        sights = [self._sight(order, vehicle, body) for vehicle, (body, _) in enumerate(ahead)]
        events, self._events = self._events, []
        return Road(users, self._ahead, sights, contacts=contacts, events=events)

    def _lane(self, s_m: float, chain: int) -> MappedLane:
        lane = self._map.of_chain(s_m, chain)
        assert lane is not None, "a car never passes the end of its chain"
        return lane

    def _is_changing(self, vehicle: int) -> bool:
        return self.held[vehicle].changed_s < self._change_s[vehicle] - TIME_SLACK_S

    def _move_sideways(self, cars: Sequence[RoadUser]) -> None:
        for vehicle, (car, held) in enumerate(zip(cars, self.held, strict=True)):
            held.changed_s += self._step_s
            if held.from_chain is not None and not (
                self._is_changing(vehicle) and self._map.of_chain(car.s_m, held.from_chain)
            ):
                held.from_chain = None

    def _first_ahead(self, order: "_Order", vehicle: int) -> tuple[Body | None, Ahead]:
        """Return who is ahead of a car. Of those in two lanes, it is the one that leaves the less room."""
        first, *other = order.places[vehicle]
        found = order.ahead_of(first, self._ahead[vehicle])
        if other and (second := order.ahead_of(other[0], self._ahead[vehicle])):
            found = second if found is None or _room_m(*second) < _room_m(*found) else found
        if found is None:
            return None, NOBODY
        body, gap_m = found
        return body, Ahead(body.name, gap_m, body.speed_mps)

    def _held_behind(self, car: RoadUser, ahead: Ahead, before: RoadUser) -> RoadUser:
        """Keep a car that ran into another at its bumper and at its speed. The one hit is not pushed."""
        speed_mps, overlap_m = min(car.speed_mps, ahead.speed_mps), -ahead.gap_m
        return car._replace(
            x_m=car.x_m - overlap_m * math.cos(car.heading_rad),
            y_m=car.y_m - overlap_m * math.sin(car.heading_rad),
            s_m=car.s_m - overlap_m,
            speed_mps=speed_mps,
            accel_mps2=(speed_mps - before.speed_mps) / self._step_s,
        )

    def _side_contacts(self, alongside: set[tuple[int, int]]) -> list[Contact]:
        """Return the new collisions of our cars side by side. The one that came across is to blame."""
        new, self._touching = sorted(alongside - self._touching), alongside
        contacts = []
        for pair in new:
            mover, other = sorted(
                pair, key=lambda car: (self.held[car].changed_s, -abs(self.cars[car].offset_m))
            )
            impact_mps = abs(self.cars[mover].speed_mps - self.cars[other].speed_mps)
            contacts.append(Contact(mover, other, impact_mps, is_caused=True))
        return contacts

    def _in_its_lane(self, vehicle: int) -> RoadUser:
        """Move a car from the route's line to where it is across the road."""
        car, held = self.cars[vehicle], self.held[vehicle]
        front_m, rear_m = (self._map.left_m(car.s_m - back_m, held.chain) for back_m in (0.0, car.length_m))
        left_m, turn_rad, chain = (
            (front_m + rear_m) / 2,
            math.atan2(front_m - rear_m, car.length_m),
            held.chain,
        )
        if self._is_changing(vehicle):
            phase_rad = math.pi * held.changed_s / self._change_s[vehicle]
            left_m += held.shift_m * (1 + math.cos(phase_rad)) / 2
            sideways_mps = -held.shift_m * math.sin(phase_rad) * math.pi / (2 * self._change_s[vehicle])
            turn_rad += math.atan2(sideways_mps, max(car.speed_mps, _LEAST_TURNING_MPS))
            chain = held.from_chain if held.from_chain is not None and phase_rad < math.pi / 2 else chain
            lane = self._lane(car.s_m, chain)
        else:
            lane = self._steered_into(vehicle)
        lane_rad = car.heading_rad - car.heading_error_rad
        return car._replace(
            x_m=car.x_m - left_m * math.sin(lane_rad),
            y_m=car.y_m + left_m * math.cos(lane_rad),
            heading_rad=car.heading_rad + turn_rad,
            lane=lane.number,
        )

    def _steered_into(self, vehicle: int) -> MappedLane:
        """Return the lane that holds a car's centre. A strategy that steers may have left the car's own."""
        car, held = self.cars[vehicle], self.held[vehicle]
        own = self._lane(car.s_m, held.chain)
        lane = self._map.lane(car.s_m, own.number + round(car.offset_m / LANE_WIDTH_M)) or own
        if lane.chain != held.counted_chain:
            self._events.append(_lane_change(vehicle, self._lane(car.s_m, held.counted_chain), lane))
            held.counted_chain = lane.chain
        return lane

    def _sight(self, order: "_Order", vehicle: int, ahead: Body | None) -> LaneSight:
        car, held = self.cars[vehicle], self.held[vehicle]
        own = self._lane(car.s_m, held.chain)
        obstacle = None if ahead is None else order.obstacle(ahead)
        if self._is_changing(vehicle):
            from_lane = None if held.from_chain is None else self._lane(car.s_m, held.from_chain).number
            return LaneSight(own.number, from_lane, obstacle=obstacle)
        right, left = (
            order.beside(order.places[vehicle][0], lane.chain)
            if number in own.neighbours and (lane := self._map.lane(car.s_m, number))
            else None
            for number in (own.number - 1, own.number + 1)
        )
        return LaneSight(own.number, None, right, left, obstacle)


class _Order:
    """All bodies of one tick, from the rear to the front.

    Ours are sorted by where they were before the step, so that no car can jump over another.
    """

    def __init__(
        self, route: Route, ours: Iterable[tuple[RoadUser, RoadUser, LanesHeld]], strangers: Sequence[Body]
    ) -> None:
        """`ours` has each of our cars before and after the step, and its lanes."""
        self._route = route
        self.places: list[list[int]] = []
        """The rows of each of our cars."""
        rows = [(route.wrap(body.front_m), 0.0, body, -1) for body in strangers]
        for vehicle, (was, car, held) in enumerate(ours):
            self.places.append([])
            is_parked = held.is_halted and car.speed_mps == 0
            for chain in (held.chain,) if held.from_chain is None else (held.chain, held.from_chain):
                body = Body(vehicle, chain, car.s_m, car.length_m, car.speed_mps, car.offset_m, is_parked)
                rows.append((route.wrap(was.s_m), car.s_m - was.s_m, body, vehicle))
        self._rows = sorted(rows, key=itemgetter(0))
        """Each has a place to sort by, how far the front is beyond that, the body, and our car or -1."""
        for place, row in enumerate(self._rows):
            if row[3] >= 0:
                self.places[row[3]].append(place)
        self.alongside: set[tuple[int, int]] = set()
        """The pairs of our cars that were found side by side in one path."""

    def ahead_of(self, place: int, last: Ahead) -> tuple[Body, float] | None:
        """Return the first body in the path of one of ours that is wholly ahead of it, and the gap."""
        _, moved_m, own, vehicle = self._rows[place]
        for body, apart_m, other in self._in_path(place, own.chain, own.offset_m, 1):
            gap_m = apart_m - body.length_m
            if body.is_joining:
                continue
            if gap_m + moved_m >= -1e-6 or body.name == last.name:
                return body, gap_m
            if other >= 0:
                self.alongside.add((min(vehicle, other), max(vehicle, other)))
        return None

    def beside(self, place: int, chain: int) -> SideLane:
        own = self._rows[place][2]
        ahead = next((each for each in self._in_path(place, chain, 0.0, 1) if not each[0].is_joining), None)
        behind = next(self._in_path(place, chain, 0.0, -1), None)
        return SideLane(
            ahead and RadarEcho(ahead[1] - ahead[0].length_m, own.speed_mps - ahead[0].speed_mps),
            behind and RadarEcho(behind[1] - own.length_m, behind[0].speed_mps - own.speed_mps),
            ahead is not None and ahead[0].is_parked,
        )

    def obstacle(self, body: Body) -> Literal["parked", "standing"] | None:
        if body.is_parked or body.speed_mps > _STANDING_MPS:
            return "parked" if body.is_parked else None
        place = next(place for place, row in enumerate(self._rows) if row[2] is body)
        first = next(self._in_path(place, body.chain, body.offset_m, 1), None)
        return "standing" if first is None or first[1] - first[0].length_m > _FREE_ROAD_M else None

    def _in_path(
        self, place: int, chain: int, offset_m: float, step: int
    ) -> Iterator[tuple[Body, float, int]]:
        """Yield the others in a path, forward or back from a row. Each has the distance between fronts."""
        rows, (from_m, moved_m, own, _) = self._rows, self._rows[place]
        count = len(rows) - 1 if self._route.closed else len(rows) - 1 - place if step > 0 else place
        for later in range(1, count + 1):
            at_m, beyond_m, body, vehicle = rows[(place + later * step) % len(rows)]
            across_m = (body.chain - chain) * LANE_WIDTH_M + body.offset_m - offset_m
            if abs(across_m) < CAR_WIDTH_M and body.name != own.name:
                apart_m = self._route.ahead_m(from_m, at_m) if step > 0 else self._route.ahead_m(at_m, from_m)
                yield body, apart_m + step * (beyond_m - moved_m), vehicle


def _room_m(body: Body, gap_m: float) -> float:
    return gap_m if gap_m < _NEAR_M else gap_m + body.speed_mps**2 / (2 * _BRAKE_MPS2)


def _lane_change(vehicle: int, old: MappedLane, new: MappedLane) -> Event:
    return {"type": "lane_change", "vehicle": vehicle, "from_lane": old.number, "lane": new.number}
