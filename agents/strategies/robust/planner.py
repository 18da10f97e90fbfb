"""The cheapest way through the coming signals: a beam search over legs, costed in fuel and time."""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from agents.settings import DrivingSettings
from agents.signals import Window
from agents.strategies.robust.legs import Array, Gate, LegModel, Legs, greens_of
from agents.strategies.robust.motion import LINE_MARGIN_M, Motion, SafetyLayer
from agents.strategies.robust.safety import WILLING_BRAKE_MPS2, assumed_amber_s
from platoonbase.bounds import clamp
from v2x.messages import MAX_PLATOON_SIZE

_FIRST_LEG_SPEEDS = 120
_LATER_LEG_SPEEDS = 26
_BEAM_WIDTH = 24
_CELL_S, _CELL_MPS = 1.5, 2.0
"""Of the ways that reach a line within one cell of time and speed, only the best goes on."""

_COAST_AT_ONCE_S = 0.6
_START_SLACK_S = 0.3
_MARGIN_COST_MLPS = 10.0
_LATE_COST_MLPS = 1.5
_MOST_AMBER_S, _SPARE_AMBER_S = 1.4, 0.6
_HARD_BRAKE_COST_MLPS = 200.0
_CHANGE_OF_MIND_ML = 0.5
_SPLIT_COST_ML = 1.5
_STOP_COST_ML = 1.0
"""Beyond the speed and the time that are lost."""
_DECIDING_S, _DECIDING_MPS2 = 0.5, 5.0
_DOUBT_PER_S, _MOST_DOUBT_S = 0.04, 0.6
"""A crossing far ahead gets more margin, which is spent as it nears: so a platoon is not split twice."""
_WAITING_FUEL_MLPS = 0.2
_ROLLING_SHARE = 0.7
_TRIP_STRETCH_M = 400.0
"""The trip may end before the next signal, so time lost until this one counts again for each such stretch."""


class Start(NamedTuple):
    t_s: float
    s_m: float
    speed_mps: float
    accel_mps2: float
    cars: int
    headway_s: float


class Plan(NamedTuple):
    """The first leg of the best way found."""

    target_mps: float
    coast_from_m: float
    gate: Gate
    window: Window
    arrival_s: float
    crossing_mps: float
    may_stop: bool
    cars: int
    capacity: int
    """How many cars could cross in that green."""
    lasting_capacity: int
    """And how many in every green of the way."""


class _Beam(NamedTuple):
    t_s: Array
    speed_mps: Array
    cost_ml: Array
    cars: Array
    capacity: Array
    first_leg: NDArray[np.intp]

    def rows(self, index: NDArray[np.intp]) -> "_Beam":
        return _Beam._make([column[index] for column in self])


