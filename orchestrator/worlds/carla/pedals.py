"""From commanded accelerations to pedals, so that CARLA's cars answer much as `car.lag_s` promises.

The learnt pedal curve is inverted, a lead shortens the cars' own lag, and whatever the model fails to
predict is fed back. The prediction includes the delay, so the loop is not upset by it and cannot wind up.
"""

import math
import statistics
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from agents.physics import CarSettings
from agents.route import wrap_angle
from orchestrator.routes.track import Floats
from orchestrator.state import RoadUser

# JOINED orchestrator/worlds/carla/pedals.py: From a deceleration to CARLA's brake pedal.
#
# A full pedal gives some 7 m/s² at 40 km/h and 17 at 20 km/h, and near a standstill the lightest one locks
# the wheels. What the pedal cannot give is taken off the car's velocity directly, and is called the assist.


LIGHT_PEDAL = 0.3

_LEAST_SLOPE_MPS2 = 0.5
_HANDOVER_MPS = 4.0
"""The pedal is let up over this span of speed, since it cannot be let go at once."""


class Push(NamedTuple):
    """What moves one car along in one step."""

    throttle: float = 0.0
    brake: float = 0.0
    assist_mps: float = 0.0


@dataclass(frozen=True)
class Brakes:
    speeds_mps: Floats
    light_mps2: Floats
    """What `LIGHT_PEDAL` gives at each of those speeds, beyond what the car loses when it coasts."""
    full_mps2: Floats
    locks_below_mps: float

    def split(self, wanted_mps2: Floats, speeds_mps: Floats, soon_mps: Floats) -> tuple[Floats, Floats]:
        """Pedals, and the deceleration left to the assist. By `soon_mps` a pedal can have let go."""
        light_mps2 = np.interp(speeds_mps, self.speeds_mps, self.light_mps2)
        further_mps2 = np.interp(speeds_mps, self.speeds_mps, self.full_mps2) - light_mps2
        deepest = np.clip((soon_mps - self.locks_below_mps) / _HANDOVER_MPS, 0.0, 1.0)
        pedals, left_mps2 = np.zeros_like(wanted_mps2), wanted_mps2
        for travel, gain_mps2 in ((LIGHT_PEDAL, light_mps2), (1 - LIGHT_PEDAL, further_mps2)):
            slope_mps2 = np.maximum(gain_mps2 / travel, _LEAST_SLOPE_MPS2)
            given_mps2 = np.minimum(left_mps2, slope_mps2 * np.clip(deepest - pedals, 0.0, travel))
            pedals, left_mps2 = pedals + given_mps2 / slope_mps2, left_mps2 - given_mps2
        return pedals, left_mps2


# JOINED orchestrator/worlds/carla/pedals.py: The one gear that the cars are held in.
#
# CARLA's automatic box changes gear through neutral with the throttle cut, and then engages a slowed engine.
# Those jolts would outweigh anything that a controller does.


_USUAL_GEAR = 3
_SPARE_SPEED = 1.25


def choose_gear(physics: Any, top_mps: float, accel_mps2: float) -> int:
    """The tallest that gives `accel_mps2` up to `top_mps`, or else the one that comes nearest to it.

    `physics` is what `get_physics_control` gives, if the server tells.
    """
    if physics is None:
        return _USUAL_GEAR
    pulls_mps2 = {
        gear: min(
            accel_mps2, *(_pull_mps2(physics, each.ratio, mps) for mps in (0.0, _SPARE_SPEED * top_mps))
        )
        for gear, each in enumerate(physics.forward_gears, 1)
    }
    return max(pulls_mps2, key=lambda gear: (pulls_mps2[gear], gear), default=1)


