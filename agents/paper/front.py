"""The car directly ahead: as the radar sees it, or as its last PCM has it."""

import math
from typing import NamedTuple

from agents.driver import Ego
from agents.paper.reckoning import reckon
from agents.physics.route import Route
from agents.radio.receiver import Receiver
from agents.settings.driving import VehicleSetup


class Front(NamedTuple):
    gap_m: float
    speed_mps: float
    accel_mps2: float = 0.0
    intended_mps2: float = 0.0
    age_s: float = math.inf
    leader_id: int | None = None


def with_radar(front: Front | None, ego: Ego) -> Front | None:
    """Gap and speed from the echo, where there is one."""
    if ego.radar is None:
        return front
    seen = Front(ego.radar.gap_m, max(0.0, ego.speed_mps - ego.radar.closing_mps))
    return seen if front is None else front._replace(gap_m=seen.gap_m, speed_mps=seen.speed_mps)


class FrontTracker:
    def __init__(self, setup: VehicleSetup, route: Route, receiver: Receiver) -> None:
        self._route = route
        self._receiver = receiver
        self._front_id = setup.settings.fleet.car_ahead(setup.vehicle, route.closed)
        self._placed_s = -math.inf
        self._rear_m = 0.0

    def heard(self, ego: Ego, reckoning_s: float) -> Front | None:
        """By radio alone, with the last PCM carried forward for at most that long."""
        pcm = None if self._front_id is None else self._receiver.pcm(self._front_id)
        if pcm is None:
            return None
        age_s = ego.t_s - pcm.generated_s
        if pcm.generated_s != self._placed_s:
            # The offset is within the lap. The car was somewhere ahead of where we then were.
            then_m = ego.s_m - ego.speed_mps * age_s
            self._rear_m = then_m + self._route.ahead_m(then_m, pcm.route_offset_m) - pcm.length_m
            self._placed_s = pcm.generated_s
        driven_m, speed_mps = reckon(pcm, ego.t_s, reckoning_s)
        gap_m = self._rear_m + driven_m - ego.s_m
        return Front(gap_m, speed_mps, pcm.accel_mps2, pcm.intended_accel_mps2, age_s, pcm.leader_id)
