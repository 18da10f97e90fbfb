"""What a car does by itself, under any strategy: keep its lane, slow for bends, give way, follow a script."""

import math
from bisect import bisect_right
from collections.abc import Callable, Mapping
from functools import lru_cache, partial
from operator import itemgetter
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from agents.physics import CarSettings
from agents.route import Route
from agents.settings import DrivingSettings, ScriptStep, SpeedTrace
from agents.timers import TIME_SLACK_S
from agents.types import Ego, SpeedLimit
from platoonbase.bounds import clamp
from platoonbase.compiled import Copyable

Floats: TypeAlias = NDArray[np.float64]

_BRAKE_MPS2 = 2.0
"""Gentle braking, for bends and for giving way."""

# Giving way
_STIFFNESS = 3.0
_SHORT_M = 0.4
_LEAST_ROOM_M = 0.05
_HOLD_MPS2 = -0.5

# Bends and speed limits
_SPEED_GAIN_HZ = 1.5
_ROUNDING_MPS = 1e-6
_SAMPLE_M = 2.0
_SPAN_M, _DRAWN_SPAN_M = 3.0, 12.0
"""The length over which a bend is measured. It is longer for SUMO's lanes, which are drawn with kinks."""
_BEHIND_M = 6.0
"""How far behind the front bumper a bend still counts, since the rest of the car is still in it."""
_GRIP_SHARE = 0.95
"""The share of the grip that a bend may use. The rest is left for steering corrections."""
_REMEMBERED_SAMPLES = 1024
_STRETCH_SAMPLES = 16
"""A stretch that slows nobody is passed over at once."""
YIELDING_MPS = 6.4
"""The speed into a junction where the car gives way. SUMO's drivers can stop from it within their sight."""

_SCRIPT_GAIN_HZ = 1.0

# Steering
# The gains act per metre driven and scale with a reach that grows with speed, so the loop
# is equally quick and equally damped at any speed, and does not wind up at rest.
_MIN_REACH_M = 3.0
_REACH_S = 0.6
_DAMPING = 0.9
_INTEGRAL_SHARE = 0.2
_MAX_TRIM_PER_M = 0.02


class LaneKeeper(Copyable):
    """Steers by a PID on the offset from the lane's centre, with the bend fed forward."""

    def __init__(self, car: CarSettings, route: Route, step_s: float) -> None:
        self._length_m, self._half_base_m = car.length_m, car.wheelbase_m / 2
        self._route = route
        self._step_s = step_s
        self._trim_per_m = 0.0

    def steer_rad(self, ego: Ego) -> float:
        speed_mps, offset_m, half_base_m = ego.speed_mps, ego.offset_m, self._half_base_m
        reach_m = _REACH_S * speed_mps if _REACH_S * speed_mps > _MIN_REACH_M else _MIN_REACH_M
        step_m = speed_mps * self._step_s
        bend_per_m = self._route.mean_curvature(ego.s_m - self._length_m / 2 + step_m / 2, reach_m)
        trim_per_m = self._trim_per_m - _INTEGRAL_SHARE * offset_m * step_m / (reach_m * reach_m * reach_m)
        self._trim_per_m = trim_per_m = clamp(trim_per_m, -_MAX_TRIM_PER_M, _MAX_TRIM_PER_M)
        # In a bend the car's centre moves at the slip angle to its heading.
        course_error_rad = ego.heading_error_rad + math.asin(clamp(bend_per_m * half_base_m, -1.0, 1.0))
        feedback_per_m = (offset_m / reach_m + 2 * _DAMPING * math.sin(course_error_rad)) / reach_m
        slip_rad = math.asin(clamp((bend_per_m + trim_per_m - feedback_per_m) * half_base_m, -1.0, 1.0))
        return math.atan(2 * math.tan(slip_rad))


