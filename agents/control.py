"""Steering by a PID on the offset from the lane's centre, with the bend fed forward."""

import math
from bisect import bisect_right
from collections.abc import Callable, Mapping
from functools import lru_cache
from operator import itemgetter
from typing import NamedTuple

from agents.physics import CarSettings
from agents.route import Route
from agents.settings import DrivingSettings, ScriptStep, SpeedTrace
from agents.timers import TIME_SLACK_S
from agents.types import Ego, SignalSight
from platoonbase.bounds import clamp
from v2x.messages import Colour

# JOINED agents/control.py: Finding the edge of what is feasible.


def last_true(holds: Callable[[float], bool], start: float, end: float, halvings: int = 14) -> float:
    """Going from `start` to `end`, the last value for which it holds; `start` if there is none."""
    if holds(end):
        return end
    for _ in range(halvings):
        middle = (start + end) / 2
        start, end = (middle, end) if holds(middle) else (start, middle)
    return start


# JOINED agents/control.py: Keeping a car able to stop.


_REACTION_S = 0.1
_APPROACH_HZ = 3.0
"""The room to spare may shrink at this rate, so braking sets in smoothly before it is used up."""


class Braking(NamedTuple):
    brake_mps2: float
    reaction_s: float

    def distance_m(self, speed_mps: float) -> float:
        return speed_mps * (self.reaction_s + speed_mps / (2 * self.brake_mps2))

    def onset_m(self, speed_mps: float) -> float:
        """How far from a standing obstacle `cap_mps2` begins to brake."""
        return self.distance_m(speed_mps) + speed_mps / _APPROACH_HZ

    def cap_mps2(
        self, speed_mps: float, room_m: float, front_speed_mps: float = 0.0, front_accel_mps2: float = 0.0
    ) -> float:
        """The greatest acceleration that leaves room to stop, should the obstacle brake as hard as we do."""
        spare_m = room_m + front_speed_mps**2 / (2 * self.brake_mps2) - self.distance_m(speed_mps)
        opening_mps = front_speed_mps * (1 + min(front_accel_mps2, 0.0) / self.brake_mps2) - speed_mps
        return (_APPROACH_HZ * spare_m + opening_mps) / (self.reaction_s + speed_mps / self.brake_mps2)


def braking_of(car: CarSettings, brake_mps2: float) -> Braking:
    return Braking(min(brake_mps2, car.max_brake_mps2), car.lag_s + _REACTION_S)


# JOINED agents/control.py: Stopping to give way, which the car does by itself under any strategy.


_BRAKE_MPS2 = 2.0
_STIFFNESS = 3.0
_SHORT_M = 0.4
_LEAST_ROOM_M = 0.05
_HOLD_MPS2 = -0.5


def give_way_mps2(ego: Ego, within_m: float, lag_s: float) -> float:
    """The greatest acceleration that still stops within that distance, gently if there is room."""
    settling_mps = max(0.0, ego.speed_mps + lag_s * ego.accel_mps2)
    room_m = within_m - _SHORT_M - lag_s * ego.speed_mps
    needed_mps2 = settling_mps**2 / (2 * max(room_m, _LEAST_ROOM_M))
    if room_m < _LEAST_ROOM_M:
        return min(-needed_mps2, _HOLD_MPS2)
    return -needed_mps2 + min(_STIFFNESS * max(0.0, _BRAKE_MPS2 - needed_mps2), room_m)


# JOINED agents/control.py: Slowing for bends, where the tyres' grip is limited, and for stretches with a lower speed limit.


_SPEED_GAIN_HZ = 1.5
_SAMPLE_M = 2.0
_SPAN_M, _DRAWN_SPAN_M = 3.0, 12.0
"""Over which a bend is measured. A lane of SUMO's is drawn with kinks, which a driver rounds off."""
_BEHIND_M = 6.0
"""The car is still in a bend that its front bumper has left."""
_GRIP_SHARE = 0.95
"""The rest is left for steering to correct with."""
_REMEMBERED_SAMPLES = 1024


