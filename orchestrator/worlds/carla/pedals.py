"""From commanded accelerations to pedals, so that CARLA's cars respond about as `car.lag_s` says.

The learnt pedal curve is inverted, a lead term shortens the cars' own lag, and what the model fails to
predict is fed back. The prediction includes the delay, so the loop stays stable and cannot wind up.
"""

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from agents.physics import CarSettings
from orchestrator.routes.polyline import Floats
from orchestrator.worlds.carla.pedal_model import KNOTS, LEAST_SLOPE_MPS2, LONGEST_DELAY_S, PedalModel

LIGHT_PEDAL = 0.3

_HANDOVER_MPS = 4.0
"""The pedal is let up over this span of speed, since it cannot be let go at once."""

_HOLDING_PEDAL = 0.3
_BRAKE_RESERVE = 1.5
_ROLLING_MPS = 0.05
_STUCK_MPS2_PER_S = 0.6
_MOST_STUCK_MPS2 = 3.0
_FEEDBACK_S = 0.8
_MOST_LEAD = 2.0
_LEAST_LAG_S = 0.15
_BRAKING_MPS2 = -1.0


class PedalInput(NamedTuple):
    """What moves one car along in one step."""

    throttle: float = 0.0
    brake: float = 0.0
    assist_mps: float = 0.0


@dataclass(frozen=True)
class Brakes:
    """The measured brake, which turns a deceleration into a pedal position.

    A full pedal gives about 7 m/s² at 40 km/h and 17 at 20 km/h, and near a standstill the lightest one
    locks the wheels. What the pedal cannot give is taken off the car's velocity directly. That part is
    called the assist.
    """

    speeds_mps: Floats
    light_mps2: Floats
    """What `LIGHT_PEDAL` gives at each of those speeds, beyond what the car loses when it coasts."""
    full_mps2: Floats
    locks_below_mps: float

    def split(self, wanted_mps2: Floats, speeds_mps: Floats, soon_mps: Floats) -> tuple[Floats, Floats]:
        """Return the pedals, and the deceleration that is left to the assist.

        `soon_mps` is each car's speed by the time that a pedal can have been released.
        """
        light_mps2 = np.interp(speeds_mps, self.speeds_mps, self.light_mps2)
        further_mps2 = np.interp(speeds_mps, self.speeds_mps, self.full_mps2) - light_mps2
        deepest = np.clip((soon_mps - self.locks_below_mps) / _HANDOVER_MPS, 0.0, 1.0)
        pedals, left_mps2 = np.zeros_like(wanted_mps2), wanted_mps2
        for travel, gain_mps2 in ((LIGHT_PEDAL, light_mps2), (1 - LIGHT_PEDAL, further_mps2)):
            slope_mps2 = np.maximum(gain_mps2 / travel, LEAST_SLOPE_MPS2)
            given_mps2 = np.minimum(left_mps2, slope_mps2 * np.clip(deepest - pedals, 0.0, travel))
            pedals, left_mps2 = pedals + given_mps2 / slope_mps2, left_mps2 - given_mps2
        return pedals, left_mps2