def _pull_mps2(physics: Any, ratio: float, speed_mps: float) -> float:
    """At full throttle, without drag."""
    radius_m = statistics.mean(wheel.radius for wheel in physics.wheels) / 100
    rad_per_m = ratio * physics.final_ratio / radius_m
    geared_radps = rad_per_m * speed_mps
    rpms, torques_nm = zip(*((point.x, point.y) for point in physics.torque_curve), strict=True)
    torque_nm = min(
        float(np.interp(geared_radps * 60 / math.tau, rpms, torques_nm))
        - physics.damping_rate_full_throttle * geared_radps,
        # The clutch is viscous: it passes on only what the engine's lead over the wheels allows.
        physics.clutch_strength * (physics.max_rpm * math.tau / 60 - geared_radps),
    )
    return float(torque_nm * rad_per_m / (physics.mass + physics.moi * rad_per_m**2))


# JOINED orchestrator/worlds/carla/pedals.py: How a fleet of like cars answers its pedals, learnt while it drives.
#
# A pedal runs from -1 (full brake) to 1 (full throttle). The acceleration it causes is taken to be piecewise
# linear in the pedal, to vary smoothly with speed, and to come after a delay and a first-order lag. For each
# of a grid of delays and lags that is a linear regression; the one that fits best so far is used.


_BRAKE_KNOTS = (0.002, 0.03, 0.06, 0.1, 0.18, 0.35, 0.6, 1.0)
_THROTTLE_KNOTS = (0.002, 0.04, 0.08, 0.12, 0.16, 0.22, 0.3, 0.42, 0.6, 0.8, 1.0)
KNOTS = np.array([*(-knot for knot in reversed(_BRAKE_KNOTS)), 0.0, *_THROTTLE_KNOTS])
_RELEASED = len(_BRAKE_KNOTS)
_WIDTHS = np.diff(KNOTS)
_BRAKING = KNOTS[:-1] < 0
_SPEEDS_MPS = np.array([0.0, 6.0, 14.0, 40.0])
LONGEST_DELAY_S = 0.6
_DELAYS_S = (0.0, 0.1, 0.2, 0.3, 0.4, LONGEST_DELAY_S)
_LAGS_S = (
    (0.0, 0.0),
    (0.08, 0.0),
    (0.15, 0.0),
    (0.15, 0.15),
    (0.3, 0.1),
    (0.3, 0.3),
    (0.55, 0.2),
    (0.55, 0.5),
    (0.9, 0.3),
)
"""Of the drive and of the brake."""

# What is assumed before the first metre, each with its standard deviation.
_THROTTLE_MPS2 = (5.0, 2.5)
_COASTING_MPS2 = (-0.2, 0.5)
_BRAKE_SPREAD_MPS2 = 2.5
_ENGINE_BRAKE_HZ = 0.3
_LOCAL_SLOPE_MPS2 = 3.0
_JUMP_AT_RELEASE_MPS2 = 0.2
_NOISE_MPS2 = 0.15
_LIKELY_TIMING_S = (0.1, 0.15, 0.15)

_OUTLIER_MPS2 = 0.5
_CHOOSE_EVERY_S = 3.0
_REFIT_SURPRISE_MPS2 = 0.25


class Timing(NamedTuple):
    delay_s: float
    drive_lag_s: float
    brake_lag_s: float


