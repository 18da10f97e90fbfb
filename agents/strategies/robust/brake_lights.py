"""Easing off for an electronic brake light further up the lane, before the cars in between show it."""

import math

from agents.car import Car
from agents.route import wrap_angle
from agents.route_shape import LANE_WIDTH_M
from agents.strategies.robust.motion import Motion
from agents.types import Ego
from platoonbase.compiled import Copyable
from v2x.messages import Denm
from v2x.messages.denm import BRAKE_LIGHT_ABOVE_MPS, BRAKE_LIGHT_M, BRAKE_LIGHT_S
from v2x.messages.pcm import USUAL_BRAKE_MPS2

_MOST_BRAKE_MPS2 = 2.5
"""Nothing proves a DENM, so it never makes a car brake hard. That is left to the safety layer."""
_MOST_TURN_RAD = math.radians(45)
_SEARCH_M = 20.0


class BrakeLights(Copyable):
    """Turns the brake lights that a car has heard into a limit on its acceleration."""

    def __init__(self, car: Car, motion: Motion) -> None:
        self._car, self._motion = car, motion
        self._stops_m: dict[Denm, tuple[float, float] | None] = {}
        """For each brake light: where its car was, and where it will stop. None if it is in another lane."""

    def most_mps2(self, ego: Ego) -> float:
        """Return coasting, or gentle braking if the place is near. Infinite without a brake light ahead."""
        radio, motion = self._car.radio, self._motion
        if not ((denms := radio.denms()) or self._stops_m):
            return math.inf
        self._stops_m = {
            denm: self._stops_m[denm] if denm in self._stops_m else self._locate(ego, denm)
            for denm in denms
            if denm.is_brake_light
            and abs(ego.t_s - denm.generated_s) <= BRAKE_LIGHT_S
            and denm.station_id not in radio.distrusted
        }
        stops_m = [found[1] for found in self._stops_m.values() if found and found[0] > ego.s_m]
        if not stops_m:
            return math.inf
        room_m = min(stops_m) - ego.s_m - motion.rest_spacing_m
        coast_mps2 = motion.coast_mps2(ego.speed_mps) if ego.speed_mps > BRAKE_LIGHT_ABOVE_MPS else math.inf
        return min(coast_mps2, max(motion.approach_mps2(ego, 0.0, room_m), -_MOST_BRAKE_MPS2))

    def _locate(self, ego: Ego, denm: Denm) -> tuple[float, float] | None:
        route, x_m, y_m = self._car.route, denm.x_m, denm.y_m
        if x_m is None or y_m is None:
            return None
        chain = self._car.lanes.own(ego).chain
        across_m = LANE_WIDTH_M / 2 + self._car.tolerances.own_place_m
        for near_m in route.passes_m(x_m, y_m, _SEARCH_M):
            foot = route.project(x_m, y_m, near_m)
            ahead_m = route.separation_m(ego.s_m, foot.s_m)
            turn_rad = 0.0 if denm.heading_rad is None else wrap_angle(denm.heading_rad - foot.heading_rad)
            if (
                0 < ahead_m <= BRAKE_LIGHT_M
                and abs(foot.offset_m - route.lanes.left_m(foot.s_m, chain)) <= across_m
                and abs(turn_rad) <= _MOST_TURN_RAD
            ):
                at_m = ego.s_m + ahead_m
                return at_m, at_m + (denm.speed_mps or 0.0) ** 2 / (2 * USUAL_BRAKE_MPS2)
        return None
