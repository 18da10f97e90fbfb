"""Where the stop lines of a MAP lie on the car's own route."""

import math
from collections import defaultdict
from itertools import pairwise
from typing import NamedTuple

from agents.physics.route import Route, wrap_angle
from v2x.messages import IntersectionMap, Lane

_MAX_OFFSET_M = 1.75
"""Half a lane: any further, and it is the neighbouring one."""
_MAX_TURN_RAD = math.radians(60)


class StopLine(NamedTuple):
    intersection_id: int
    signal_group: int
    at_m: float


class KnownMaps:
    """The last MAP of each intersection, whoever sent it."""

    def __init__(self, route: Route) -> None:
        self._route = route
        self._maps: dict[int, tuple[IntersectionMap, tuple[StopLine, ...]]] = {}
        self._senders: defaultdict[int, set[int]] = defaultdict(set)
        self._first_heard_s: dict[int, float] = {}
        self._confirmed: set[int] = set()
        self.lines: list[StopLine] = []

    def senders(self, intersection_id: int) -> list[int]:
        return sorted(self._senders[intersection_id])

    def is_confirmed(self, intersection_id: int) -> bool:
        return intersection_id in self._confirmed

    def add(self, new: IntersectionMap, generated_s: float) -> None:
        self._senders[new.intersection_id].add(new.station_id)
        known = self._maps.get(new.intersection_id)
        if known is not None and known[0].lanes == new.lanes:
            if generated_s > self._first_heard_s[new.intersection_id]:
                self._confirmed.add(new.intersection_id)
            return
        self._first_heard_s[new.intersection_id] = generated_s
        self._confirmed.discard(new.intersection_id)
        # One place has one intersection, so a MAP with a damaged id lasts only until the next.
        self._maps = {number: other for number, other in self._maps.items() if other[0].lanes != new.lanes}
        self._maps[new.intersection_id] = new, find_stop_lines(new, self._route)
        self.lines = [line for _, lines in self._maps.values() for line in lines]


def find_stop_lines(intersection: IntersectionMap, route: Route) -> tuple[StopLine, ...]:
    """Those of the lanes that the route drives, in their direction."""
    places = ((lane, _place_on_route(lane, route)) for lane in intersection.lanes)
    return tuple(
        StopLine(intersection.intersection_id, lane.signal_group, at_m)
        for lane, at_m in places
        if at_m is not None
    )


def _place_on_route(lane: Lane, route: Route) -> float | None:
    if len(lane.nodes_m) < 2:
        return None
    (line_x_m, line_y_m), (before_x_m, before_y_m) = lane.nodes_m[:2]
    heading_rad = math.atan2(line_y_m - before_y_m, line_x_m - before_x_m)
    upstream_m = 0.0
    # Where the route crosses itself, the stop line may be nearest to the wrong branch; the approach is not.
    for previous, node in pairwise((lane.nodes_m[0], *lane.nodes_m)):
        upstream_m += math.dist(previous, node)
        foot = route.project(line_x_m, line_y_m, near_m=route.project(*node).s_m + upstream_m)
        on_line = math.dist(route.pose_at(foot.s_m)[:2], lane.nodes_m[0]) <= _MAX_OFFSET_M
        if on_line and abs(wrap_angle(foot.heading_rad - heading_rad)) <= _MAX_TURN_RAD:
            return route.wrap(foot.s_m)
    return None