def tightest_bend_mps(route: Route, car: CarSettings) -> float:
    """The speed to which the car slows for the route's tightest bend."""
    samples = range(math.ceil(route.length_m / _SAMPLE_M))
    return math.sqrt(min(_squared_bend_speed(route, car, sample) for sample in samples))


def _squared_bend_speed(route: Route, car: CarSettings, sample: int) -> float:
    span_m = _SPAN_M if route.shape.stated_m is None else _DRAWN_SPAN_M
    curvature = abs(route.mean_curvature(sample * _SAMPLE_M, span_m))
    return _GRIP_SHARE * car.max_lateral_mps2 / curvature if car.max_lateral_mps2 and curvature else math.inf


class RoadLimit:
    """The speed that bends and lower speed limits allow one car along its route."""

    def __init__(self, route: Route, car: CarSettings) -> None:
        self._lag_s, self._lead_s = car.lag_s, car.lag_s + 1 / _SPEED_GAIN_HZ
        limits = route.shape.limits

        @lru_cache(maxsize=_REMEMBERED_SAMPLES)
        def by_bend(sample: int) -> float:
            return _squared_bend_speed(route, car, sample)

        @lru_cache(maxsize=_REMEMBERED_SAMPLES)
        def by_both(sample: int) -> float:
            begun = bisect_right(limits, sample * _SAMPLE_M, key=itemgetter(0))
            limit_mps = (limits[begun - 1][1] if begun else None) or math.inf
            return min(limit_mps**2, by_bend(sample))

        self._by_bend, self._by_both = by_bend, by_both

    def __deepcopy__(self, memo: dict[int, object]) -> "RoadLimit":
        return self  # it never changes

    def cap_mps2(self, ego: Ego, bends_only: bool = False) -> float:
        """The greatest acceleration from which gentle braking still meets every bend and limit ahead."""
        least_mps = self.least_mps(ego, 0.0, bends_only)
        return _SPEED_GAIN_HZ * (least_mps - ego.speed_mps - self._lag_s * max(ego.accel_mps2, 0.0))

    def least_mps(self, ego: Ego, within_m: float, bends_only: bool = False) -> float:
        """The lowest speed that the car will be held to, from here to that far ahead."""
        squared_speed = self._by_bend if bends_only else self._by_both
        braking_from_m = ego.s_m + within_m + ego.speed_mps * self._lead_s
        last_m = braking_from_m + ego.speed_mps**2 / (2 * _BRAKE_MPS2)
        samples = range(math.floor((ego.s_m - _BEHIND_M) / _SAMPLE_M), math.ceil(last_m / _SAMPLE_M) + 1)
        allowed = min(
            squared_speed(sample) + 2 * _BRAKE_MPS2 * max(0.0, sample * _SAMPLE_M - braking_from_m)
            for sample in samples
        )
        return math.sqrt(allowed)


# JOINED agents/control.py: The pedals of a scripted car.


_SCRIPT_GAIN_HZ = 1.0


def interpolated_mps(trace: SpeedTrace, t_s: float) -> float:
    """Beyond its ends a trace is level."""
    times_s, speeds_mps = trace.times_s, trace.speeds_mps
    after = bisect_right(times_s, t_s)
    if after in (0, len(times_s)):
        return speeds_mps[max(0, after - 1)]
    share = (t_s - times_s[after - 1]) / (times_s[after] - times_s[after - 1])
    return speeds_mps[after - 1] + share * (speeds_mps[after] - speeds_mps[after - 1])