class PedalModel:
    def __init__(self, cars: int, step_s: float, full_brake_mps2: float) -> None:
        self._step_s = step_s
        self._timings = [Timing(delay_s, *lags_s) for delay_s in _DELAYS_S for lags_s in _LAGS_S]
        self._delay_steps = [round(delay_s / step_s) for delay_s in _DELAYS_S]
        lags_s = np.array([np.where(_BRAKING, brake_s, drive_s) for drive_s, brake_s in _LAGS_S])[:, None]
        self._left_at_end = np.exp(-step_s / np.maximum(lags_s, 1e-9))
        self._left_on_average = (1 - self._left_at_end) * lags_s / step_s
        self._lagged = np.zeros((len(_LAGS_S), cars, len(_WIDTHS)))
        self._history = deque([self._lagged] * (max(self._delay_steps) + 1), max(self._delay_steps) + 1)
        self.acting = np.zeros((len(self._timings), cars, len(_WIDTHS)))
        """For each timing and car: how much of each pedal segment acted during the last step."""

        self._prior_mean, covariance = _prior(full_brake_mps2)
        self._information = np.tile(np.linalg.inv(covariance), (len(self._timings), 1, 1))
        self._evidence = np.zeros((len(self._timings), len(covariance)))
        self._misfit = np.abs(np.array(self._timings) - _LIKELY_TIMING_S).sum(axis=1)
        self._unfitted: list[tuple[Floats, Floats]] = []
        self._rolled_s = self._next_choice_s = 0.0
        self.best = int(np.argmin(self._misfit))
        self._table = self._prior_mean.reshape(-1, len(_SPEEDS_MPS))

    @property
    def timing(self) -> Timing:
        return self._timings[self.best]

    def press(self, pedals: Floats) -> None:
        """The pedals for the coming step."""
        pressed = np.clip((pedals[:, None] - KNOTS[:-1]) / _WIDTHS, 0.0, 1.0) - _BRAKING
        self._history.appendleft(pressed + (self._lagged - pressed) * self._left_on_average)
        self._lagged = pressed + (self._lagged - pressed) * self._left_at_end
        self.acting = np.concatenate([self._history[steps] for steps in self._delay_steps])

    def outlook_mps2(self, speeds_mps: Floats) -> tuple[Floats, Floats]:
        """Once the delay has passed: each car's acceleration, and that a step later for each of `KNOTS`."""
        lags = self.best % len(_LAGS_S)
        lagged, left = self._lagged[lags], self._left_at_end[lags]
        # The engine's drag follows the speed closely, so both are taken at the speed of their own time.
        then_mps = speeds_mps + self.accel_mps2(self.acting[self.best], speeds_mps) * self.timing.delay_s
        then_mps2 = self.accel_mps2(lagged, then_mps)
        later_mps = then_mps + then_mps2 * self._step_s
        rises_mps2, _ = self._rises(later_mps)
        totals_mps2 = np.cumsum(np.insert(rises_mps2 * (1 - left), 0, 0.0, axis=1), axis=1)
        released_mps2 = self.accel_mps2(lagged * left, later_mps)
        return then_mps2, totals_mps2 + (released_mps2 - totals_mps2[:, _RELEASED])[:, None]

    def learn(self, speeds_mps: Floats, accels_mps2: Floats, weights: Floats) -> None:
        """What the cars did in the last step."""
        if not weights.any():
            return
        surprise_mps2 = np.abs(accels_mps2 - self.accel_mps2(self.acting[self.best], speeds_mps)) * weights
        # Gear changes and kerbs give spikes that no pedal explains.
        roots = np.sqrt(weights * self._step_s / 0.1 / (1 + surprise_mps2 / _OUTLIER_MPS2)) / _NOISE_MPS2
        with_coasting = np.concatenate([self.acting, np.ones((*self.acting.shape[:2], 1))], axis=2)
        features = with_coasting[..., None] * (_speed_shares(speeds_mps) * roots[:, None])[:, None, :]
        self._unfitted.append((features.reshape(*features.shape[:2], -1), accels_mps2 * roots))
        self._rolled_s += self._step_s
        if self._rolled_s >= self._next_choice_s:
            self._next_choice_s = self._rolled_s + min(_CHOOSE_EVERY_S, self._rolled_s / 2)
            self._refit(slice(None))
        elif surprise_mps2.max() > _REFIT_SURPRISE_MPS2:
            self._refit(slice(self.best, self.best + 1))

    def accel_mps2(self, acting: Floats, speeds_mps: Floats) -> Floats:
        rises_mps2, coasting_mps2 = self._rises(speeds_mps)
        accels_mps2: Floats = coasting_mps2 + (rises_mps2 * acting).sum(axis=1)
        return accels_mps2

    def _rises(self, speeds_mps: Floats) -> tuple[Floats, Floats]:
        values = _speed_shares(speeds_mps) @ self._table.T
        return np.maximum(values[:, :-1], _LEAST_SLOPE_MPS2 * _WIDTHS), values[:, -1]

    def _refit(self, among: slice) -> None:
        features = np.concatenate([features for features, _ in self._unfitted], axis=1)
        departures = np.concatenate([accels for _, accels in self._unfitted]) - features @ self._prior_mean
        self._unfitted = []
        self._information += features.transpose(0, 2, 1) @ features
        self._evidence += (departures[:, None, :] @ features)[:, 0]
        self._misfit += (departures**2).sum(axis=1)
        changes = np.linalg.solve(self._information[among], self._evidence[among, :, None])[..., 0]
        winner = int(np.argmin(self._misfit[among] - (changes * self._evidence[among]).sum(axis=1)))
        self.best = range(len(self._timings))[among][winner]
        self._table = (self._prior_mean + changes[winner]).reshape(self._table.shape)


