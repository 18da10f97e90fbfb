"""Right of way. No strategy knows its rules, so a car that must wait is told where.

The rules are those of SUMO's own drivers: priority, stop signs, all-way stops, turns on red, zippers,
pedestrians, and a junction is not entered while it cannot be left.
"""

import contextlib
import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, cast

import libsumo

from agents.physics import CAR_WIDTH_M
from orchestrator.state import GiveWay
from orchestrator.worlds.carriageway import Body
from orchestrator.worlds.sumo.messages import FleetCar
from orchestrator.worlds.sumo.server.fleet import NO_LANE_CHANGES, safe_gap_m
from orchestrator.worlds.sumo.server.junction import Conflict, Crossing, Foe, Junction, Walker, red_for_s
from orchestrator.worlds.sumo.server.lanes import LaneChain, Passage, edge_of, is_internal
from orchestrator.worlds.sumo.server.traffic import OURS, number_of

_MOVING_MPS = 0.3
_LOOK_AHEAD_M, _LOOK_AHEAD_MPS2 = 30.0, 1.4

# Stopping
_WILLING_BRAKE_MPS2 = 3.5
"""For a stop at the waiting place. If that is too little, a car stops before the foe's path, or drives on."""
_HARD_SHARE = 0.8
_STOPPED_MPS, _AT_LINE_M = 0.1, 2.5
_SIGNAL_SHORT_M = 0.6
"""A car that waits at a green keeps this much further back, as it would for the red that may follow."""

# Accepting a gap
_BRISK_MPS2, _SLOW_MPS2 = 2.5, 1.8
_CLEAR_BEFORE_S, _CLEAR_AFTER_S = 1.0, 0.5
_HEAD_OF_QUEUE_M, _SAME_START_M = 4.0, 0.5
_FOE_BRAKE_MPS2, _FOE_SLACK_M = 5.0, 0.2
"""SUMO's drivers plan to brake at 4.5 m/s², right up to their waiting place."""
_PATIENCE_S, _DEADLOCK_S = 3.0, 15.0

# Merging
_ZIPPER_M = 100.0
_FOLLOWING_MPS2, _FOLLOWING_S, _FOLLOWING_M = 1.5, 0.6, 2.5

# Keeping a junction clear
_QUEUE_GAP_M, _QUEUE_REACH_M = 2.5, 100.0
_QUEUE_SHORT_M = 1.0
"""A queue at a red begins about this far before the line."""
_RED_OUTLASTS_S = 2.0

_WALKER_GAP_M = 1.5


@dataclass
class _Visit:
    """What one of our cars has done at one junction."""

    is_waiting: bool = False
    stood_s: float = 0.0
    stopped_s: float | None = None
    """When it stopped at the line, where it must."""
    entered_on_red: bool = False
    earlier: set[str] = field(default_factory=set)
    """The foes that passed their waiting place before it did. SUMO's drivers then count on going first."""


