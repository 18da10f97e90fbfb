"""A car's PCMs against each other, by the laws of motion. It needs no sensor."""

import math
from dataclasses import dataclass
from itertools import pairwise

from agents.neighbours.vetting import MOST_ACCEL_MPS2, Vetting
from agents.onboard import Car
from agents.physics.route import wrap_angle
from agents.trust.detector import STRIKES
from platoonbase.bounds import clamp
from v2x.messages import Pcm

JUMPED = "no car can move like that"
FALSE_ACCEL = "its speed does not follow its acceleration"
FALSE_SPEED = "its position does not follow its speed"

_SPEED_STEP_MPS = 0.01
_ACCEL_SLACK_MPS2 = 1.0
_UNHEARD_JERK_MPS3 = 1.5
_LONGEST_SPAN_S = 1.0
"""Across a longer silence, two accelerations say nothing of the speed gained."""
_MEMORY_S = 1.0
_ASTRAY_M = 0.8
_DRIFT_SHARE = 0.1
"""Of the tolerance for GNSS: how far its error drifts within the memory, on a straight road."""
_OFF_CENTRE_M = 1.0
_TURN_SAMPLES = 16


@dataclass(slots=True)
class _Track:
    last: Pcm
    anchor: Pcm
    """The last that passed, so that one damaged message fails alone."""
    misses: int = 0
    astray_m: float = 0.0
    """How much further it has got of late than its speeds allow."""


class MotionCheck:
    def __init__(self, car: Car) -> None:
        self._route, self._tolerances, self._step_s = car.route, car.tolerances, car.settings.step_s
        self._vetting = Vetting(car.route, MOST_ACCEL_MPS2, car.tolerances.place_m)
        self._most_astray_m = _ASTRAY_M + _DRIFT_SHARE * car.tolerances.place_m
        self._tracks: dict[int, _Track] = {}

    def check(self, s_m: float, pcm: Pcm) -> str | None:
        """`s_m` is this car's own place."""
        if (track := self._tracks.get(pcm.station_id)) is None:
            self._tracks[pcm.station_id] = _Track(pcm, pcm)
            return None
        if pcm.generated_s <= track.last.generated_s:
            return None
        reason, astray_m = None, 0.0
        if not self._vetting.can_follow(track.anchor, pcm):
            reason = JUMPED
        else:
            astray_m = self._astray_m(track, pcm)
            if not self._has_accel(track, pcm):
                reason = FALSE_ACCEL
            elif (excess_m := abs(astray_m) - self._most_astray_m) > 0:
                reason = FALSE_SPEED if excess_m > self._by_turning_m(s_m, pcm) else None
        track.last, track.misses = pcm, track.misses + 1 if reason else 0
        if reason is None or track.misses >= STRIKES:
            track.anchor, track.astray_m = pcm, astray_m
        return reason

    def _has_accel(self, track: _Track, pcm: Pcm) -> bool:
        """If the last message failed, it may be damaged: a steady acceleration since the anchor will do."""
        return self._gains_speed(track.last, track.last.accel_mps2, pcm) or (
            track.last is not track.anchor and self._gains_speed(track.anchor, pcm.accel_mps2, pcm)
        )

    def _gains_speed(self, before: Pcm, before_mps2: float, pcm: Pcm) -> bool:
        """An acceleration is that of the last tick. In the ticks before, it lay about between the two."""
        span_s = pcm.generated_s - before.generated_s
        unheard_s = max(0.0, span_s - self._step_s)
        unexplained_mps = pcm.speed_mps - before.speed_mps - pcm.accel_mps2 * span_s
        leeway_mps = (before_mps2 - pcm.accel_mps2) * unheard_s
        slack_mps = _SPEED_STEP_MPS + (_ACCEL_SLACK_MPS2 + _UNHEARD_JERK_MPS3 * unheard_s) * span_s
        return (
            min(0.0, leeway_mps) - slack_mps <= unexplained_mps <= max(0.0, leeway_mps) + slack_mps
            or span_s > _LONGEST_SPAN_S
        )

    def _astray_m(self, track: _Track, pcm: Pcm) -> float:
        anchor = track.anchor
        span_s = pcm.generated_s - anchor.generated_s
        expected_m = anchor.route_offset_m + (anchor.speed_mps + pcm.speed_mps) / 2 * span_s
        step_m = self._route.separation_m(expected_m, pcm.route_offset_m)
        unheard_m = MOST_ACCEL_MPS2 * span_s**2 / 4
        step_m -= clamp(step_m, -unheard_m, unheard_m)
        return track.astray_m * math.exp(-span_s / _MEMORY_S) + step_m

    def _by_turning_m(self, s_m: float, pcm: Pcm) -> float:
        """In a bend, an error to the side becomes one along the lane: the sender's, and this car's own."""
        errors_m = {
            pcm.route_offset_m: self._tolerances.place_m + _OFF_CENTRE_M,
            s_m: self._tolerances.own_place_m,
        }
        driven_m = 3 * _MEMORY_S * pcm.speed_mps
        return sum(
            error_m * min(2.0, self._turn_rad(at_m - driven_m - error_m, at_m + error_m))
            for at_m, error_m in errors_m.items()
        )

    def _turn_rad(self, from_m: float, to_m: float) -> float:
        places_m = (from_m + (to_m - from_m) * step / _TURN_SAMPLES for step in range(_TURN_SAMPLES + 1))
        headings_rad = [self._route.pose_at(at_m).heading_rad for at_m in places_m]
        return sum(abs(wrap_angle(after - before)) for before, after in pairwise(headings_rad))