def _speed_shares(speeds_mps: Floats) -> Floats:
    places = np.interp(speeds_mps, _SPEEDS_MPS, np.arange(len(_SPEEDS_MPS)))
    shares: Floats = np.maximum(0.0, 1 - np.abs(places[:, None] - np.arange(len(_SPEEDS_MPS))))
    return shares


def _prior(full_brake_mps2: float) -> tuple[Floats, Floats]:
    """Of the rise over each pedal segment and of coasting, at each speed. Neighbours are alike."""
    middles = KNOTS[:-1] + _WIDTHS / 2
    slopes, spreads = np.where(_BRAKING[:, None], (full_brake_mps2, _BRAKE_SPREAD_MPS2), _THROTTLE_MPS2).T
    nearness = np.exp(-np.abs(np.subtract.outer(*[np.sqrt(np.abs(middles))] * 2)) / 0.2)
    slope_covariance = np.equal.outer(_BRAKING, _BRAKING) * (
        np.outer(spreads, spreads) + _LOCAL_SLOPE_MPS2**2 * nearness
    )
    by_pedal = np.zeros((len(_WIDTHS) + 1,) * 2)
    by_pedal[:-1, :-1] = slope_covariance * np.outer(_WIDTHS, _WIDTHS)
    by_pedal[_RELEASED, _RELEASED] += _JUMP_AT_RELEASE_MPS2**2  # engine braking that ends at once
    by_pedal[-1, -1] = _COASTING_MPS2[1] ** 2
    by_speed = np.exp(-np.abs(np.subtract.outer(_SPEEDS_MPS, _SPEEDS_MPS)) / 60)
    mean = np.repeat([*(slopes * _WIDTHS), _COASTING_MPS2[0]], len(_SPEEDS_MPS))
    # In a held gear the engine brakes in proportion to the speed, and the throttle takes that away.
    throttle, coasting = np.append(_WIDTHS * ~_BRAKING, 0.0), np.eye(len(by_pedal))[-1]
    by_engine = (np.outer(throttle, throttle) + np.outer(coasting, coasting)) * _ENGINE_BRAKE_HZ**2
    covariance = np.kron(by_pedal, by_speed) + np.kron(by_engine, np.outer(_SPEEDS_MPS, _SPEEDS_MPS))
    return mean, covariance.astype(np.float64)


# JOINED orchestrator/worlds/carla/pedals.py: From wheel angles to CARLA's steering input, which is a share of an unknown greatest angle: the lock.


_USUAL_LOCK_RAD = math.radians(55)  # most of CARLA's cars have 70°, and less at speed
_LOCK_LIMITS_RAD = (math.radians(15), math.radians(120))
_TRUST_IN_USUAL_M = 0.001  # as much as the first step into a bend tells
_LONGEST_DELAY_S = 0.6
_SMOOTHING_S = 0.5
_STEERS_FROM_MPS = 1.0
_BEND_RAD = 0.01
_MEMORY_M = 200.0
_LEAD_SHARE = 0.5
_PENDING_PER_S = 2.0
_STEADY_S = 1.0