class RightOfWay:
    """Finds what each of our cars must give way to, and who is to blame for a contact."""

    def __init__(self, chains: Sequence[LaneChain], cars: Sequence[FleetCar]) -> None:
        self._chains, self._builds = chains, cars
        self._step_s: float = libsumo.simulation.getDeltaT()
        self._junctions: dict[Passage, Junction] = {}
        self._updated: set[Passage] = set()
        self._visits: dict[tuple[int, Passage], _Visit] = {}
        self._owed: set[tuple[int, str]] = set()
        self._waved_on: dict[str, list[str]] = {}
        """By each foe's name, our cars that stand and wait for it."""
        self._waved_s: dict[str, float] = {}
        self._lane_change_modes: dict[str, int] = {}
        """Those that the foes had before they were waved on."""

    def update(self, ours: Sequence[Body], others: Sequence[Body]) -> list[tuple[int, GiveWay]]:
        """Return where our cars must be able to stop, each with its number. Call it once in each step."""
        visits, self._visits, self._owed, self._updated = self._visits, {}, set(), set()
        waved_on, self._waved_on = self._waved_on, {}
        found: list[tuple[int, GiveWay]] = []
        for body in ours:
            vehicle = cast(int, body.name)
            for junction, at_m in self._junctions_near(body):
                key = vehicle, junction.passage
                visit = self._visits[key] = visits.get(key, _Visit())
                approach = _Approach(at_m, body.speed_mps, self._builds[vehicle], junction, visit.is_waiting)
                stops = [*self._at_sign(approach, visit), *self._for_foes(vehicle, approach, visit)]
                if approach.can_wait_outside() and self._cannot_leave(body, approach, (*ours, *others)):
                    stops.append(GiveWay(approach.to_line_m, "cannot get clear"))
                visit.is_waiting = bool(stops)
                visit.stood_s = (visit.stood_s + self._step_s) * (body.speed_mps < _MOVING_MPS)
                found += ((vehicle, GiveWay(m, f"{why} at junction '{junction.name}'")) for m, why in stops)
            found += ((vehicle, each) for each in self._for_walkers_in_lane(body))
        foes = (foe for passage in self._updated for _, foe in self._junctions[passage].foes)
        self._wave_on(waved_on, {foe.name for foe in foes if foe.speed_mps < _MOVING_MPS})
        return found

    def stopped_at_m(self) -> list[tuple[int, float]]:
        """Return our cars that have stopped at a signal in order to turn on red, each with its line."""
        return [
            (vehicle, passage.line_m)
            for (vehicle, passage), visit in self._visits.items()
            if passage.signal and visit.stopped_s is not None
        ]

    def is_to_blame(self, vehicle: int, name: str) -> bool:
        """Return whether our car ran a red, or should have let that stranger go first."""
        ran_red = any(visit.entered_on_red for (car, _), visit in self._visits.items() if car == vehicle)
        return ran_red or (vehicle, name) in self._owed

    def across_line_up(self, ours: Iterable[Body]) -> Iterator[Foe]:
        """Yield the foes that could not gently avoid our cars, if these appeared inside a junction."""
        self._updated = set()
        for body in ours:
            for junction, at_m in self._junctions_near(body):
                stop_m = at_m + body.speed_mps**2 / (2 * _WILLING_BRAKE_MPS2)
                for conflict, foe in junction.foes:
                    is_across = stop_m > conflict.zone_m[0] - 1 and at_m - body.length_m < conflict.zone_m[-1]
                    room_m = safe_gap_m(foe.speed_mps, 0.0) if foe.speed_mps > 1 else 0.0
                    if is_across and conflict.foe_zone_m[0] - foe.front_m < room_m:
                        yield foe

    def _junctions_near(self, body: Body) -> Iterator[tuple[Junction, float]]:
        """Yield each junction near a car, up to date, and the car's place counted from its start."""
        chain = self._chains[body.chain]
        sight_m = _LOOK_AHEAD_M + body.speed_mps**2 / (2 * _LOOK_AHEAD_MPS2)
        for passage in chain.passages:
            at_m = body.front_m - chain.unwrapped_m(passage.from_m, body.front_m)
            if (
                passage.line_m - passage.from_m - sight_m
                < at_m
                < passage.to_m - passage.from_m + body.length_m
            ):
                if passage not in self._junctions:
                    self._junctions[passage] = Junction(passage)
                if passage not in self._updated:
                    self._junctions[passage].update()
                    self._updated.add(passage)
                yield self._junctions[passage], at_m

    def _at_sign(self, approach: "_Approach", visit: _Visit) -> Iterator[GiveWay]:
        """Hold a car at a stop sign until it has stopped."""
        junction, is_standing = approach.junction, approach.speed_mps < _STOPPED_MPS
        if approach.at_m > junction.line_m:
            return
        if junction.is_red and is_standing:
            visit.stopped_s = None
        elif junction.must_stop and visit.stopped_s is None:
            if is_standing and junction.line_m - approach.at_m < _AT_LINE_M:
                visit.stopped_s = libsumo.simulation.getTime()
            elif approach.can_stop_by(junction.line_m, approach.car.max_brake_mps2):
                yield GiveWay(approach.to_line_m, "stops")
        visit.entered_on_red = junction.is_red and visit.stopped_s is None

    def _for_foes(self, vehicle: int, approach: "_Approach", visit: _Visit) -> Iterator[GiveWay]:
        junction = approach.junction
        if junction.stays_red and approach.can_stop_by(junction.line_m, approach.car.max_brake_mps2):
            return  # it is for the strategy to stop, and its failure must show
        for conflict, foe in junction.foes:
            if number_of(foe.name) == vehicle:
                continue
            if foe.front_m > conflict.foe_wait_m and approach.at_m < conflict.wait_m + _SAME_START_M:
                visit.earlier.add(foe.name)
            if goes_first := approach.comes_after(conflict, foe, visit.stopped_s):
                self._owed.add((vehicle, foe.name))
            # A foe that still stands after it was let go first is waiting for something else.
            is_stuck = self._waved_s.get(foe.name, 0.0) > _PATIENCE_S
            if (
                place_m := approach.stop_for(
                    conflict, foe, goes_first and not is_stuck, foe.name in visit.earlier
                )
            ) is not None:
                yield GiveWay(place_m - approach.at_m, f"gives way to '{foe.name}'")
                # A foe that ignores a car in its path may hit it, so that is the last way out.
                is_clear = approach.at_m < conflict.zone_m[0] or visit.stood_s > _DEADLOCK_S
                if approach.speed_mps < _MOVING_MPS and is_clear:
                    self._waved_on.setdefault(foe.name, []).append(f"{OURS}{vehicle}")
        for crossing, walker in junction.walkers:
            if (place_m := approach.stop_for_walker(crossing, walker)) is not None:
                yield GiveWay(place_m - approach.at_m, f"gives way to pedestrian '{walker.name}'")

    def _cannot_leave(self, body: Body, approach: "_Approach", traffic: Iterable[Body]) -> bool:
        """Tell whether the queue behind a standing car or a lasting red will reach back into a junction."""
        chain, clear_m = self._chains[body.chain], approach.junction.clear_m
        assert clear_m is not None
        needed_m = clear_m + body.length_m - approach.at_m
        ahead = sorted(
            (apart_m, other.length_m, other.speed_mps)
            for other in traffic
            if other.chain == body.chain
            and not other.is_joining
            and 0 < (apart_m := chain.ahead_m(body.front_m, other.front_m)) < needed_m + _QUEUE_REACH_M
        )
        heads_m = [
            apart_m for apart_m, _, speed_mps in ahead if speed_mps < _MOVING_MPS and apart_m > -approach.at_m
        ]
        due_s = _time_s(needed_m, body.speed_mps, _SLOW_MPS2, approach.junction.limit_mps) + _RED_OUTLASTS_S
        for passage in chain.passages:
            apart_m = chain.ahead_m(body.front_m, passage.line_m)
            is_beyond = (
                -approach.at_m < apart_m < needed_m + _QUEUE_REACH_M and passage != approach.junction.passage
            )
            if is_beyond and passage.signal and red_for_s(*passage.signal) > due_s:
                heads_m.append(apart_m - _QUEUE_SHORT_M)
        head_m = min(heads_m, default=math.inf)
        queue = (length_m for apart_m, length_m, _ in ahead if apart_m <= head_m + _QUEUE_SHORT_M)
        return head_m - sum(length_m + _QUEUE_GAP_M for length_m in queue) < needed_m

    def _for_walkers_in_lane(self, body: Body) -> Iterator[GiveWay]:
        """Hold a car behind pedestrians in its path, on a road that has no pavement."""
        if not (person := libsumo.person).getIDCount():
            return
        chain = self._chains[body.chain]
        sight_m = _LOOK_AHEAD_M + body.speed_mps**2 / (2 * _LOOK_AHEAD_MPS2)
        for piece in chain.pieces:
            if is_internal(piece.lane) or not chain.comes_within(piece, body.front_m, body.front_m + sight_m):
                continue
            for name in libsumo.edge.getLastStepPersonIDs(edge_of(piece.lane)):
                position_m = person.getLanePosition(name)
                apart_m = chain.ahead_m(body.front_m, piece.from_m + position_m / piece.scale)
                if (
                    person.getLaneID(name) == piece.lane
                    and 0 < apart_m < sight_m
                    and not person.getVehicle(name)
                ):
                    edge, _, index = piece.lane.rpartition("_")
                    centre_m = libsumo.simulation.convert2D(edge, position_m, int(index))
                    if (
                        math.dist(centre_m, person.getPosition(name))
                        < (CAR_WIDTH_M + person.getWidth(name)) / 2
                    ):
                        yield GiveWay(apart_m - _WALKER_GAP_M, f"waits behind pedestrian '{name}'")

    def _wave_on(self, before: dict[str, list[str]], standing: set[str]) -> None:
        """Tell foes to ignore our cars that wait for them. Otherwise both would wait for ever.

        Such a foe must keep its lane, since a car that is clear of its path may stand in the next one.
        """
        self._waved_s = {
            name: self._waved_s.get(name, 0.0) + self._step_s * (name in self._waved_on) for name in standing
        }
        vehicle, modes = libsumo.vehicle, self._lane_change_modes
        for name in sorted(before.keys() | self._waved_on.keys()):
            if (ours := self._waved_on.get(name, [])) != before.get(name, []):
                with contextlib.suppress(libsumo.TraCIException):  # it has arrived
                    modes.setdefault(name, vehicle.getLaneChangeMode(name))
                    vehicle.setLaneChangeMode(name, NO_LANE_CHANGES if ours else modes.pop(name))
                    vehicle.setParameter(name, "junctionModel.ignoreIDs", " ".join(ours))


