"""The lane changer: when a car wants another lane, whether there is a gap, and how it waits for one."""

import math

from agents.control import give_way_mps2
from agents.lane_map import BETTER_BY
from agents.route import Route
from agents.route_shape import MappedLane
from agents.settings import DrivingSettings
from agents.types import Decision, Ego, RadarEcho
from v2x.messages import Colour, Pcm

# Wanting a lane
_LOOK_AHEAD_M, _LOOK_AHEAD_S = 60.0, 12.0
"""For each change that the route needs, a car begins this early, at the speed limit."""
_MOST_CHANGES = 3.0
_PASSING_M, _PASSING_S = 30.0, 6.0
"""An obstacle this near is passed, and a lane with a parked car this near is not entered."""
_RETURN_M = 45.0
"""The room to come back after passing, from the obstacle's rear."""
_PATIENCE_S = 8.0
"""A car that stands for this long with a free road before it, and no red, blocks its lane."""
_FREER_M = 15.0

# Accepting a gap
USUAL_GAP_S, CLOSE_GAP_S = 1.0, 0.4
"""The time gap that is left to a stranger behind, and the least that an equipped car needs."""
_LEAST_GAP_M, _LEAST_GAP_S = 1.5, 0.3
_BRAKE_MPS2 = 4.5
"""The braking that a change may ask of the car behind. With `USUAL_GAP_S`, it is what SUMO's drivers accept.
"""
_OWN_BRAKE_SHARE = 0.5
_SAME_ECHO_M, _SAME_ECHO_MPS = 1.0, 0.5

# Waiting for a gap
_URGENT_M, _URGENT_S = 25.0, 6.0
_SLOWER_MPS, _SEEKING_HZ, _SEEKING_BRAKE_MPS2 = 2.5, 1.0, 1.2
_WAIT_BEFORE_M = 10.0
"""A car waits this far from its lane's end, so that one beside it can still change the other way."""
_WAITING_BRAKE_MPS2 = 3.0
_LONG_WAIT_S = 20.0
_AT_THE_END_M = 0.3
_STANDING_MPS = 0.3


