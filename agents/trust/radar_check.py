"""A car's PCMs against the radar's echoes at their time."""

import math
from collections import deque
from typing import NamedTuple

from agents.driver import Ego
from agents.onboard import Car
from v2x.messages import Pcm

ELSEWHERE = "the radar sees it elsewhere"
OTHER_SPEED = "the radar sees it at another speed"
SEEN_THROUGH = "the radar sees no car there"

_MEMORY_S = 3.0
_NOISE_SIGMAS = 4.0
_SAME_ECHO_M = 0.5
_UNSEEN_ACCEL_MPS2 = 8.0
_MOST_UNSEEN_M = 1.5
"""After a longer dropout, a car that has cut in could pass for the one that was ahead."""
_PLACE_M = 1.0
_SPEED_MPS = 0.6
_UNTOLD_ACCEL_MPS2 = 1.0


class _Echo(NamedTuple):
    target: int
    """Counts up whenever the radar may have passed to another car."""
    t_s: float
    s_m: float
    rear_m: float
    speed_mps: float


class RadarCheck:
    """An echo speaks against a sender only while it stays on the car that this sender was found to be.

    So a car that cuts in, and a missing echo, accuse nobody.
    """

    def __init__(self, car: Car) -> None:
        sensors, self._step_s = car.settings.sensors, car.settings.step_s
        self._route, self._tolerances = car.route, car.tolerances
        gap_noise_m = _NOISE_SIGMAS * sensors.radar_gap_noise_m
        self._same_m, self._place_m = _SAME_ECHO_M + math.sqrt(2) * gap_noise_m, _PLACE_M + gap_noise_m
        self._speed_mps = _SPEED_MPS + _NOISE_SIGMAS * sensors.radar_speed_noise_mps
        self._echoes: deque[_Echo | None] = deque(maxlen=round(_MEMORY_S / self._step_s))
        self._last = _Echo(0, 0.0, 0.0, -math.inf, 0.0)
        self._targets: dict[int, int] = {}

    def sense(self, ego: Ego) -> None:
        if (radar := ego.radar) is None:
            self._echoes.append(None)
            return
        last, rear_m, speed_mps = self._last, ego.s_m + radar.gap_m, ego.speed_mps - radar.closing_mps
        span_s = ego.t_s - last.t_s
        unseen_m = min(_UNSEEN_ACCEL_MPS2 * span_s**2 / 4, _MOST_UNSEEN_M)
        is_same = (
            abs(rear_m - last.rear_m - (last.speed_mps + speed_mps) / 2 * span_s) <= self._same_m + unseen_m
        )
        self._last = _Echo(last.target + (not is_same), ego.t_s, ego.s_m, rear_m, speed_mps)
        self._echoes.append(self._last)

    def check(self, t_s: float, pcm: Pcm, is_suspect: bool) -> str | None:
        """With GNSS or clock errors the echo may be another car's, so it only bears out a suspicion."""
        ticks_ago = max(0, round((t_s - pcm.generated_s) / self._step_s))
        if ticks_ago >= len(self._echoes) or (echo := self._echoes[-1 - ticks_ago]) is None:
            return None
        tolerances, later_s = self._tolerances, echo.t_s - pcm.generated_s
        errors_m = tolerances.place_m + max(pcm.speed_mps, echo.speed_mps) * tolerances.time_s
        rear_m = pcm.route_offset_m - pcm.length_m + pcm.speed_mps * later_s
        beyond_m = self._route.separation_m(echo.rear_m, rear_m)
        if abs(beyond_m) <= self._place_m + errors_m / 2:
            self._targets[pcm.station_id] = echo.target
        if self._targets.get(pcm.station_id) == echo.target and (is_suspect or not errors_m):
            if abs(beyond_m) > self._place_m + errors_m:
                return ELSEWHERE
            accel_mps2 = abs(pcm.accel_mps2) + _UNTOLD_ACCEL_MPS2
            slack_mps = self._speed_mps + accel_mps2 * (tolerances.time_s + abs(later_s))
            return OTHER_SPEED if abs(pcm.speed_mps - echo.speed_mps) > slack_mps else None
        is_between = echo.s_m - echo.rear_m + errors_m < beyond_m < -self._place_m - errors_m
        return SEEN_THROUGH if is_between else None