class Steering:
    """Learns the lock from how the fleet turns, which also covers another wheelbase and understeer.

    It is fitted for every delay and the best fit counts, so that a late answer is not taken for a weak one.
    """

    def __init__(self, car: CarSettings, step_s: float, cars: int) -> None:
        self._car, self._step_s = car, step_s
        self._lock_rad = _USUAL_LOCK_RAD
        self._delay_steps = 0
        self._wheels_before_rad, self._steady_rad = np.zeros(cars), np.zeros(cars)
        delays = round(_LONGEST_DELAY_S / step_s) + 1
        self._inputs = np.zeros((delays, cars))
        self._smooth_inputs = np.zeros((delays, cars))
        self._smooth_rad = np.zeros(cars)
        self._input_squares = np.zeros(delays)
        self._input_times_rad = np.zeros(delays)

    def turn(self, wheels_rad: Sequence[float]) -> list[float]:
        """Each car's input, from -1 to 1, positive to the left."""
        limit_rad = math.radians(self._car.max_steer_deg)
        asked_rad = self._allowing_for_delay(np.clip(wheels_rad, -limit_rad, limit_rad))
        self._inputs = np.roll(self._inputs, 1, axis=0)
        self._inputs[0] = np.clip(asked_rad / self._lock_rad, -1.0, 1.0)
        inputs: list[float] = self._inputs[0].tolist()
        return inputs

    def observe(self, before: Sequence[RoadUser], after: Sequence[RoadUser]) -> None:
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
        """Agents expect the wheels to turn at once, and weave when they do not.

        So their command is led a little, and a correction that is still on its way is not made again.
        """
        lead_rad = _LEAD_SHARE * self._delay_steps * (wheels_rad - self._wheels_before_rad)
        pending_rad = (self._inputs[: self._delay_steps] * self._lock_rad - self._steady_rad).sum(axis=0)
        asked_rad: Floats = wheels_rad + lead_rad - _PENDING_PER_S * self._step_s * pending_rad
        self._steady_rad += (asked_rad - self._steady_rad) * self._step_s / _STEADY_S
        self._wheels_before_rad = wheels_rad
        return asked_rad


# JOINED orchestrator/worlds/carla/pedals.py:


_HOLDING_PEDAL = 0.3
_BRAKE_RESERVE = 1.5
_ROLLING_MPS = 0.05
_STUCK_MPS2_PER_S = 0.6
_MOST_STUCK_MPS2 = 3.0
_FEEDBACK_S = 0.8
_MOST_LEAD = 2.0
_LEAST_LAG_S = 0.15
_BRAKING_MPS2 = -1.0


class Pedals:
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
        """How late the cars have been found to answer their brakes: the delay and the lag."""
        return self._model.timing.delay_s + self._model.timing.brake_lag_s

    def press(
        self, commands_mps2: Sequence[float], speeds_mps: Sequence[float], lag_s: float | None = None
    ) -> list[Push]:
        """`lag_s` takes the place of the car's."""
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
        # The model is not told of the holding brake, or it would stamp on the throttle to cancel it.
        model.press(np.where(held, 0.0, pedals))
        return self._pushes(pedals, np.maximum(-aims_mps2, 0.0), held)

    def observe(self, speeds_mps: Sequence[float]) -> None:
        """The speeds after the step that was last pressed for."""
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

    def _pushes(self, pedals: Floats, slowing_mps2: Floats, held: NDArray[np.bool_]) -> list[Push]:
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
        return [Push(*push) for push in np.column_stack([throttles, brakes, assists_mps]).tolist()]

    def _error_mps2(self) -> Floats:
        predicted_mps2 = self._model.accel_mps2(
            self._recent_acting[self._model.best], self._recent_speeds_mps
        )
        return self._recent_share * (self._recent_mps2 - predicted_mps2)

    def _share_a_step(self, wanted_mps2: Floats, lag_s: float) -> Floats:
        """How far towards its command a car is to go in one step. The delay has used some of the lag."""
        delay_s, drive_lag_s, brake_lag_s = self._model.timing
        own_lags_s = np.where(wanted_mps2 < _BRAKING_MPS2, brake_lag_s, drive_lag_s)
        lags_s = np.maximum(own_lags_s / _MOST_LEAD, max(lag_s - delay_s, _LEAST_LAG_S))
        shares: Floats = 1 - np.exp(-self._step_s / lags_s)
        return shares