class LaneChanger:
    """Chooses lanes for a strategy that does not, and carries out every change. It is `car.lanes`."""

    def __init__(self, route: Route, settings: DrivingSettings, number: int) -> None:
        self._map, self._settings, self._number = route.lanes, settings, number
        self._own_brake_mps2 = min(_BRAKE_MPS2, _OWN_BRAKE_SHARE * settings.car.max_brake_mps2)
        self._free_s = self._moving_s = 0.0
        """When the car last had no standing obstacle ahead, and when it last did not wait for a gap."""
        self.for_route: int | None = None
        """The lane beside it that the route now needs."""
        self._for_passing: int | None = None
        """The lane beside it in which it can pass what blocks its own."""

    def update(self, ego: Ego) -> None:
        """Work out which lane the car wants. The vehicle calls it at every tick, before the strategy."""
        own, sight = self.own(ego), ego.lanes
        if sight.obstacle != "standing" or not self._sees_no_red(ego):
            self._free_s = ego.t_s
        others = (self._map.lane(ego.s_m, number) for number in own.neighbours)
        usable = sorted(
            (lane for lane in others if lane and self.is_usable(ego, lane.number)),
            key=lambda lane: (round(lane.changes), -lane.number),
        )
        look_ahead_m = _LOOK_AHEAD_M + _LOOK_AHEAD_S * self._settings.speed_limit_mps
        is_due = self.room_m(ego) < look_ahead_m * min(own.changes, _MOST_CHANGES)
        better = (lane.number for lane in usable if is_due and lane.changes < own.changes - BETTER_BY)
        self.for_route = next(better, None)
        self._for_passing = next((lane.number for lane in usable if self._can_pass_in(ego, own, lane)), None)

    def wanted(self, ego: Ego, is_follower: bool) -> int | None:
        """Return the lane beside the car that it wants, if any.

        A follower has more patience with the car ahead, whose platoon may wait with good reason.
        """
        is_held = is_follower and ego.lanes.obstacle != "parked" and ego.t_s < self._free_s + 2 * _PATIENCE_S
        return self.for_route if is_held or self._for_passing is None else self._for_passing

    def aimed_at(self, ego: Ego, decision: Decision) -> int | None:
        """Return the other lane that a decision leads to: the one it names, or else the one the car wants."""
        lane = decision.lane
        if lane is None:
            lane = self.wanted(ego, is_follower=decision.platoon not in (None, self._number))
        return None if lane == ego.lanes.lane else lane

    def choose(self, ego: Ego, decision: Decision) -> tuple[int | None, int | None]:
        """Return the other lane that the car wants, and the lane into which it begins to change now."""
        lane, wanted = ego.lanes.lane, self.aimed_at(ego, decision)
        if wanted is None:
            return None, None
        step = 1 if wanted > lane else -1
        # Left and right take turns, so that two cars never enter one gap from both sides at once.
        has_turn = round(ego.t_s / self._settings.step_s) % 2 == (step > 0)
        is_possible = has_turn and self.can_begin(ego, lane + step)
        may_change = self.has_gap(ego, lane + step) if decision.may_change is None else decision.may_change
        return wanted, lane + step if is_possible and may_change else None

    def cap_mps2(self, ego: Ego, wanted: int | None) -> float:
        """Return the greatest acceleration that finds a gap, or else stops before the lane ends."""
        end_m = self._map.span_m(self.own(ego).chain)[1]
        side = None if wanted is None else ego.lanes.beside(wanted)
        is_refused = wanted is not None and side is not None and not self.has_gap(ego, wanted)
        if ego.speed_mps > _STANDING_MPS or not is_refused:
            self._moving_s = ego.t_s
        if end_m == math.inf:
            return math.inf
        within_m = self._waiting_m(ego, end_m) if is_refused else end_m + _AT_THE_END_M - ego.s_m
        cap_mps2 = give_way_mps2(ego, within_m, self._settings.car.lag_s)
        if is_refused and side and side.ahead and self.is_urgent(ego):
            return min(cap_mps2, self._dropping_back_mps2(ego, side.ahead))
        return cap_mps2

    def room_m(self, ego: Ego) -> float:
        """Return the distance within which the car should leave its lane. Infinite if that leads on."""
        return self._map.change_by_m(ego.s_m, self.own(ego)) - ego.s_m

    def is_urgent(self, ego: Ego) -> bool:
        changes = min(self.own(ego).changes, _MOST_CHANGES)
        return self.room_m(ego) < _URGENT_M + _URGENT_S * ego.speed_mps * changes

    def is_usable(self, ego: Ego, lane: int) -> bool:
        """Tell whether a lane is beside the car, with no parked car that it can still get past first."""
        if (side := ego.lanes.beside(lane)) is None:
            return False
        if not (side.has_parked_car and side.ahead):
            return True
        return not _is_near(ego, side.ahead) or self.room_m(ego) < side.ahead.gap_m + _RETURN_M / 3

    def can_begin(self, ego: Ego, lane: int) -> bool:
        return ego.lanes.beside(lane) is not None and not self._map.section(ego.s_m).is_junction

    def has_gap(self, ego: Ego, lane: int, behind_s: float = USUAL_GAP_S) -> bool:
        """Tell whether there is room in a lane beside the car. `behind_s` is the time gap to leave behind."""
        if (side := ego.lanes.beside(lane)) is None:
            return False
        (ahead, behind, _), speed_mps = side, ego.speed_mps
        if ahead and not is_followed(ego, ahead):
            ahead_mps = speed_mps - ahead.closing_mps
            if ahead.gap_m < _needed_m(speed_mps, ahead_mps, USUAL_GAP_S, self._own_brake_mps2):
                return False
        return not behind or behind.gap_m >= _needed_m(
            speed_mps + behind.closing_mps, speed_mps, behind_s, _BRAKE_MPS2
        )

    def shares_lane(self, s_m: float, sight_lanes: tuple[int, int | None], pcm: Pcm, doubt_m: float) -> bool:
        """Tell whether a PCM's sender may be in a lane that this car held at `s_m`."""
        lanes = self._map
        return not lanes.has_choice or not lanes.chains(s_m, sight_lanes).isdisjoint(
            lanes.chains(pcm.route_offset_m, (pcm.lane, pcm.from_lane), doubt_m)
        )

    def own(self, ego: Ego) -> MappedLane:
        """Return the car's lane as its map has it."""
        lane = self._map.lane(ego.s_m, ego.lanes.lane)
        assert lane is not None, "a car is always in a lane of its map"
        return lane

    def _sees_no_red(self, ego: Ego) -> bool:
        """Tell whether the camera covers the road before the car ahead, and sees no closed signal."""
        is_in_sight = ego.radar and ego.radar.gap_m < self._settings.sensors.camera_range_m / 2
        return bool(is_in_sight) and all(sight.colour is Colour.GREEN for sight in ego.signals[:1])

    def _can_pass_in(self, ego: Ego, own: MappedLane, lane: MappedLane) -> bool:
        echo, side = ego.radar, ego.lanes.beside(lane.number)
        is_parked = ego.lanes.obstacle == "parked"
        if not (
            echo and side and _is_near(ego, echo) and (is_parked or ego.t_s > self._free_s + _PATIENCE_S)
        ):
            return False
        ahead = side.ahead
        if (
            ahead
            and ego.speed_mps - ahead.closing_mps < _STANDING_MPS
            and ahead.gap_m < echo.gap_m + _FREER_M
        ):
            return False
        has_way_back = is_parked and self._map.span_m(lane.chain)[1] > ego.s_m + echo.gap_m + _RETURN_M
        return has_way_back or lane.changes < own.changes + BETTER_BY

    def _waiting_m(self, ego: Ego, end_m: float) -> float:
        """Return the distance to where the car waits for a gap, which is clear of the last junction."""
        clear_m = self._map.section(end_m - 1e-3).from_m + self._settings.car.length_m + 1
        within_m = max(end_m - _WAIT_BEFORE_M, clear_m) - ego.s_m
        is_too_late = ego.speed_mps**2 > 2 * _WAITING_BRAKE_MPS2 * within_m
        last_m = end_m + _AT_THE_END_M - ego.s_m
        return last_m if is_too_late or ego.t_s > self._moving_s + _LONG_WAIT_S else min(within_m, last_m)

    def _dropping_back_mps2(self, ego: Ego, ahead: RadarEcho) -> float:
        """Fall behind a car beside that drives at a like speed. One that is much slower is passed."""
        ahead_mps = ego.speed_mps - ahead.closing_mps
        is_in_the_way = ahead.gap_m < _needed_m(ego.speed_mps, ahead_mps, USUAL_GAP_S, self._own_brake_mps2)
        # Slowing just before a line could take the car over its red.
        is_at_line = any(sight.distance_m < 3 * ego.speed_mps for sight in ego.signals[:1])
        if not is_in_the_way or is_at_line or ahead.closing_mps > _SLOWER_MPS or ahead_mps < 2 * _SLOWER_MPS:
            return math.inf
        return max(-_SEEKING_BRAKE_MPS2, -_SEEKING_HZ * (ahead.closing_mps + _SLOWER_MPS))


def is_followed(ego: Ego, echo: RadarEcho) -> bool:
    """Tell whether a car ahead in another lane asks no more than the one that the car already follows."""
    own = ego.radar
    return (
        own is not None
        and echo.gap_m > max(0.0, own.gap_m - _SAME_ECHO_M)
        and echo.closing_mps < own.closing_mps + _SAME_ECHO_MPS
    )


def _is_near(ego: Ego, echo: RadarEcho) -> bool:
    return echo.gap_m < _PASSING_M + _PASSING_S * ego.speed_mps


def _needed_m(behind_mps: float, ahead_mps: float, gap_s: float, brake_mps2: float) -> float:
    """Return the gap at which the car behind can stop, if both brake equally hard."""
    braking_m = (behind_mps**2 - ahead_mps**2) / (2 * brake_mps2)
    return _LEAST_GAP_M + max(_LEAST_GAP_S * behind_mps, gap_s * behind_mps + braking_m)
