"""Finds where the stop lines of a MAP lie on the car's own route."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from agents.route import Route, wrap_angle
from platoonbase.compiled import Copyable
from v2x.messages import IntersectionMap, Lane

_SAME_SIGHT_M = 0.5
_SURVEY_M = 0.5

_MAX_OFFSET_M = 1.75
"""How far a stop line may lie beside the route. Beyond half a lane, it belongs to the next lane."""
_SEARCH_M = 2.5
_MAX_TURN_RAD = math.radians(60)


class MappedLine(NamedTuple):
    """A stop line of a MAP, with its place on the route."""

    intersection_id: int
    signal_group: int
    at_m: float


class KnownMaps(Copyable):
    """The last MAP of each intersection, whoever sent it."""

    def __init__(self, route: Route) -> None:
        self._route = route
        self._maps: dict[int, tuple[IntersectionMap, tuple[MappedLine, ...]]] = {}
        self._senders: defaultdict[int, set[int]] = defaultdict(set)
        self._first_heard_s: dict[int, float] = {}
        self._confirmed: set[int] = set()
        self.lines: list[MappedLine] = []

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
        self._maps[new.intersection_id] = new, _find_stop_lines(new, self._route)
        self.lines = [line for _, lines in self._maps.values() for line in lines]


class LineCalibration(Copyable):
    """Ties the MAPs' stop lines to the odometer: by GNSS at first, and then by lines that the camera sees."""

    def __init__(self, route: Route, tolerance_m: float, camera_m: float) -> None:
        self._route, self._tolerance_m, self._camera_m = route, tolerance_m + _SURVEY_M, camera_m
        self._first_m = math.inf
        self._seen_m: list[float] = []
        self._gnss_ahead_m = 0.0
        self.is_fixed = not tolerance_m
        self.ahead_m = 0.0
        """What to add to the odometer to get the car's place among the MAPs' lines."""

    def update(
        self, s_m: float, gnss_ahead_m: float, sights_m: Sequence[float], lines_m: Iterable[float]
    ) -> None:
        """Calibrate by the camera's distances (`sights_m`) and the MAPs' places (`lines_m`).

        Every sighting calibrates again, so that a damaged MAP does no lasting harm.
        """
        self._gnss_ahead_m, self._first_m = gnss_ahead_m, min(self._first_m, s_m)
        if not self.is_fixed:
            self.ahead_m = gnss_ahead_m
        self._seen_m = [seen_m for seen_m in self._seen_m if seen_m >= s_m - 2 * self._tolerance_m]
        for distance_m in sights_m:
            if not self._seen_m or s_m + distance_m > self._seen_m[-1] + _SAME_SIGHT_M:
                self._seen_m.append(s_m + distance_m)
        for line_m in lines_m if sights_m else ():
            expected_m = self._expected_m(s_m, line_m)
            # Unless the camera has covered every place where the line can be, it may have seen another.
            is_covered = (
                self._first_m + self._tolerance_m <= expected_m <= s_m + self._camera_m - self._tolerance_m
            )
            if is_covered and len(near_m := self._seen_near_m(expected_m)) == 1:
                self.ahead_m, self.is_fixed = gnss_ahead_m + expected_m - near_m[0], True
                return

    def is_in_doubt(self, s_m: float, line_m: float) -> bool:
        """Tell whether a line could be either of two that the camera saw.

        Its timing must then not be used.
        """
        return not self.is_fixed and len(self._seen_near_m(self._expected_m(s_m, line_m))) > 1

    def _expected_m(self, s_m: float, line_m: float) -> float:
        from_m = s_m - self._tolerance_m
        return from_m + self._route.ahead_m(from_m + self._gnss_ahead_m, line_m)

    def _seen_near_m(self, place_m: float) -> list[float]:
        return [seen_m for seen_m in self._seen_m if abs(seen_m - place_m) <= self._tolerance_m]


def _find_stop_lines(intersection: IntersectionMap, route: Route) -> tuple[MappedLine, ...]:
    """Return the stop lines of the lanes along which the route runs, once for each time that it does."""
    return tuple(
        MappedLine(intersection.intersection_id, lane.signal_group, at_m)
        for lane in intersection.lanes
        for at_m in _places_on_route(lane, route)
    )


def _places_on_route(lane: Lane, route: Route) -> list[float]:
    if len(lane.nodes_m) < 2:
        return []
    (line_x_m, line_y_m), (before_x_m, before_y_m) = lane.nodes_m[:2]
    heading_rad = math.atan2(line_y_m - before_y_m, line_x_m - before_x_m)
    places_m: list[float] = []
    for near_m in route.passes_m(line_x_m, line_y_m, _SEARCH_M):
        foot = route.project(line_x_m, line_y_m, near_m)
        on_line = math.dist(route.pose_at(foot.s_m)[:2], lane.nodes_m[0]) <= _MAX_OFFSET_M
        # A closed route's first and last points are one place.
        is_new = all(abs(route.separation_m(known_m, foot.s_m)) > _SEARCH_M for known_m in places_m)
        if on_line and is_new and abs(wrap_angle(foot.heading_rad - heading_rad)) <= _MAX_TURN_RAD:
            places_m.append(route.wrap(foot.s_m))
    return places_m