class PedalControl:
    """Sets the pedals of the whole fleet. In each step call `press`, and then `observe`."""

    def __init__(self, car: CarSettings, step_s: float, cars: int, brakes: Brakes) -> None:
        self._car, self._step_s, self._brakes = car, step_s, brakes
        self._speeds_mps = np.zeros(cars)
        # The model sees an even brake, of which `brakes` makes the real one.
        self._full_brake_mps2 = _BRAKE_RESERVE * car.max_brake_mps2
        self._model = PedalModel(cars, step_s, self._full_brake_mps2)
        self._assists_mps2: deque[Floats] = deque(maxlen=round(LONGEST_DELAY_S / step_s) + 1)
        self._stuck_mps2 = np.zeros(cars)
        # Both sides of the model's error are averaged, so the error stays true when the model changes.
        self._recent_acting = np.zeros_like(self._model.acting)
        self._recent_mps2 = np.zeros(cars)
        self._recent_speeds_mps = np.zeros(cars)
        self._recent_share = np.zeros(cars)

    @property
    def delay_s(self) -> float:
        return self._model.timing.delay_s

    @property
    def answer_s(self) -> float:
        """The measured time for the cars to respond to their brakes: the delay plus the lag."""
        return self._model.timing.delay_s + self._model.timing.brake_lag_s

    def press(
        self, commands_mps2: Sequence[float], speeds_mps: Sequence[float], lag_s: float | None = None
    ) -> list[PedalInput]:
        """Return each car's input for the coming step. `lag_s` replaces `car.lag_s`."""
        car, model = self._car, self._model
        self._speeds_mps = np.array(speeds_mps)
        wanted_mps2 = np.clip(commands_mps2, -car.max_brake_mps2, car.max_accel_mps2)
        standing = self._speeds_mps < _ROLLING_MPS
        held = standing & (wanted_mps2 <= 0)
        stuck_mps2 = self._stuck_mps2 + np.where(standing, _STUCK_MPS2_PER_S * self._step_s, 0.0)
        self._stuck_mps2 = np.where(held | ~standing, 0.0, np.minimum(stuck_mps2, _MOST_STUCK_MPS2))

        now_mps2, curves_mps2 = model.outlook_mps2(self._speeds_mps)
        goals_mps2 = wanted_mps2 - self._error_mps2() + self._stuck_mps2
        shares = self._share_a_step(wanted_mps2, car.lag_s if lag_s is None else lag_s)
        aims_mps2 = now_mps2 + shares * (goals_mps2 - now_mps2)
        pedals = np.array(
            [np.interp(aim, curve, KNOTS) for aim, curve in zip(aims_mps2, curves_mps2, strict=True)]
        )
        # The model is not told of the holding brake, or it would open the throttle to cancel it.
        model.press(np.where(held, 0.0, pedals))
        return self._pushes(pedals, np.maximum(-aims_mps2, 0.0), held)

    def observe(self, speeds_mps: Sequence[float]) -> None:
        """Learn from the speeds after the step."""
        before_mps, self._speeds_mps = self._speeds_mps, np.array(speeds_mps)
        accels_mps2 = (self._speeds_mps - before_mps) / self._step_s
        mean_mps = (before_mps + self._speeds_mps) / 2
        # A standing car says nothing about its pedals: any brake holds it.
        rolling = (np.minimum(before_mps, self._speeds_mps) >= _ROLLING_MPS).astype(float)
        self._model.learn(mean_mps, accels_mps2, rolling)

        kept = math.exp(-self._step_s / _FEEDBACK_S)
        self._recent_share = kept * self._recent_share + (1 - kept) * rolling
        new = (1 - kept) * rolling / np.maximum(self._recent_share, 1e-9)
        self._recent_acting += new[:, None] * (self._model.acting - self._recent_acting)
        self._recent_mps2 += new * (accels_mps2 - self._recent_mps2)
        self._recent_speeds_mps += new * (mean_mps - self._recent_speeds_mps)

    def _pushes(self, pedals: Floats, slowing_mps2: Floats, held: NDArray[np.bool_]) -> list[PedalInput]:
        delay_s, step_s = self._model.timing.delay_s, self._step_s
        brakes, assists_mps2 = self._brakes.split(
            np.maximum(-pedals, 0.0) * self._full_brake_mps2,
            self._speeds_mps - slowing_mps2 * (delay_s + step_s / 2),
            self._speeds_mps - slowing_mps2 * (self.answer_s + step_s),
        )
        # The assist acts at once, so it waits for the pedals.
        self._assists_mps2.appendleft(assists_mps2)
        assists_mps = self._assists_mps2[min(round(delay_s / step_s), len(self._assists_mps2) - 1)] * step_s
        # An engine that is still turning would nudge a car on that has just been stopped.
        held = held | ((assists_mps > 0) & (assists_mps >= self._speeds_mps) & (slowing_mps2 > 0))
        throttles, brakes = (
            np.where(held, 0.0, np.maximum(pedals, 0.0)),
            np.where(held, _HOLDING_PEDAL, brakes),
        )
        return [PedalInput(*push) for push in np.column_stack([throttles, brakes, assists_mps]).tolist()]

    def _error_mps2(self) -> Floats:
        predicted_mps2 = self._model.accel_mps2(
            self._recent_acting[self._model.best], self._recent_speeds_mps
        )
        return self._recent_share * (self._recent_mps2 - predicted_mps2)

    def _share_a_step(self, wanted_mps2: Floats, lag_s: float) -> Floats:
        """Return the share of the way to its command that each car is to go in one step.

        The delay has already used a part of the lag.
        """
        delay_s, drive_lag_s, brake_lag_s = self._model.timing
        own_lags_s = np.where(wanted_mps2 < _BRAKING_MPS2, brake_lag_s, drive_lag_s)
        lags_s = np.maximum(own_lags_s / _MOST_LEAD, max(lag_s - delay_s, _LEAST_LAG_S))
        shares: Floats = 1 - np.exp(-self._step_s / lags_s)
        return shares
