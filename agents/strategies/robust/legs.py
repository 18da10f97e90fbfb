"""One leg of a plan, in closed form and for many choices at once: change speed, hold it, then coast."""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from agents.settings import DrivingSettings
from agents.signals import Window
from agents.strategies.robust.motion import COAST_MARGIN_MPS2, Motion

# JOINED agents/strategies/robust/legs.py:


Array: TypeAlias = NDArray[np.float64]

_RAMP_COST_ML = 0.25
"""What a change of speed must gain to be worth feeling."""
_NO_RAMP_MPS = 0.03
_DECENT_SHARE, _DECENT_M, _MOST_DECENT_SHARE = 0.25, 1100.0, 0.8
"""The least share of the limit to hold: this at a line, more by the distance to it, and at most this."""
_CRAWL_COST_MLPM = 0.3


class Legs(NamedTuple):
    duration_s: Array
    end_mps: Array
    cost_ml: Array
    """Infinite where the car would roll out before the line."""
    coast_m: Array


class LegModel:
    def __init__(self, settings: DrivingSettings, motion: Motion) -> None:
        self._robust, self._fuel = settings.robust, settings.fuel
        self._accel_mps2, self._top_mps = motion.accel_mps2, motion.top_mps
        self._rolling_mps2 = settings.car.resistance_mps2(0.0) + COAST_MARGIN_MPS2
        self._drag_per_m = settings.car.resistance_mps2(1.0) - settings.car.resistance_mps2(0.0)

    def drive(self, start_mps: Array, target_mps: Array, coast_share: Array, distance_m: Array) -> Legs:
        """`coast_share` is of the distance left once the speed is reached. The arguments broadcast."""
        fuel, change_mps = self._fuel, target_mps - start_mps
        whole_ramp_m = self.ramp_m(start_mps, target_mps)
        # A line that comes first cuts the ramp short.
        ramp_m = np.minimum(whole_ramp_m, distance_m)
        start_squared = start_mps * start_mps
        gain_squared = target_mps * target_mps - start_squared
        held_squared = start_squared + gain_squared * ramp_m / np.maximum(whole_ramp_m, 1e-9)
        held_mps = np.sqrt(np.maximum(held_squared, 1e-6))
        mean_mps = (start_mps + held_mps) / 2
        ramp_s = ramp_m / mean_mps
        ramp_ml = np.where(
            change_mps > 0,
            fuel.launch_ml(held_mps) - fuel.launch_ml(start_mps) + fuel.cruise_mlps(mean_mps) * ramp_s,
            self._rolling_mlps(mean_mps) * ramp_s,
        )

        coast_m = (distance_m - ramp_m) * coast_share
        hold_s = (distance_m - ramp_m - coast_m) / held_mps
        # Drag takes the square of the speed down exponentially; this is the trapezoidal rule for that.
        drag = self._drag_per_m * coast_m
        end_squared = (held_squared * (1 - drag) - 2 * self._rolling_mps2 * coast_m) / (1 + drag)
        end_mps = np.sqrt(np.maximum(end_squared, 1e-6))
        coast_s = 2 * coast_m / (held_mps + end_mps)

        cost_ml = (
            ramp_ml
            + fuel.cruise_mlps(held_mps) * hold_s
            + self._rolling_mlps((held_mps + end_mps) / 2) * coast_s
        )
        cost_ml += _RAMP_COST_ML * (np.abs(change_mps) > _NO_RAMP_MPS)
        rolls_out = (coast_m > 0) & (end_mps < self._robust.least_speed_mps)
        # Those behind would not thank a car that crawls with the line still far off.
        decent_mps = self._top_mps * np.minimum(_DECENT_SHARE + distance_m / _DECENT_M, _MOST_DECENT_SHARE)
        cost_ml += _CRAWL_COST_MLPM * np.maximum(decent_mps - held_mps, 0.0) * (hold_s + ramp_s + 1.0)
        return Legs(ramp_s + hold_s + coast_s, end_mps, np.where(rolls_out, np.inf, cost_ml), coast_m)

    def ramp_m(self, start_mps: Array, target_mps: Array) -> Array:
        """How far the change of speed takes."""
        jerk_mps3, size_mps = self._robust.jerk_mps3, np.abs(target_mps - start_mps)
        most_mps2 = np.where(target_mps > start_mps, self._accel_mps2, self._robust.brake_mps2)
        rate_mps2: Array = np.minimum(most_mps2, np.sqrt(size_mps * jerk_mps3) + 1e-6)
        return (size_mps / rate_mps2 + rate_mps2 / jerk_mps3) * (start_mps + target_mps) / 2

    def _rolling_mlps(self, speed_mps: Array) -> Array | float:
        """What a plan is charged with the drive off.

        The fuel model jumps down to idle at u = 0, which would pay for speeding up only to coast. Charging
        the rate just above the jump leaves coasting better than braking, and no better than cruising.
        """
        if self._robust.pulse_and_glide:
            return self._fuel.idle_mlps
        c0, c1, c2 = self._fuel.accel
        slowing_mps2 = self._rolling_mps2 + self._drag_per_m * speed_mps * speed_mps
        rate_mlps = self._fuel.cruise_mlps(speed_mps) - slowing_mps2 * (
            c0 + speed_mps * (c1 + speed_mps * c2)
        )
        return np.maximum(rate_mlps, self._fuel.idle_mlps)