class ScriptedPedals:
    def __init__(self, settings: DrivingSettings, traces: Mapping[int, SpeedTrace]) -> None:
        self._steps, self._traces = settings.script, traces
        self._begins_s = [step.at_s for step in settings.script]
        self._lag_s, self._step_s = settings.car.lag_s, settings.step_s
        self._gain_hz = _SCRIPT_GAIN_HZ / max(1.0, 2 * self._lag_s)

    def accel_mps2(self, t_s: float, speed_mps: float, accel_mps2: float) -> float | None:
        """From the car's own speed and acceleration. None while no step applies."""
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
        """Speed plus lag times acceleration, which answers the pedals with no lag.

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


# JOINED agents/control.py: Whether to stop for the colour that the camera or the driver sees.


STOP_SHORT_M = 1.0
"""Cars aim to rest this far before a stop line."""

SAME_LINE_M = 2.0
"""Two sightings this close together are of one stop line."""

SURE_AMBER_S = 2.0
"""Nobody knows how long an amber will last, but it is taken to last this long."""


class SignalWatch:
    def __init__(self, road: RoadLimit, car: CarSettings, willing_brake_mps2: float) -> None:
        self._road = road
        self._willing = braking_of(car, willing_brake_mps2)
        self._hardest = braking_of(car, car.max_brake_mps2)
        self._stopping_for_m: list[float] = []

    def stop_within_m(self, ego: Ego) -> float | None:
        """How far off the nearest line is that must not be crossed. A decision to stop holds until green."""
        closed_m = [sight.distance_m for sight in ego.signals if self._must_stop(ego, sight)]
        self._stopping_for_m = [ego.s_m + distance_m for distance_m in closed_m]
        return closed_m[0] if closed_m else None

    def stops_on_amber(self, distance_m: float, speed_mps: float, bend_mps: float = math.inf) -> bool:
        """Yes if it is comfortable; or if it is possible, and driving on might meet the red.

        `bend_mps` is the least to which bends and speed limits will slow the car before the line.
        """
        clears = distance_m < min(speed_mps, bend_mps) * SURE_AMBER_S
        return (self._willing if clears else self._hardest).distance_m(speed_mps) <= distance_m

    def _must_stop(self, ego: Ego, sight: SignalSight) -> bool:
        if sight.colour is Colour.GREEN:
            return False
        line_m = ego.s_m + sight.distance_m
        decided = any(abs(known_m - line_m) < SAME_LINE_M for known_m in self._stopping_for_m)
        speed_mps = ego.speed_mps + max(ego.accel_mps2, 0.0) * self._willing.reaction_s
        if decided or sight.colour is Colour.RED:
            return True
        return self.stops_on_amber(sight.distance_m, speed_mps, self._road.least_mps(ego, sight.distance_m))


# JOINED agents/control.py:


# The gains act per metre driven and scale with a reach that grows with speed, so the loop
# is equally quick and equally damped at any speed, and does not wind up at rest.
_MIN_REACH_M = 3.0
_REACH_S = 0.6
_DAMPING = 0.9
_INTEGRAL_SHARE = 0.2
_MAX_TRIM_PER_M = 0.02


class LaneKeeper:
    def __init__(self, car: CarSettings, route: Route, step_s: float) -> None:
        self._car = car
        self._route = route
        self._step_s = step_s
        self._trim_per_m = 0.0

    def steer_rad(self, ego: Ego) -> float:
        reach_m = max(_MIN_REACH_M, _REACH_S * ego.speed_mps)
        step_m = ego.speed_mps * self._step_s
        centre_m = ego.s_m - self._car.length_m / 2
        bend_per_m = self._route.mean_curvature(centre_m + step_m / 2, reach_m)
        self._trim_per_m -= _INTEGRAL_SHARE * ego.offset_m * step_m / reach_m**3
        self._trim_per_m = clamp(self._trim_per_m, -_MAX_TRIM_PER_M, _MAX_TRIM_PER_M)
        # In a bend the car's centre moves at the slip angle to its heading.
        course_error_rad = ego.heading_error_rad + self._slip_rad(bend_per_m)
        feedback_per_m = (ego.offset_m / reach_m + 2 * _DAMPING * math.sin(course_error_rad)) / reach_m
        return math.atan(2 * math.tan(self._slip_rad(bend_per_m + self._trim_per_m - feedback_per_m)))

    def _slip_rad(self, curvature_per_m: float) -> float:
        return math.asin(clamp(curvature_per_m * self._car.wheelbase_m / 2, -1.0, 1.0))
