"""Tying the MAPs' stop lines to the odometer: by GNSS at first, and then by those that the camera sees."""

import math
from collections.abc import Iterable, Sequence

from agents.physics.route import Route

_SAME_SIGHT_M = 0.5
_SURVEY_M = 0.5


class LineFix:
    def __init__(self, route: Route, tolerance_m: float, camera_m: float) -> None:
        self._route, self._tolerance_m, self._camera_m = route, tolerance_m + _SURVEY_M, camera_m
        self._first_m = math.inf
        self._seen_m: list[float] = []
        self._gnss_ahead_m = 0.0
        self.is_fixed = not tolerance_m
        self.ahead_m = 0.0
        """How much further along the route than by its odometer the car takes itself to be."""

    def update(
        self, s_m: float, gnss_ahead_m: float, sights_m: Sequence[float], lines_m: Iterable[float]
    ) -> None:
        """`sights_m` are the camera's distances, and `lines_m` the MAPs' places.

        Every sighting fixes it anew, so that a damaged MAP does no lasting harm.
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
        """Whether it could be either of two that the camera has seen. Its timing must not be used then."""
        return not self.is_fixed and len(self._seen_near_m(self._expected_m(s_m, line_m))) > 1

    def _expected_m(self, s_m: float, line_m: float) -> float:
        from_m = s_m - self._tolerance_m
        return from_m + self._route.ahead_m(from_m + self._gnss_ahead_m, line_m)

    def _seen_near_m(self, place_m: float) -> list[float]:
        return [seen_m for seen_m in self._seen_m if abs(seen_m - place_m) <= self._tolerance_m]
