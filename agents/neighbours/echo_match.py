"""Whether a PCM comes from the car that the radar saw."""

import math
from collections import defaultdict
from typing import NamedTuple

from agents.neighbours.vetting import MOST_ACCEL_MPS2
from agents.onboard import Car
from v2x.messages import Pcm

MISSES = 3
"""This many PCMs in a row that do not fit are no accident."""
_MATCH_M = 2.0
"""Less than any car's length and gap, so without errors an echo cannot match the car after next."""
_NOISE_SIGMAS = 4.0
_MATCH_MPS = 0.3
_UNTOLD_ACCEL_MPS2 = 1.0
_FIRST_MATCH_SHARE = 0.5
"""Of the tolerance. A car is taken on stricter terms than it is kept."""


class Moment(NamedTuple):
    t_s: float
    s_m: float
    rear_m: float
    """Of the car ahead: by the echo, or without radar as last heard. Infinite on a free road."""
    speed_mps: float = 0.0
    """Of the car ahead, by the echo."""
    echo_age_s: float = 0.0


class EchoMatch:
    """With GNSS or clock errors several cars may fit by their place, so speed and history count too."""

    def __init__(self, car: Car) -> None:
        sensors = car.settings.sensors
        self._route, self._tolerances, self._step_s = car.route, car.tolerances, car.settings.step_s
        self._match_m = _MATCH_M + _NOISE_SIGMAS * sensors.radar_gap_noise_m
        self._match_mps = _MATCH_MPS + _NOISE_SIGMAS * sensors.radar_speed_noise_mps
        self._far_off: defaultdict[int, set[float]] = defaultdict(set)
        """For each car, the times of its last PCMs in a row that no error explains."""
        self.is_exact = not (car.tolerances.place_m or car.tolerances.time_s)

    def is_same_echo(self, last: Moment, now: Moment) -> bool:
        expected_m = last.rear_m + now.speed_mps * (now.t_s - last.t_s)
        # What the car ahead did during a dropout shows only when the echo is back.
        unseen_m = _unseen_m(last.echo_age_s + self._step_s) if last.echo_age_s else 0.0
        return abs(now.rear_m - expected_m) <= math.sqrt(2) * self._match_m + unseen_m

    def forget(self) -> None:
        self._far_off.clear()

    def may_take(self, then: Moment, pcm: Pcm) -> bool:
        """A car that was once too far off for any error is not this echo's, however near it comes later."""
        if self.is_exact or then.rear_m == math.inf:
            return self.may_keep(then, pcm)
        far_off = self._far_off[pcm.station_id]
        if len(far_off) >= MISSES:
            return False
        if self._fits_place(then, pcm, 1.0):
            far_off.clear()
        else:
            far_off.add(pcm.generated_s)
        return self._fits_place(then, pcm, _FIRST_MATCH_SHARE) and self._fits_speed(then, pcm)

    def may_keep(self, then: Moment, pcm: Pcm) -> bool:
        return (
            then.rear_m < math.inf
            and self._fits_place(then, pcm, 1.0)
            and (self.is_exact or self._fits_speed(then, pcm))
        )

    def _fits_place(self, then: Moment, pcm: Pcm, share: float) -> bool:
        heard_m = pcm.route_offset_m - pcm.length_m + pcm.speed_mps * (then.t_s - pcm.generated_s)
        errors_m = self._tolerances.place_m + pcm.speed_mps * self._tolerances.time_s
        astray_m = abs(self._route.separation_m(then.rear_m, heard_m))
        return astray_m <= self._match_m + share * errors_m + _unseen_m(then.echo_age_s)

    def _fits_speed(self, then: Moment, pcm: Pcm) -> bool:
        accel_mps2 = max(abs(pcm.accel_mps2), abs(pcm.intended_accel_mps2)) + _UNTOLD_ACCEL_MPS2
        apart_s = self._tolerances.time_s + abs(then.t_s - pcm.generated_s) + then.echo_age_s
        return abs(pcm.speed_mps - then.speed_mps) <= self._match_mps + accel_mps2 * apart_s


def _unseen_m(span_s: float) -> float:
    return MOST_ACCEL_MPS2 * span_s**2 / 2
