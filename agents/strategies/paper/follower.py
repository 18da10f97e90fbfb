"""A platoon member behind the leader: the paper's CACC, or the law that the scenario selects."""

import math
from typing import NamedTuple

from agents.following import CarAhead, FollowView, follow_view, make_law
from agents.physics import CarSettings
from agents.settings import CaccSettings, DrivingSettings
from agents.tracking import FrontFinder
from agents.types import Decision, Ego
from platoonbase.bounds import clamp
from v2x.messages import PCM, Pcm

_CATCH_UP_BRAKE_MPS2 = 3.0
_LEAST_GAP_M = 2.0
_STANDING_MPS = 0.1
_CREEP_MPS = 0.5
_HOLD_MPS2 = -1.0
_DERIVATIVE_FILTER_S = 0.2
_MAX_INTEGRAL_MPS2 = 0.5

FORGET_AFTER_S = 5.0
"""A leader, or a platoon ahead, that has been silent this long is taken to be out of range."""

_DRIVE_LASTS_S = 0.5
"""How long a silent car is assumed to speed up. Braking is assumed to last, which errs on the safe side."""

_CRUISE_GAIN_HZ = 1.0
_CATCH_UP_SHARE = 0.1
"""A selected law may drive this much of the limit faster than the car ahead, even past the limit."""


class Follower:
    """Drives a follower. A selected law gets the messages as they came, and has no emergency brake."""

    def __init__(self, settings: DrivingSettings) -> None:
        self._settings = settings
        self._selected = make_law(settings)
        self._forget_after_s = settings.messages.timeout_s(FORGET_AFTER_S, PCM)
        self._cacc = Cacc(settings.cacc, settings.car)
        self.reckoning_s = settings.cacc.dead_reckoning_s if self._selected is None else 0.0

    def drive(self, ego: Ego, front: CarAhead | None, leader: Pcm | None) -> Decision:
        settings = self._settings
        if front is None:
            return Decision(0.0, "follower", asks_mps2={"cruise": 0.0})
        if self._selected is not None:
            limit_mps = settings.speed_limit_mps
            ceiling_mps = max(limit_mps, front.speed_mps) + _CATCH_UP_SHARE * limit_mps
            accel_mps2 = self._selected.accel_mps2(follow_view(settings, ego, front, leader))
            asks_mps2 = {"following": accel_mps2, "cruise": _CRUISE_GAIN_HZ * (ceiling_mps - ego.speed_mps)}
            return Decision(min(asks_mps2.values()), "follower", asks_mps2=asks_mps2)
        accel_mps2 = self._cacc.accel_mps2(follow_view(settings, ego, front, self._now(leader, ego.t_s)))
        is_near = ego.radar is not None and ego.radar.gap_m < settings.cacc.emergency_gap_m
        if is_near and ego.speed_mps > front.speed_mps:
            asks_mps2 = {"emergency": -settings.car.max_brake_mps2, "following": accel_mps2}
            return Decision(asks_mps2["emergency"], "emergency", asks_mps2=asks_mps2)
        return Decision(accel_mps2, "follower", asks_mps2={"following": accel_mps2})

    def _now(self, leader: Pcm | None, t_s: float) -> Pcm | None:
        if leader is None or t_s - leader.generated_s > self._forget_after_s:
            return None
        return leader._replace(speed_mps=reckon(leader, t_s, self.reckoning_s).speed_mps)


class Cacc:
    """The paper's follower law: a target speed from the spacing error, and a PID that tracks it."""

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


class SpeedPid:
    """A PID on speed, whose P gain slides from the slow one at rest to the fast one at the speed limit."""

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


def target_speed_mps(
    cacc: CaccSettings, spacing_m: float, speed_mps: float, front_mps: float, leader_mps: float
) -> float:
    error_m = spacing_m - desired_spacing_m(cacc, speed_mps)
    gap_gain_hz, leader_gain = scheduled_gains(cacc, error_m)
    return front_mps + gap_gain_hz * error_m + leader_gain * (leader_mps - front_mps)


def steady_gap_m(settings: DrivingSettings, speed_mps: float) -> float:
    return desired_spacing_m(settings.cacc, speed_mps) - settings.car.length_m


def desired_spacing_m(cacc: CaccSettings, speed_mps: float) -> float:
    return max(cacc.min_spacing_m, min(cacc.standstill_m + speed_mps * cacc.headway_s, cacc.max_spacing_m))


def scheduled_gains(cacc: CaccSettings, error_m: float) -> tuple[float, float]:
    """Return K1 and K2.

    They use the size of the error, since the paper's signed error leaves their ranges.
    """
    share = -math.expm1(-abs(error_m) / cacc.max_spacing_m)
    return (
        cacc.min_gap_gain_hz + (cacc.max_gap_gain_hz - cacc.min_gap_gain_hz) * share,
        cacc.min_leader_gain + (cacc.max_leader_gain - cacc.min_leader_gain) * share,
    )


class Reckoning(NamedTuple):
    """How far a car has driven since its PCM, and its speed now, by dead reckoning."""

    driven_m: float
    speed_mps: float


def reckon(pcm: Pcm, t_s: float, most_s: float) -> Reckoning:
    """Extrapolate a PCM for at most `most_s`. It uses the car's command, which shows braking soonest."""
    span_s = clamp(t_s - pcm.generated_s, 0.0, most_s)
    accel_mps2 = pcm.intended_accel_mps2
    changing_s = min(span_s, pcm.speed_mps / -accel_mps2 if accel_mps2 < 0 else _DRIVE_LASTS_S)
    speed_mps = max(0.0, pcm.speed_mps + accel_mps2 * changing_s)
    return Reckoning(speed_mps * span_s - accel_mps2 * changing_s**2 / 2, speed_mps)


def with_radar(front: CarAhead | None, ego: Ego) -> CarAhead | None:
    """Take the gap and speed of the car ahead from the echo, where there is one."""
    if ego.radar is None:
        return front
    gap_m, speed_mps = ego.radar.gap_m, max(0.0, ego.speed_mps - ego.radar.closing_mps)
    return CarAhead(gap_m, speed_mps) if front is None else front._replace(gap_m=gap_m, speed_mps=speed_mps)


def by_radio(finder: FrontFinder, ego: Ego, reckoning_s: float) -> CarAhead | None:
    """Return the car ahead by its last PCM, which is extrapolated for at most `reckoning_s`."""
    if (pcm := finder.pcm) is None:
        return None
    driven_m, speed_mps = reckon(pcm, ego.t_s, reckoning_s)
    return CarAhead(finder.rear_m + driven_m - ego.s_m, speed_mps, max(0.0, ego.t_s - pcm.generated_s), pcm)