class _Approach(NamedTuple):
    """One of our cars at one junction. Places count from the junction's start."""

    at_m: float
    speed_mps: float
    car: FleetCar
    junction: Junction
    is_waiting: bool

    @property
    def to_line_m(self) -> float:
        return self._short_of(self.junction.line_m) - self.at_m

    def can_wait_outside(self) -> bool:
        return self.junction.clear_m is not None and self.can_stop_by(
            self.junction.line_m, _WILLING_BRAKE_MPS2
        )

    def can_stop_by(self, place_m: float, brake_mps2: float) -> bool:
        """Return whether the car can stop before a place. One that already waits may brake fully."""
        brake_mps2 = self.car.max_brake_mps2 if self.is_waiting else brake_mps2
        reaction_s = 0.0 if self.is_waiting else self.car.reaction_s
        return self.at_m + self.speed_mps * (reaction_s + self.speed_mps / (2 * brake_mps2)) < place_m

    def comes_after(self, conflict: Conflict, foe: Foe, stopped_s: float | None) -> bool:
        """Tell whether a foe has the right of way. `stopped_s` is when our car stopped at the line."""
        junction = self.junction
        if junction.is_zipper and conflict.merge_shift_m is not None:
            return foe.front_m + conflict.merge_shift_m > self.at_m
        if junction.is_all_way_stop:
            waited_s = 0.0 if stopped_s is None else libsumo.simulation.getTime() - stopped_s
            is_first = foe.front_m > -_AT_LINE_M and libsumo.vehicle.getWaitingTime(foe.name) > waited_s
            return is_first and self.at_m <= 0
        return conflict.outranks and junction.is_minor

    def stop_for(self, conflict: Conflict, foe: Foe, goes_first: bool, has_set_off: bool) -> float | None:
        """Return the place by which our car must be able to stop for one foe, or None."""
        at_m, from_m, is_moving = self.at_m, float(conflict.zone_m[0]), foe.speed_mps > _MOVING_MPS
        stops_at_m = foe.front_m + foe.speed_mps**2 / (2 * _FOE_BRAKE_MPS2)
        is_committed = is_moving and (has_set_off or stops_at_m > conflict.foe_zone_m[0] + _FOE_SLACK_M)
        if (shift_m := conflict.merge_shift_m) is not None:
            rear_m = foe.front_m + shift_m - foe.length_m
            is_in_turn = self.junction.is_zipper and goes_first and at_m > -_ZIPPER_M
            if (is_in_turn or is_committed) and rear_m > at_m:
                # It is about to be the car ahead, so it is followed as one.
                behind_m = _FOLLOWING_M + _FOLLOWING_S * self.speed_mps
                place_m = rear_m + foe.speed_mps**2 / (2 * _FOLLOWING_MPS2) - behind_m
                if is_in_turn or place_m > from_m:
                    return max(place_m, from_m)
            own_stop_m = at_m - self.car.length_m + self.speed_mps**2 / (2 * _FOE_BRAKE_MPS2)
            if foe.front_m + shift_m < at_m - self.car.length_m and stops_at_m + shift_m < own_stop_m:
                is_committed = False  # it can follow our car
        (foe_from_m, foe_to_m), foe_top_mps = conflict.foe_zone_m, libsumo.vehicle.getAllowedSpeed(foe.name)
        enter_s = _time_s(from_m - at_m, self.speed_mps, _BRISK_MPS2, self.junction.limit_mps)
        foe_due_s = _time_s(foe_from_m - foe.front_m, foe.speed_mps, _BRISK_MPS2, foe_top_mps)
        is_gone_by_then = foe_to_m + foe.length_m - foe.front_m < foe.speed_mps * (enter_s - _CLEAR_AFTER_S)
        if is_gone_by_then or foe_due_s > self._clear_s(float(conflict.zone_m[-1])) + _CLEAR_BEFORE_S:
            return None
        blocked_m = conflict.blocked_at_m(foe.name, at_m) if foe.front_m > 0 else None
        has_its_turn = goes_first and (is_moving or foe.front_m > -_HEAD_OF_QUEUE_M)
        # A car that would stop inside the foe's path is safer driving on, unless the foe gets there first.
        is_foe_first = is_committed and foe_due_s < enter_s
        must_stop = blocked_m is not None or is_foe_first
        stop_m = self._stop_m(conflict.wait_m, from_m, has_its_turn or is_committed, must_stop)
        return blocked_m if stop_m is None else stop_m

    def stop_for_walker(self, crossing: Crossing, walker: Walker) -> float | None:
        from_m, to_m = crossing.zone_m
        if walker.due_s > self._clear_s(to_m) + _CLEAR_BEFORE_S:
            return None
        is_in_path = walker.due_s == 0 and self.at_m < to_m - 1
        place_m = self._stop_m(crossing.wait_m, from_m, has_its_turn=True, must_stop=is_in_path)
        return self.at_m if place_m is None and is_in_path and self.at_m < (from_m + to_m) / 2 else place_m

    def _stop_m(self, wait_m: float, zone_m: float, has_its_turn: bool, must_stop: bool) -> float | None:
        """Choose where to stop: at the waiting place, or if that is too late, before the foe's path."""
        if (has_its_turn or must_stop) and self.can_stop_by(wait_m, _WILLING_BRAKE_MPS2):
            return self._short_of(min(wait_m, zone_m))
        can_stop = has_its_turn and self.can_stop_by(zone_m, _HARD_SHARE * self.car.max_brake_mps2)
        return zone_m if self.at_m < zone_m and (must_stop or can_stop) else None

    def _short_of(self, place_m: float) -> float:
        is_signals_line = self.junction.passage.signal is not None and place_m <= self.junction.line_m
        return place_m - _SIGNAL_SHORT_M * is_signals_line

    def _clear_s(self, to_m: float) -> float:
        """Return the time that our car needs to have its tail past a place."""
        limit_mps = self.junction.limit_mps
        clear_m = to_m + self.car.length_m - self.at_m
        return self.car.reaction_s + _time_s(clear_m, min(self.speed_mps, limit_mps), _SLOW_MPS2, limit_mps)


def _time_s(distance_m: float, speed_mps: float, accel_mps2: float, top_mps: float) -> float:
    """Return the time for a distance, at a constant acceleration up to a top speed."""
    top_mps, distance_m = max(top_mps, speed_mps, _MOVING_MPS), max(distance_m, 0.0)
    end_mps = min(top_mps, math.sqrt(speed_mps**2 + 2 * accel_mps2 * distance_m))
    ramp_m = (end_mps**2 - speed_mps**2) / (2 * accel_mps2)
    return (end_mps - speed_mps) / accel_mps2 + (distance_m - ramp_m) / top_mps
