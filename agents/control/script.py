"""The pedals of a scripted car."""

import math
from bisect import bisect_right
from collections.abc import Mapping

from agents.settings.driving import DrivingSettings
from agents.settings.script import ScriptStep, SpeedTrace
from agents.timers import TIME_SLACK_S

_SPEED_GAIN_HZ = 1.0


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
        self._gain_hz = _SPEED_GAIN_HZ / max(1.0, 2 * self._lag_s)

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
