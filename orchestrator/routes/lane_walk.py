"""A program that follows one lane through an OpenDRIVE map. The request and the answer are JSON."""

import itertools
import json
import math
import sys
from typing import Any

import carla

from agents.route import Pose, wrap_angle
from orchestrator.carla_frame import from_carla, to_carla
from platoonbase.errors import InputError

_STEP_M = 1.0
_BRANCH_STEPS = 60
_STRAIGHTNESS_STEPS = 25
_NARROWEST_LANE_M = 0.1

_Lane = tuple[int, int, int]


def _lane_of(waypoint: Any) -> _Lane:
    return waypoint.road_id, waypoint.section_id, waypoint.lane_id


def _pose_of(waypoint: Any) -> Pose:
    return from_carla(waypoint.transform)


class _Walk:
    """Steps along the driving lanes of a map, a metre at a time."""

    def __init__(self, road_map: Any, longest_m: float) -> None:
        self._map, self._most_steps = road_map, int(longest_m / _STEP_M) + 10

    def entry(self, road: int | None, lane: int | None, then_road: int | None) -> Any:
        """Return where a lane begins on its road. Of the two directions, prefer that to `then_road`."""
        lanes = self._map.generate_waypoints(5 * _STEP_M)
        if not lanes:
            raise InputError("it has no driving lane. Name an OpenDRIVE file with roads in it.")
        if road is None:
            road = min((waypoint.is_junction, waypoint.road_id) for waypoint in lanes)[1]
        if not (lanes := [waypoint for waypoint in lanes if waypoint.road_id == road]):
            raise InputError(f"route.roads names road {road}, which is missing or has no driving lane.")
        ids = sorted({waypoint.lane_id for waypoint in lanes}, key=lambda id_: (id_ > 0, abs(id_)))
        if lane is not None and lane not in ids:
            raise InputError(f"route.lane is {lane}. The driving lanes of road {road} are {sorted(ids)}.")
        entries = []
        for lane_id in ids if lane is None else [lane]:
            waypoint = next(waypoint for waypoint in lanes if waypoint.lane_id == lane_id)
            entries.append(self._to_end_of_road(waypoint, backwards=True))
        leading_on = (entry for entry in entries if self._leads_to(self._to_end_of_road(entry), then_road))
        return next(leading_on, entries[0])

    def straight_on(self, start: Any, backwards: bool = False) -> tuple[list[Any], int | None]:
        """Return the waypoints up to a dead end or a lane driven before, and where that loop begins."""
        path, entered_at = [start], {_lane_of(start): 0}
        while len(path) < self._most_steps and (options := self._next_steps(path[-1], backwards)):
            waypoint = min(options, key=lambda option: self._turn_rad(path[-1], option, backwards))
            if _lane_of(waypoint) != _lane_of(path[-1]):
                if _lane_of(waypoint) in entered_at:
                    return path, entered_at[_lane_of(waypoint)]
                entered_at[_lane_of(waypoint)] = len(path)
            path.append(waypoint)
        return path, None

    def along(self, start: Any, roads: list[int]) -> tuple[list[Any], bool]:
        """Return the waypoints through the roads in turn, and whether they lead back to the start."""
        path = [start, *self._rest_of_road(start)]
        for road, next_road in itertools.pairwise(roads):
            if not (link := self._leads_to(path[-1], next_road)):
                raise InputError(
                    f"route.roads: lane {path[-1].lane_id} of road {road} does not lead to road "
                    f"{next_road}. Correct the list, or choose another route.lane."
                )
            path += link + self._rest_of_road(link[-1])
        link = self._leads_to(path[-1], roads[0])
        return (path + link[:-1], True) if link and _lane_of(link[-1]) == _lane_of(start) else (path, False)

    def _next_steps(self, waypoint: Any, backwards: bool = False) -> list[Any]:
        options = waypoint.previous(_STEP_M) if backwards else waypoint.next(_STEP_M)
        driving = [option for option in options if option.lane_type == carla.LaneType.Driving]
        return sorted(driving, key=_lane_of) or self._across_missing_link(waypoint, backwards)

    def _across_missing_link(self, waypoint: Any, backwards: bool) -> list[Any]:
        """Look for a lane just ahead. Files omit links, and CARLA drops those of a ring of two roads."""
        x_m, y_m, heading_rad = _pose_of(waypoint)
        reach_m = -1.5 * _STEP_M if backwards else 1.5 * _STEP_M
        probe = Pose(
            x_m + reach_m * math.cos(heading_rad), y_m + reach_m * math.sin(heading_rad), heading_rad
        )
        found = self._map.get_waypoint(to_carla(probe, waypoint.transform.location.z).location)
        if found is None or _lane_of(found)[:2] == _lane_of(waypoint)[:2]:
            return []
        there = _pose_of(found)
        fits = (
            math.dist(there[:2], probe[:2]) < 0.5 and abs(wrap_angle(there.heading_rad - heading_rad)) < 0.5
        )
        if fits and found.road_id == waypoint.road_id and abs(found.s - waypoint.s) < 2 * _STEP_M:
            # In the next section, a whole step on, as a link would have led.
            s_m = waypoint.s + math.copysign(_STEP_M, found.s - waypoint.s)
            stepped = self._map.get_waypoint_xodr(found.road_id, found.lane_id, s_m)
            found = stepped if stepped and _lane_of(stepped) == _lane_of(found) else found
        return [found] if fits else []

    def _turn_rad(self, before: Any, option: Any, backwards: bool) -> float:
        if _lane_of(option) == _lane_of(before):
            return 0.0
        for _ in range(_STRAIGHTNESS_STEPS):
            option = next(iter(self._next_steps(option, backwards)), option)
        return abs(wrap_angle(_pose_of(option).heading_rad - _pose_of(before).heading_rad))

    def _rest_of_road(self, waypoint: Any, backwards: bool = False) -> list[Any]:
        rest = [waypoint]
        while len(rest) < self._most_steps and (options := self._next_steps(rest[-1], backwards)):
            if options[0].road_id != waypoint.road_id or abs(options[0].s - rest[-1].s) > 2 * _STEP_M:
                break
            rest.append(options[0])
        return rest[1:]

    def _to_end_of_road(self, waypoint: Any, backwards: bool = False) -> Any:
        return [waypoint, *self._rest_of_road(waypoint, backwards)][-1]

    def _leads_to(self, end: Any, road: int | None) -> list[Any]:
        """Return the shortest way from the end of a road onto another, through junctions only."""
        ways = [[option] for option in self._next_steps(end)]
        for _ in range(_BRANCH_STEPS):
            if arrived := [way for way in ways if way[-1].road_id == road]:
                return arrived[0]
            ways = [
                [*way, option] for way in ways if way[-1].is_junction for option in self._next_steps(way[-1])
            ]
        return []