class Planner:
    def __init__(self, settings: DrivingSettings, motion: Motion, safety: SafetyLayer) -> None:
        self._robust, self._fuel, self._motion, self._safety = settings.robust, settings.fuel, motion, safety
        self._legs = LegModel(settings, motion)
        self._top_mps = top_mps = motion.top_mps
        self._least_mps = least_mps = min(settings.robust.least_speed_mps, top_mps / 2)
        self._most_amber_s = clamp(assumed_amber_s(settings) - _SPARE_AMBER_S, 0.0, _MOST_AMBER_S)
        self._shares = np.array([0.0, 0.5, 1.0])
        self._first_targets_mps = np.linspace(least_mps, top_mps, _FIRST_LEG_SPEEDS).repeat(len(self._shares))
        self._first_shares = np.tile(self._shares, _FIRST_LEG_SPEEDS + 2)
        self._later_speeds_mps = np.linspace(least_mps, top_mps, _LATER_LEG_SPEEDS)

    def plan(self, start: Start, gates: Sequence[Gate], before: Plan | None) -> Plan | None:
        """None where the first gate cannot be reached."""
        targets_mps, first = self._first_legs(start, gates[0], before)
        possible = np.isfinite(first.cost_ml).nonzero()[0]
        arrivals = _Beam(
            start.t_s + first.duration_s[possible],
            first.end_mps[possible],
            first.cost_ml[possible],
            np.full(len(possible), float(start.cars)),
            np.full(len(possible), math.inf),
            possible,
        )
        beam = crossings = self._through(gates[0], arrivals, start)
        if not len(beam.t_s):
            return None
        for behind, gate in pairwise(gates):
            leg_m = gate.line_m - behind.line_m
            haste_ml = leg_m / _TRIP_STRETCH_M * self._robust.time_value_mlps * beam.t_s
            leaving = self._prune(beam._replace(cost_ml=beam.cost_ml + haste_ml))
            further = self._through(gate, self._extend(leaving, leg_m), start)
            if not len(further.t_s):
                break
            beam = further
        way = np.argmin(self._value_ml(beam))
        best = int(beam.first_leg[way])
        row = int(np.searchsorted(crossings.first_leg, best))
        arrival_s, crossing_mps, coast_m = (
            float(crossings.t_s[row]),
            crossings.speed_mps[row],
            float(first.coast_m[best]),
        )
        coast_from_m = gates[0].line_m - coast_m if coast_m else math.inf
        if (
            coast_from_m - start.s_m < _COAST_AT_ONCE_S * start.speed_mps
            and targets_mps[best] <= start.speed_mps
        ):
            coast_from_m = -math.inf
        windows = gates[0].windows
        in_green_s = arrival_s - self._usable_amber_s(gates[0], first.end_mps[best])
        if (index := int(greens_of(windows, gates[0].queue_s).index_at(in_green_s))) >= len(windows):
            return None
        window = windows[index]
        return Plan(
            target_mps=float(targets_mps[best]),
            coast_from_m=coast_from_m,
            gate=gates[0],
            window=window,
            arrival_s=arrival_s,
            crossing_mps=float(crossing_mps),
            may_stop=bool(crossing_mps < first.end_mps[best] * _ROLLING_SHARE),
            cars=start.cars,
            capacity=int(crossings.capacity[row]),
            lasting_capacity=int(beam.capacity[way]),
        )

    def _first_legs(self, start: Start, gate: Gate, before: Plan | None) -> tuple[Array, Legs]:
        jerk_mps3, accel_mps2 = self._robust.jerk_mps3, start.accel_mps2
        unwinding_s = abs(accel_mps2) / jerk_mps3
        steady_mps = clamp(start.speed_mps + accel_mps2 * unwinding_s / 2, 0.0, self._top_mps)
        if before is not None and before.gate.intersection_id != gate.intersection_id:
            before = None
        more_mps = [max(steady_mps, self._least_mps)] * len(self._shares)
        if before is not None:
            more_mps.append(steady_mps if before.coast_from_m <= start.s_m else before.target_mps)
        targets_mps = np.concatenate([self._first_targets_mps, more_mps])
        shares = self._first_shares[: len(targets_mps)].copy()

        # A ramp under way began `unwinding_s` ago; one the other way must first unwind for as long.
        shift_s = np.where((targets_mps - steady_mps) * accel_mps2 > 0, -unwinding_s, unwinding_s)
        from_mps = (start.speed_mps + accel_mps2 * shift_s / 2).clip(0.0, math.inf)
        distance_m = (gate.line_m - start.s_m - shift_s * (start.speed_mps + 2 * from_mps) / 3).clip(
            0.1, math.inf
        )
        if before is not None:
            whole_m = distance_m[-1] - self._legs.ramp_m(from_mps[-1], targets_mps[-1])
            shares[-1] = min(1.0, max(0.0, gate.line_m - before.coast_from_m) / max(whole_m, 1e-9))
        legs = self._legs.drive(from_mps, targets_mps, shares, distance_m)
        if before is not None:
            legs.cost_ml[:-1] += _CHANGE_OF_MIND_ML
        return targets_mps, legs._replace(duration_s=legs.duration_s + shift_s)

    def _extend(self, beam: _Beam, distance_m: float) -> _Beam:
        ways, shares = len(beam.t_s), len(self._shares)
        targets_mps = np.empty((ways, _LATER_LEG_SPEEDS + 1))
        targets_mps[:, :-1], targets_mps[:, -1] = self._later_speeds_mps, beam.speed_mps
        from_mps = beam.speed_mps.repeat(_LATER_LEG_SPEEDS + 1)
        # A row for each share, since NumPy is quick along long rows.
        legs = self._legs.drive(from_mps, targets_mps.ravel(), self._shares[:, None], np.array(distance_m))
        duration_s, end_mps, cost_ml = (column.T.ravel() for column in legs[:3])
        leg = np.isfinite(cost_ml).nonzero()[0]
        before = beam.rows(leg // (shares * (_LATER_LEG_SPEEDS + 1)))
        return before._replace(
            t_s=before.t_s + duration_s[leg], speed_mps=end_mps[leg], cost_ml=before.cost_ml + cost_ml[leg]
        )

    def _through(self, gate: Gate, arrivals: _Beam, start: Start) -> _Beam:
        """The arrivals as they leave the line, charged for stops, thin margins and the cars left behind.

        Where a stop is in doubt, time and speed are their means.
        """
        arrival_s, arrival_mps, cost_ml, cars, capacity, first_leg = arrivals
        greens = greens_of(gate.windows, gate.queue_s)
        if gate.not_before_s > -math.inf:
            # No plan gets past the traffic ahead, however much the green before it would save.
            cost_ml = cost_ml + _MARGIN_COST_MLPS * np.maximum(gate.not_before_s - arrival_s, 0.0)
            arrival_s = np.maximum(arrival_s, gate.not_before_s)
        amber_s = self._usable_amber_s(gate, arrival_mps)
        stop, wait_s = greens.odds(arrival_s, _DECIDING_S + arrival_mps / _DECIDING_MPS2, amber_s)
        t_s, speed_mps = arrival_s + wait_s, arrival_mps * np.sqrt(1.0 - stop)
        green = greens.green_at(t_s - amber_s)
        cost_ml = cost_ml + _STOP_COST_ML * stop + self._fuel.idle_mlps * wait_s

        # Until it sees the green, the car must be able to stop.
        safety, rolls = self._safety, (stop < 1) * green.has_sure_start
        stoppable_s = safety.reaction_s + arrival_mps / (2 * safety.brake_mps2) + LINE_MARGIN_M / arrival_mps
        safe_s = green.start_by_s + stoppable_s
        early_s = rolls * (safe_s + gate.queue_s + _START_SLACK_S - t_s)
        margin_s = self._robust.green_margin_s + np.minimum(_DOUBT_PER_S * (t_s - start.t_s), _MOST_DOUBT_S)
        late_s = green.has_sure_end * (t_s - green.end_from_s + margin_s)
        # The amber is only for a car that can come no sooner.
        dawdled_s = np.minimum(late_s, t_s - t_s.min(initial=math.inf))
        cost_ml += _MARGIN_COST_MLPS * np.maximum(np.maximum(early_s, dawdled_s), 0.0)
        cost_ml += _LATE_COST_MLPS * np.maximum(late_s, 0.0)
        cost_ml += _HARD_BRAKE_COST_MLPS * rolls * np.maximum(safe_s + _START_SLACK_S / 2 - t_s, 0.0)

        capacity = np.minimum(capacity, self._capacity(green.held_s - margin_s - t_s, speed_mps, start))
        passing = np.minimum(cars, capacity)
        left_s = (cars - passing) / start.cars * green.wait_after_s
        left_ml = left_s * (self._robust.time_value_mlps + _WAITING_FUEL_MLPS)
        cost_ml += left_ml + _SPLIT_COST_ML * (passing < cars)
        return _Beam(t_s, speed_mps, cost_ml, passing, capacity, first_leg)

    def _usable_amber_s(self, gate: Gate, speed_mps: Array) -> Array:
        """A car this near when amber comes has no easy stop. Only on a free road is it sure to clear."""
        return np.minimum(
            speed_mps / (2 * WILLING_BRAKE_MPS2), 0.0 if gate.is_held_up else self._most_amber_s
        )

    def _capacity(self, left_s: Array, speed_mps: Array, start: Start) -> Array:
        followers = left_s / self._motion.between_cars_s(speed_mps, start.headway_s)
        cars: Array = np.floor(followers.clip(0.0, MAX_PLATOON_SIZE)) + 1
        return cars

    def _prune(self, beam: _Beam) -> _Beam:
        order = self._value_ml(beam).argsort(kind="stable")
        cells = np.floor(beam.t_s / _CELL_S) * 64 + np.floor(beam.speed_mps / _CELL_MPS)
        best_of_cells = np.sort(np.unique(cells[order], return_index=True)[1])
        return beam.rows(order[best_of_cells[:_BEAM_WIDTH]])

    def _value_ml(self, beam: _Beam) -> Array:
        """The cost so far, and that of getting back to full speed, so that speed in hand counts."""
        short_mps = self._top_mps - beam.speed_mps
        lost_s = short_mps * short_mps / (2 * self._motion.accel_mps2 * self._top_mps)
        time_ml = self._robust.time_value_mlps * (beam.t_s + lost_s) + _WAITING_FUEL_MLPS * lost_s
        return beam.cost_ml + time_ml - self._fuel.launch_ml(beam.speed_mps)