class RoadLimit:
    """The speed that bends, lower speed limits and junctions allow one car along its route."""

    def __init__(self, route: Route, car: CarSettings) -> None:
        self._lag_s, self._lead_s = car.lag_s, car.lag_s + 1 / _SPEED_GAIN_HZ
        self._lanes, self._yields_m = route.lanes, [at_m for at_m, _ in route.shape.yields]
        bend_mps = math.sqrt(_squared_speed(car, route.most_curvature_per_m))
        limits_mps = [limit_mps for _, limit_mps in route.shape.limits if limit_mps]
        self._lowest_mps = min(bend_mps, *limits_mps, YIELDING_MPS if self._yields_m else math.inf)
        """Nothing on the map holds a car below this."""
        cached = lru_cache(maxsize=_REMEMBERED_SAMPLES)
        self._by_bend = cached(partial(_squared_bend_speed, route, car))
        self._by_both = cached(partial(_squared_allowed_speed, route, car))
        self._least_in_stretches = cached(partial(_least_in_stretches, self._by_both))

    def __deepcopy__(self, memo: dict[int, object]) -> "RoadLimit":
        return self  # it never changes

    def cap_mps2(self, ego: Ego, wanted_mps2: float, bends_only: bool = False) -> float:
        """Return the greatest acceleration from which gentle braking meets every bend and limit ahead.

        It may be infinite in place of one above `wanted_mps2`.
        """
        settling_mps = ego.speed_mps + self._lag_s * (ego.accel_mps2 if ego.accel_mps2 > 0 else 0.0)
        ample_mps = settling_mps + wanted_mps2 / _SPEED_GAIN_HZ + _ROUNDING_MPS
        if ample_mps < self._lowest_mps and not ego.limits:
            return math.inf
        least_mps = self._least_mps(ego, 0.0, ample_mps, bends_only, [] if bends_only else self._limits(ego))
        return _SPEED_GAIN_HZ * (least_mps - settling_mps)

    def least_mps(self, ego: Ego, within_m: float, ample_mps: float) -> float:
        """Return the lowest speed to which the car will be held within that distance, by any layer.

        It may be infinite in place of one above `ample_mps`.
        """
        limits = self._limits(ego)
        if ego.give_way_m is not None:
            limits.append(SpeedLimit(ego.give_way_m, 0.0))
        if self._lanes.has_choice and (lane := self._lanes.lane(ego.s_m, ego.lanes.lane)):
            limits.append(SpeedLimit(self._lanes.span_m(lane.chain)[1] - ego.s_m, 0.0))
        if ample_mps < self._lowest_mps and not limits:
            return math.inf
        return self._least_mps(ego, within_m, ample_mps, False, limits)

    def _limits(self, ego: Ego) -> list[SpeedLimit]:
        """Return the limits that the car has seen, and that of the next junction where it gives way."""
        if (ahead := bisect_right(self._yields_m, ego.s_m)) == len(self._yields_m):
            return list(ego.limits)
        return [*ego.limits, SpeedLimit(self._yields_m[ahead] - ego.s_m, YIELDING_MPS)]

    def _least_mps(
        self, ego: Ego, within_m: float, ample_mps: float, bends_only: bool, limits: list[SpeedLimit]
    ) -> float:
        braking_from_m = ego.s_m + within_m + ego.speed_mps * self._lead_s
        first = math.floor((ego.s_m - _BEHIND_M) / _SAMPLE_M)
        last = math.ceil((braking_from_m + ego.speed_mps**2 / (2 * _BRAKE_MPS2)) / _SAMPLE_M)
        allowed = math.inf
        floor = self._least_in_stretches(first // _STRETCH_SAMPLES, last // _STRETCH_SAMPLES)
        if floor <= ample_mps**2:
            squared_speed = self._by_bend if bends_only else self._by_both
            braked = min(math.floor(braking_from_m / _SAMPLE_M), last) + 1
            allowed = min(map(squared_speed, range(first, braked)))
            for sample in range(braked, last + 1):
                shed = 2 * _BRAKE_MPS2 * (sample * _SAMPLE_M - braking_from_m)
                if floor + shed >= allowed:
                    break
                allowed = min(allowed, squared_speed(sample) + shed)
        for distance_m, limit_mps in limits:
            room_m = max(0.0, ego.s_m + distance_m - braking_from_m)
            allowed = min(allowed, limit_mps**2 + 2 * _BRAKE_MPS2 * room_m)
        return math.sqrt(allowed)


def _least_in_stretches(squared_speed: Callable[[int], float], first: int, last: int) -> float:
    return min(map(squared_speed, range(first * _STRETCH_SAMPLES, (last + 1) * _STRETCH_SAMPLES)))


def tightest_bend_mps(route: Route, car: CarSettings) -> float:
    """Return the speed to which the car slows for the route's tightest bend."""
    return float(_bend_speeds_mps(route, car, np.arange(0.0, route.length_m, _SAMPLE_M)).min())


def allowed_speeds_mps(route: Route, car: CarSettings, s_m: Floats) -> Floats:
    """Return the speeds that `RoadLimit` allows for bends and the map's limits, at evenly spaced places."""
    starts_m = [at_m for at_m, _ in route.shape.limits]
    limits_mps = np.array([math.inf, *(limit_mps or math.inf for _, limit_mps in route.shape.limits)])
    there_mps = np.minimum(
        _bend_speeds_mps(route, car, s_m), limits_mps[np.searchsorted(starts_m, s_m, "right")]
    )
    allowed_mps: Floats = there_mps.copy()
    for behind in range(1, math.ceil(_BEHIND_M / (s_m[1] - s_m[0])) + 1):
        allowed_mps[behind:] = np.minimum(allowed_mps[behind:], there_mps[:-behind])
    return allowed_mps


def _bend_speeds_mps(route: Route, car: CarSettings, s_m: Floats) -> Floats:
    span_m = _span_m(route)
    before_rad, after_rad = (route.line_at(s_m + side * span_m / 2)[:, 2] for side in (-1, 1))
    curvature = np.abs((after_rad - before_rad + math.pi) % math.tau - math.pi) / span_m
    speeds_mps: Floats = np.sqrt(_GRIP_SHARE * (car.max_lateral_mps2 or math.inf) / curvature.clip(1e-12))
    return speeds_mps


def _span_m(route: Route) -> float:
    return _SPAN_M if route.shape.stated_m is None else _DRAWN_SPAN_M


def _squared_allowed_speed(route: Route, car: CarSettings, sample: int) -> float:
    limits = route.shape.limits
    begun = bisect_right(limits, sample * _SAMPLE_M, key=itemgetter(0))
    limit_mps = (limits[begun - 1][1] if begun else None) or math.inf
    return min(limit_mps**2, _squared_bend_speed(route, car, sample))


def _squared_bend_speed(route: Route, car: CarSettings, sample: int) -> float:
    return _squared_speed(car, abs(route.mean_curvature(sample * _SAMPLE_M, _span_m(route))))


def _squared_speed(car: CarSettings, curvature_per_m: float) -> float:
    if not (car.max_lateral_mps2 and curvature_per_m):
        return math.inf
    return _GRIP_SHARE * car.max_lateral_mps2 / curvature_per_m


def give_way_mps2(ego: Ego, within_m: float, lag_s: float) -> float:
    """Return the greatest acceleration that still stops within that distance, gently if there is room."""
    settling_mps = max(0.0, ego.speed_mps + lag_s * ego.accel_mps2)
    room_m = within_m - _SHORT_M - lag_s * ego.speed_mps
    needed_mps2 = settling_mps**2 / (2 * max(room_m, _LEAST_ROOM_M))
    if room_m < _LEAST_ROOM_M:
        return min(-needed_mps2, _HOLD_MPS2)
    return -needed_mps2 + min(_STIFFNESS * max(0.0, _BRAKE_MPS2 - needed_mps2), room_m)


class ScriptedPedals(Copyable):
    """Drives a car by the steps of the scenario's `script`."""

    def __init__(self, settings: DrivingSettings, traces: Mapping[int, SpeedTrace]) -> None:
        self._steps, self._traces = settings.script, traces
        self._begins_s = [step.at_s for step in settings.script]
        self._lag_s, self._step_s = settings.car.lag_s, settings.step_s
        self._gain_hz = _SCRIPT_GAIN_HZ / max(1.0, 2 * self._lag_s)

    def accel_mps2(self, t_s: float, speed_mps: float, accel_mps2: float) -> float | None:
        """Return the script's command, given the car's speed and acceleration. None while no step applies."""
        index = bisect_right(self._begins_s, t_s + TIME_SLACK_S) - 1
        if index < 0:
            return None
        step = self._steps[index]
        if t_s + TIME_SLACK_S >= step.at_s + (step.for_s or math.inf):
            return None
        if step.brake_mps2 is not None:
            return -step.brake_mps2
        if (trace := self._traces.get(index)) is not None:
            goal_mps = self._settling_mps(trace, t_s - step.at_s)
            ahead_mps2 = (self._settling_mps(trace, t_s - step.at_s + self._step_s) - goal_mps) / self._step_s
            return ahead_mps2 + self._gain_hz * (goal_mps - speed_mps - self._lag_s * accel_mps2)
        goal_mps, ahead_mps2 = self._sine(step, t_s - step.at_s)
        return ahead_mps2 + self._gain_hz * (goal_mps - speed_mps)

    def _settling_mps(self, trace: SpeedTrace, since_s: float) -> float:
        """Return the trace's speed plus lag times acceleration. This sum follows the pedals with no lag.

        The slope is taken over twice the lag, or each corner and all noise would become a jolt.
        """
        before_mps, after_mps = (interpolated_mps(trace, since_s + side * self._lag_s) for side in (-1, 1))
        return interpolated_mps(trace, since_s) + (after_mps - before_mps) / 2

    def _sine(self, step: ScriptStep, since_s: float) -> tuple[float, float]:
        rate_radps = math.tau * step.sine_hz
        phase_rad = rate_radps * since_s
        swing_mps = step.sine_kmh / 3.6
        goal_mps = (step.speed_kmh or 0.0) / 3.6 + swing_mps * math.sin(phase_rad)
        # Led by the actuator's lag, so that the speed itself has the amplitude asked for.
        led = math.cos(phase_rad) - self._lag_s * rate_radps * math.sin(phase_rad)
        return goal_mps, swing_mps * rate_radps * led


def interpolated_mps(trace: SpeedTrace, t_s: float) -> float:
    """Return a trace's speed at a time. Beyond its ends the speed is constant."""
    times_s, speeds_mps = trace.times_s, trace.speeds_mps
    after = bisect_right(times_s, t_s)
    if after in (0, len(times_s)):
        return speeds_mps[max(0, after - 1)]
    share = (t_s - times_s[after - 1]) / (times_s[after] - times_s[after - 1])
    return speeds_mps[after - 1] + share * (speeds_mps[after] - speeds_mps[after - 1])