def _answer(text: str, roads: list[int], lane: int | None, longest_m: float) -> dict[str, Any]:
    walk = _Walk(carla.Map("route", text), longest_m)
    start = walk.entry(roads[0] if roads else None, lane, roads[1] if len(roads) > 1 else None)
    if roads:
        path, closed = walk.along(start, roads)
    else:
        path, loop_at = walk.straight_on(start)
        closed = loop_at is not None
        if not closed:
            before, joins_loop = walk.straight_on(start, backwards=True)
            path = path if joins_loop is not None else before[:0:-1] + path
        path = path[loop_at:]
    points_m = [_pose_of(waypoint)[:2] for waypoint in path]
    for before_m, point_m in itertools.pairwise(points_m):
        if not math.dist(before_m, point_m) < 5 * _STEP_M:
            raise InputError(
                f"the lane is broken near x = {before_m[0]:.0f}, y = {before_m[1]:.0f}: linked roads do not "
                "meet. Mend the file, or choose other route.roads."
            )
    if all(waypoint.lane_width < _NARROWEST_LANE_M for waypoint in path):
        raise InputError(
            f"lane {start.lane_id} of road {start.road_id} has no width. Give it a width or a border."
        )
    ends = {} if closed else {"begins": (path[0].road_id, path[0].s), "ends": (path[-1].road_id, path[-1].s)}
    return {"points_m": points_m, "closed": closed, "ends": ends}


if __name__ == "__main__":
    try:
        answer = _answer(**json.load(sys.stdin))
    except InputError as problem:
        answer = {"problem": str(problem)}
    print(f"\n{json.dumps(answer)}")