# JOINED agents/strategies/robust/legs.py: A stop line as one leader meets it, and the odds of finding it closed.


_FAR_S = 1e9
_UNKNOWN_WAIT_S = 30.0


class Gate(NamedTuple):
    intersection_id: int
    line_m: float
    windows: tuple[Window, ...]
    not_before_s: float = -math.inf
    """Until the traffic ahead has crossed."""
    queue_s: float = 0.0
    """From the start of a green until the cars that wait for it have crossed."""
    is_held_up: bool = False
    """A slower car is on the way there."""


class Green(NamedTuple):
    """The one that each of many arrivals meets."""

    start_by_s: Array
    end_from_s: Array
    held_s: Array
    has_sure_start: Array
    has_sure_end: Array
    wait_after_s: Array
    """For the cars that it leaves behind."""


class Greens:
    """A gate's windows as columns, with one more that never ends, for whatever lies beyond them."""

    def __init__(self, windows: Sequence[Window], queue_s: float) -> None:
        rows = [(*start, *end, held_s, start.is_sure, end.is_sure) for start, end, held_s in windows]
        last_s = windows[-1].end.latest_s
        rows.append((last_s, last_s + 2 * _UNKNOWN_WAIT_S, _FAR_S, _FAR_S, _FAR_S, False, False))
        table = np.array(rows, float).clip(-_FAR_S, _FAR_S).T
        start_from_s, start_by_s, end_from_s, end_by_s, held_s, has_sure_start, has_sure_end = table
        wait_after_s = np.append(start_by_s[1:] - end_from_s[:-1], 0.0).clip(0.0, _UNKNOWN_WAIT_S)
        self._greens = np.array([start_by_s, end_from_s, held_s, has_sure_start, has_sure_end, wait_after_s])
        self._ends_s = np.maximum.accumulate(np.where(has_sure_end, end_from_s, (end_from_s + end_by_s) / 2))
        self._earliest_ends_s: list[float] = end_from_s.tolist()
        open_from_s = np.where(has_sure_start, start_by_s, start_from_s + queue_s)
        open_by_s = np.where(has_sure_start, start_by_s, start_by_s + queue_s)
        opening_s = np.maximum(open_by_s - open_from_s, 1e-9)
        closing_s = np.maximum(np.where(has_sure_end, 0.0, end_by_s - end_from_s), 1e-9)
        edges = open_from_s, open_by_s, opening_s, end_from_s, closing_s, 1 - has_sure_start
        # A row for each green, since NumPy is quick along long rows.
        self._edges = np.array([*edges, queue_s * has_sure_start])[:, :, None]

    def index_at(self, t_s: Array) -> NDArray[np.intp]:
        """Of the green that shows then, or else of the next."""
        return self._ends_s.searchsorted(t_s)

    def green_at(self, t_s: Array) -> Green:
        return Green(*self._greens.take(self.index_at(t_s), axis=1))

    def odds(self, t_s: Array, deciding_s: Array, amber_s: Array) -> tuple[Array, Array]:
        """The chance of having to stop, and the mean wait, for each time of arrival.

        A green whose start is in doubt must show `deciding_s` earlier, or the car has braked for the red.
        One that ended less than `amber_s` ago is still made.
        """
        last_s = float(t_s.max(initial=-math.inf))
        # No arrival waits for a green beyond the first that outlasts them all.
        count = max([place + 2 for place, end_s in enumerate(self._earliest_ends_s) if end_s < last_s] or [1])
        from_s, by_s, opening_s, end_from_s, closing_s, is_in_doubt, queue_s = self._edges[:, :count]
        closed = np.ones((len(from_s), len(t_s)))
        closed[1:] = _share((t_s - amber_s - end_from_s[:-1]) / closing_s[:-1])
        closed -= _share((t_s - deciding_s * is_in_doubt - from_s) / opening_s)
        closed = _share(closed)
        waits_s = ((np.maximum(t_s, from_s) + by_s) / 2 - t_s + queue_s).clip(0.0, math.inf)
        return _share(closed.sum(axis=0)), (closed * waits_s).sum(axis=0)


@lru_cache(maxsize=64)
def greens_of(windows: tuple[Window, ...], queue_s: float) -> Greens:
    return Greens(windows, queue_s)


def _share(values: Array) -> Array:
    return values.clip(0.0, 1.0, out=values)
