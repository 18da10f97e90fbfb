"""Whether a car has listened for long enough to know who is around it."""

import math
from itertools import pairwise
from statistics import median

from agents.driver import Ego
from agents.onboard import Car
from v2x.messages import Pcm

ENOUGH_PCMS = 20
"""While this many arrive from one car, another on the same channel is all but sure to be heard once."""
_SHORTEST_CAR_M = 1.0


class RollCall:
    """It counts frames and not seconds, so it lasts longer on a worse channel and at a lower rate."""

    def __init__(self, car: Car) -> None:
        self._car = car
        self._first_places: dict[int, tuple[float, float]] = {}
        """How far ahead each car's front bumper was when it was first heard, and its length."""
        self._surely_behind: set[int] = set()
        self.is_done = car.settings.fleet.size == 1

    def update(self, ego: Ego, pcms: list[Pcm]) -> None:
        car = self._car
        for pcm in pcms:
            ahead_m = car.route.separation_m(ego.s_m, pcm.route_offset_m)
            self._first_places.setdefault(pcm.station_id, (ahead_m, pcm.length_m))
        has_all = len(self._first_places) >= car.settings.fleet.size - 1
        has_heard = has_all or (car.radio.most_pcms_heard() >= ENOUGH_PCMS and not self._has_hole())
        self.is_done = self.is_done or (self._knows_order(ego, pcms) and has_heard)

    def _knows_order(self, ego: Ego, pcms: list[Pcm]) -> bool:
        """Without radar, GNSS errors can make the car ahead seem to be behind. They drift, so it waits."""
        car, knows = self._car, True
        if car.settings.fleet.radar or not car.tolerances.place_m:
            return True
        for pcm in pcms:
            now_m = pcm.route_offset_m + pcm.speed_mps * (ego.t_s - pcm.generated_s)
            ahead_m = car.route.separation_m(ego.s_m, now_m)
            if ahead_m < min(0.0, pcm.length_m - car.tolerances.place_m):
                self._surely_behind.add(pcm.station_id)
            knows &= ahead_m > 0 or pcm.station_id in self._surely_behind
        return knows

    def _has_hole(self) -> bool:
        """Whether, for want of radar, a silent car may stand in the room ahead. Cars start evenly apart."""
        if self._car.settings.fleet.radar or self._car.heads_line:
            return False
        places = sorted([(0.0, self._car.settings.car.length_m), *self._first_places.values()])
        gaps_m = {
            behind_m: ahead_m - length_m - behind_m for (behind_m, _), (ahead_m, length_m) in pairwise(places)
        }
        # GNSS errors scatter the gaps, and the least of them would make any other look like a hole.
        most_m = min(gaps_m.values(), default=0.0) + self._car.tolerances.place_m
        usual_m = median([gap_m for gap_m in gaps_m.values() if gap_m <= most_m] or [0.0])
        return gaps_m.get(0.0, math.inf) >= 2 * usual_m + _SHORTEST_CAR_M
