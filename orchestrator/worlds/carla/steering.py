"""From wheel angles to CARLA's steering input, which is a share of the largest angle, called the lock."""

import math
from collections.abc import Sequence

import numpy as np

from agents.physics import CarSettings
from agents.route import wrap_angle
from orchestrator.routes.polyline import Floats
from orchestrator.state import RoadUser
from orchestrator.worlds.carla.pedal_model import LONGEST_DELAY_S

_USUAL_LOCK_RAD = math.radians(55)  # most of CARLA's cars have 70°, and less at speed
_LOCK_LIMITS_RAD = (math.radians(15), math.radians(120))
_TRUST_IN_USUAL_M = 0.001  # as much as the first step into a bend tells
_SMOOTHING_S = 0.5
_STEERS_FROM_MPS = 1.0
_BEND_RAD = 0.01
_MEMORY_M = 200.0
_LEAD_SHARE = 0.5
_PENDING_PER_S = 2.0
_STEADY_S = 1.0


class SteeringControl:
    """Steers the fleet, and learns the lock from how it turns.

    The learnt lock also covers another wheelbase and understeer. It is fitted for every delay and the best
    fit counts, so that a late response is not taken for a weak one.
    """

    def __init__(self, car: CarSettings, step_s: float, cars: int) -> None:
        self._car, self._step_s = car, step_s
        self._lock_rad = _USUAL_LOCK_RAD
        self._delay_steps = 0
        self._wheels_before_rad, self._steady_rad = np.zeros(cars), np.zeros(cars)
        delays = round(LONGEST_DELAY_S / step_s) + 1
        self._inputs = np.zeros((delays, cars))
        self._smooth_inputs = np.zeros((delays, cars))
        self._smooth_rad = np.zeros(cars)
        self._input_squares = np.zeros(delays)
        self._input_times_rad = np.zeros(delays)

    def turn(self, wheels_rad: Sequence[float]) -> list[float]:
        """Return each car's steering input, from -1 to 1, positive to the left."""
        limit_rad = math.radians(self._car.max_steer_deg)
        asked_rad = self._allowing_for_delay(np.clip(wheels_rad, -limit_rad, limit_rad))
        self._inputs = np.roll(self._inputs, 1, axis=0)
        self._inputs[0] = np.clip(asked_rad / self._lock_rad, -1.0, 1.0)
        inputs: list[float] = self._inputs[0].tolist()
        return inputs

    def observe(self, before: Sequence[RoadUser], after: Sequence[RoadUser]) -> None:
        """Learn from the cars' states before and after a step."""
        pairs = list(zip(before, after, strict=True))
        rolling = np.array([min(old.speed_mps, new.speed_mps) > _STEERS_FROM_MPS for old, new in pairs])
        driven_m = rolling * [(old.speed_mps + new.speed_mps) / 2 * self._step_s for old, new in pairs]
        turns_rad = np.array([wrap_angle(new.heading_rad - old.heading_rad) for old, new in pairs])
        slip_sines = turns_rad / np.where(rolling, driven_m, 1.0) * self._car.wheelbase_m / 2
        wheels_rad = np.arctan(2 * np.tan(np.arcsin(np.clip(slip_sines, -0.9, 0.9))))
        new = rolling * (1 - math.exp(-self._step_s / _SMOOTHING_S))
        self._smooth_inputs += new * (self._inputs - self._smooth_inputs)
        self._smooth_rad += new * (wheels_rad - self._smooth_rad)

        # Only bends make it forget: a long straight says nothing about the lock.
        kept = math.exp(-float(driven_m @ (np.abs(self._smooth_rad) > _BEND_RAD)) / _MEMORY_M)
        self._input_squares = kept * self._input_squares + self._smooth_inputs**2 @ driven_m
        self._input_times_rad = kept * self._input_times_rad + self._smooth_inputs @ (
            driven_m * self._smooth_rad
        )
        squares = self._input_squares + _TRUST_IN_USUAL_M
        locks_rad = (self._input_times_rad + _TRUST_IN_USUAL_M * _USUAL_LOCK_RAD) / squares
        self._delay_steps = int(np.argmax(locks_rad**2 * squares))
        self._lock_rad = float(np.clip(locks_rad[self._delay_steps], *_LOCK_LIMITS_RAD))

    def _allowing_for_delay(self, wheels_rad: Floats) -> Floats:
        """Adjust the commanded angles for the delay of the steering.

        Agents expect the wheels to turn at once, and weave when they do not. So their command gets a small
        lead, and a correction that is still on its way is not made again.
        """
        lead_rad = _LEAD_SHARE * self._delay_steps * (wheels_rad - self._wheels_before_rad)
        pending_rad = (self._inputs[: self._delay_steps] * self._lock_rad - self._steady_rad).sum(axis=0)
        asked_rad: Floats = wheels_rad + lead_rad - _PENDING_PER_S * self._step_s * pending_rad
        self._steady_rad += (asked_rad - self._steady_rad) * self._step_s / _STEADY_S
        self._wheels_before_rad = wheels_rad
        return asked_rad
