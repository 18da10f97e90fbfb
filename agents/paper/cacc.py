"""The paper's follower: a target speed from the spacing error, and a PID that tracks it."""

import math

from agents.following.view import FollowView
from agents.physics.car import CarSettings
from agents.settings.paper import CaccSettings
from platoonbase.bounds import clamp

_CATCH_UP_BRAKE_MPS2 = 3.0
_LEAST_GAP_M = 2.0
_STANDING_MPS = 0.1
_CREEP_MPS = 0.5
_HOLD_MPS2 = -1.0
_DERIVATIVE_FILTER_S = 0.2
_MAX_INTEGRAL_MPS2 = 0.5


def desired_spacing_m(cacc: CaccSettings, speed_mps: float) -> float:
    return max(cacc.min_spacing_m, min(cacc.standstill_m + speed_mps * cacc.headway_s, cacc.max_spacing_m))


def scheduled_gains(cacc: CaccSettings, error_m: float) -> tuple[float, float]:
    """K1 and K2. The paper's signed error would take them out of their ranges."""
    share = -math.expm1(-abs(error_m) / cacc.max_spacing_m)
    return (
        cacc.min_gap_gain_hz + (cacc.max_gap_gain_hz - cacc.min_gap_gain_hz) * share,
        cacc.min_leader_gain + (cacc.max_leader_gain - cacc.min_leader_gain) * share,
    )


def target_speed_mps(
    cacc: CaccSettings, spacing_m: float, speed_mps: float, front_mps: float, leader_mps: float
) -> float:
    error_m = spacing_m - desired_spacing_m(cacc, speed_mps)
    gap_gain_hz, leader_gain = scheduled_gains(cacc, error_m)
    return front_mps + gap_gain_hz * error_m + leader_gain * (leader_mps - front_mps)


class SpeedPid:
    """Its P gain slides from the slow one at rest to the fast one at the speed limit."""

    def __init__(self, cacc: CaccSettings) -> None:
        self._cacc = cacc
        self._integral_mps2 = 0.0
        self._smoothed_mps: float | None = None

    def accel_mps2(self, error_mps: float, share_of_limit: float, step_s: float) -> float:
        cacc = self._cacc
        before_mps = error_mps if self._smoothed_mps is None else self._smoothed_mps
        rate_mps2 = (error_mps - before_mps) / (_DERIVATIVE_FILTER_S + step_s)
        self._smoothed_mps = before_mps + rate_mps2 * step_s
        integral_mps2 = self._integral_mps2 + cacc.speed_integral_gain_hz2 * error_mps * step_s
        self._integral_mps2 = clamp(integral_mps2, -_MAX_INTEGRAL_MPS2, _MAX_INTEGRAL_MPS2)
        slide_hz = (cacc.fast_speed_gain_hz - cacc.slow_speed_gain_hz) * min(share_of_limit, 1.0)
        proportional_mps2 = (cacc.slow_speed_gain_hz + slide_hz) * error_mps
        return proportional_mps2 + self._integral_mps2 + cacc.speed_derivative_gain * rate_mps2


class Cacc:
    def __init__(self, cacc: CaccSettings, car: CarSettings) -> None:
        self._cacc = cacc
        self._length_m = car.length_m
        self._pid = SpeedPid(cacc)

    def accel_mps2(self, view: FollowView) -> float:
        front_mps = view.front_speed_mps
        target_mps = min(
            target_speed_mps(
                self._cacc, view.gap_m + self._length_m, view.speed_mps, front_mps, view.leader_speed_mps
            ),
            max(view.speed_limit_mps, view.leader_speed_mps),
            # The law alone would close a long gap faster than the car can then slow down.
            math.sqrt(max(0.0, front_mps**2 + 2 * _CATCH_UP_BRAKE_MPS2 * (view.gap_m - _LEAST_GAP_M))),
        )
        if front_mps < _STANDING_MPS and max(target_mps, view.speed_mps) < _CREEP_MPS:
            # It would also creep toward a standing car for ever.
            self._pid = SpeedPid(self._cacc)
            return _HOLD_MPS2
        return self._pid.accel_mps2(
            target_mps - view.speed_mps, view.speed_mps / view.speed_limit_mps, view.step_s
        )
