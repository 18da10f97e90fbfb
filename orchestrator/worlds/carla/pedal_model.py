"""How the cars respond to their pedals, learnt while they drive.

A pedal runs from -1 (full brake) to 1 (full throttle). The acceleration that it causes is taken to be
piecewise linear in the pedal, to vary smoothly with speed, and to come after a delay and a first-order lag.
For each pair on a grid of delays and lags that is a linear regression. The one that fits best so far is
used.
"""

from collections import deque
from typing import NamedTuple

import numpy as np

from orchestrator.routes.polyline import Floats

LEAST_SLOPE_MPS2 = 0.5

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
"""Pairs of the lag of the drive and that of the brake."""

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


class _Timing(NamedTuple):
    delay_s: float
    drive_lag_s: float
    brake_lag_s: float


class PedalModel:
    """Predicts the acceleration of a fleet of equal cars from their pedals and speeds."""

    def __init__(self, cars: int, step_s: float, full_brake_mps2: float) -> None:
        self._step_s = step_s
        self._timings = [_Timing(delay_s, *lags_s) for delay_s in _DELAYS_S for lags_s in _LAGS_S]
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
    def timing(self) -> _Timing:
        return self._timings[self.best]

    def press(self, pedals: Floats) -> None:
        """Take the pedals of the coming step."""
        pressed = np.clip((pedals[:, None] - KNOTS[:-1]) / _WIDTHS, 0.0, 1.0) - _BRAKING
        self._history.appendleft(pressed + (self._lagged - pressed) * self._left_on_average)
        self._lagged = pressed + (self._lagged - pressed) * self._left_at_end
        self.acting = np.concatenate([self._history[steps] for steps in self._delay_steps])

    def outlook_mps2(self, speeds_mps: Floats) -> tuple[Floats, Floats]:
        """Predict each car's acceleration after the delay, and a step later for each of `KNOTS`."""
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
        """Learn from what the cars did in the last step."""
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
        return np.maximum(values[:, :-1], LEAST_SLOPE_MPS2 * _WIDTHS), values[:, -1]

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
    """Return the weights that interpolate between `_SPEEDS_MPS`, with a row for each car."""
    places = np.interp(speeds_mps, _SPEEDS_MPS, np.arange(len(_SPEEDS_MPS)))
    shares: Floats = np.maximum(0.0, 1 - np.abs(places[:, None] - np.arange(len(_SPEEDS_MPS))))
    return shares


def _prior(full_brake_mps2: float) -> tuple[Floats, Floats]:
    """Return the mean and covariance of the parameters before any driving. Near values are correlated.

    The parameters are the rise over each pedal segment, and coasting, at each speed.
    """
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
