"""Plans the cheapest way through the coming signals: a beam search over legs, costed in fuel and time."""

import math
from collections.abc import Sequence
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from agents.settings import DrivingSettings
from agents.signals import Window
from agents.strategies.robust.motion import LINE_MARGIN_M, Motion
from agents.strategies.robust.pace import Pace
from agents.strategies.robust.stop_lines import WILLING_BRAKE_MPS2, SignalGate, assumed_amber_s
from platoonbase.bounds import clamp
from platoonbase.compiled import Copyable
from v2x.messages import MAX_PLATOON_SIZE

_FIRST_LEG_SPEEDS = 120
_LATER_LEG_SPEEDS = 14
_BEAM_WIDTH = 14
_CELL_S, _CELL_MPS = 1.5, 2.0
"""The size of a cell of time and speed. Of the ways that reach a line in one cell, only the best goes on."""

_COAST_AT_ONCE_S = 0.6
_START_SLACK_S = 0.3
_MARGIN_COST_MLPS = 10.0
_LATE_COST_MLPS = 1.5
_MOST_AMBER_S, _SPARE_AMBER_S = 1.4, 0.6
_HARD_BRAKE_COST_MLPS = 200.0
_REPLAN_COST_ML = 0.5
_SPLIT_COST_ML = 1.5
_STOP_COST_ML = 1.0
"""The cost of a stop, beyond the speed and the time that are lost."""
_DECIDING_S, _DECIDING_MPS2 = 0.5, 5.0
_DOUBT_PER_S, _MOST_DOUBT_S = 0.04, 0.6
"""A crossing far ahead gets more margin, which shrinks as it nears, so that a platoon is not split twice."""
_WAITING_FUEL_MLPS = 0.2
_ROLLING_SHARE = 0.7
_TRIP_STRETCH_M = 400.0
"""The trip may end before the next signal, so time lost until this one counts again for each such stretch."""

_Array: TypeAlias = NDArray[np.float64]

# One leg
_RAMP_COST_ML = 0.25
"""The cost of the discomfort of any change of speed."""
_NO_RAMP_MPS = 0.03
_FLOW_SHARE, _FLOW_M, _MOST_FLOW_SHARE = 0.25, 1100.0, 0.8
"""The least share of the limit to hold: its value at a line, the distance that adds 1 to it, and its most."""
_CRAWL_COST_MLPM = 0.3

_PACE_STEP_M, _MOST_PACE_STEPS = 6.0, 50

_FAR_S = 1e9
_UNKNOWN_WAIT_S = 30.0


class PlanStart(NamedTuple):
    """The state of the leader and its platoon from which a plan begins."""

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
    gate: SignalGate
    window: Window
    arrival_s: float
    crossing_mps: float
    may_stop: bool
    cars: int
    capacity: int
    """How many cars could cross in that green."""
    lasting_capacity: int
    """How many cars could cross in every green of the way."""
    hurries: bool = False
    """Whether the car brakes for the bends on the way, since coasting to them would cost it a green."""


class _Beam(NamedTuple):
    """The ways that the search still follows, with one item for each in every array."""

    t_s: _Array
    speed_mps: _Array
    cost_ml: _Array
    cars: _Array
    capacity: _Array
    first_leg: NDArray[np.intp]

    def rows(self, index: NDArray[np.intp]) -> "_Beam":
        return _Beam._make([column[index] for column in self])


class _Legs(NamedTuple):
    """The results of many legs."""

    duration_s: _Array
    end_mps: _Array
    cost_ml: _Array
    """The cost, which is infinite where the car would roll to a stop before the line."""
    coast_m: _Array
    length_m: _Array
    ramp_m: _Array
    held_mps: _Array


class _Green(NamedTuple):
    """The green that each of many arrivals meets."""

    start_by_s: _Array
    end_from_s: _Array
    held_s: _Array
    has_sure_start: _Array
    has_sure_end: _Array
    wait_after_s: _Array
    """The wait of the cars that miss it."""


class Planner(Copyable):
    """Searches the speeds of one leg to each signal, and keeps the best ways from line to line."""

    def __init__(self, settings: DrivingSettings, motion: Motion, pace: Pace) -> None:
        self._robust, self._fuel, self._motion, self._pace = settings.robust, settings.fuel, motion, pace
        self._legs = LegModel(settings, motion)
        self._top_mps = top_mps = motion.top_mps
        self._least_mps = least_mps = min(settings.robust.least_speed_mps, top_mps / 2)
        self._most_amber_s = clamp(assumed_amber_s(settings) - _SPARE_AMBER_S, 0.0, _MOST_AMBER_S)
        # How much of a leg to coast. Where the road slows the car, it may also brake for that, in a hurry.
        self._shares = np.array([0.0, 0.5, 1.0, *[0.0] * (not pace.is_free)])
        self._hurries = (np.arange(len(self._shares)) == 3) * 1.0
        self._first_targets_mps = np.linspace(least_mps, top_mps, _FIRST_LEG_SPEEDS).repeat(len(self._shares))
        self._first_shares = np.tile(self._shares, _FIRST_LEG_SPEEDS + 2)
        self._first_hurries = np.tile(self._hurries, _FIRST_LEG_SPEEDS + 2)
        self._later_speeds_mps = np.linspace(least_mps, top_mps, _LATER_LEG_SPEEDS)

    def plan(self, start: PlanStart, gates: Sequence[SignalGate], before: Plan | None) -> Plan | None:
        """Return the first leg of the best way, or None if the first gate cannot be reached."""
        targets_mps, hurries, first = self._first_legs(start, gates[0], before)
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
            further = self._through(gate, self._extend(leaving, gate.line_m, leg_m), start)
            if not len(further.t_s):
                break
            beam = further
        way = np.argmin(self._value_ml(beam))
        best = int(beam.first_leg[way])
        row = int(np.searchsorted(crossings.first_leg, best))
        arrival_s, crossing_mps = float(crossings.t_s[row]), crossings.speed_mps[row]
        coast_m = float(first.coast_m[best])
        coast_from_m = gates[0].line_m - coast_m if coast_m else math.inf
        coasts_soon = coast_from_m - start.s_m < _COAST_AT_ONCE_S * start.speed_mps
        if coasts_soon and targets_mps[best] <= start.speed_mps:
            coast_from_m = -math.inf
        windows = gates[0].windows
        in_green_s = arrival_s - self._usable_amber_s(gates[0], first.end_mps[best])
        if (index := int(_green_table(windows, gates[0].queue_s).index_at(in_green_s))) >= len(windows):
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
            hurries=bool(hurries[best]),
        )

    def _first_legs(
        self, start: PlanStart, gate: SignalGate, before: Plan | None
    ) -> tuple[_Array, _Array, _Legs]:
        """Return the target of each first leg, whether it hurries, and the legs."""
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
        hurries = self._first_hurries[: len(targets_mps)].copy()
        if before is not None:
            hurries[-1] = before.hurries
        legs = self._drive(gate.line_m, from_mps, targets_mps, shares, hurries, distance_m)
        if before is not None:
            legs.cost_ml[:-1] += _REPLAN_COST_ML
        return targets_mps, hurries, legs._replace(duration_s=legs.duration_s + shift_s)

    def _drive(
        self,
        line_m: float,
        from_mps: _Array,
        targets_mps: _Array,
        shares: _Array,
        hurries: _Array,
        length_m: _Array,
    ) -> _Legs:
        """Drive legs that end at a line, as fast as the bends, limits and junctions before it allow."""
        legs = self._legs.drive(from_mps, targets_mps, shares, length_m)
        if self._pace.is_free:
            return legs
        longest_m = float(length_m.max())
        to_go_m = np.linspace(longest_m, 0.0, min(math.ceil(longest_m / _PACE_STEP_M), _MOST_PACE_STEPS) + 1)
        if (paces_mps := self._pace.speeds_mps(line_m - to_go_m)) is None:
            return legs
        return self._legs.paced(legs, from_mps, to_go_m, paces_mps[hurries.astype(int)])

    def _extend(self, beam: _Beam, line_m: float, distance_m: float) -> _Beam:
        ways, shares = len(beam.t_s), len(self._shares)
        targets_mps = np.empty((ways, _LATER_LEG_SPEEDS + 1))
        targets_mps[:, :-1], targets_mps[:, -1] = self._later_speeds_mps, beam.speed_mps
        from_mps = beam.speed_mps.repeat(_LATER_LEG_SPEEDS + 1)
        # A row for each share, since NumPy is quick along long rows.
        rows = self._shares[:, None], self._hurries[:, None]
        legs = self._drive(line_m, from_mps, targets_mps.ravel(), *rows, np.array(distance_m))
        duration_s, end_mps, cost_ml = (column.T.ravel() for column in legs[:3])
        leg = np.isfinite(cost_ml).nonzero()[0]
        before = beam.rows(leg // (shares * (_LATER_LEG_SPEEDS + 1)))
        return before._replace(
            t_s=before.t_s + duration_s[leg], speed_mps=end_mps[leg], cost_ml=before.cost_ml + cost_ml[leg]
        )

    def _through(self, gate: SignalGate, arrivals: _Beam, start: PlanStart) -> _Beam:
        """Take arrivals across a line, and charge them for stops, thin margins and the cars left behind.

        Where a stop is uncertain, time and speed are their means.
        """
        arrival_s, arrival_mps, cost_ml, cars, capacity, first_leg = arrivals
        greens = _green_table(gate.windows, gate.queue_s)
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
        stopping, rolls = self._motion.stopping, (stop < 1) * green.has_sure_start
        stoppable_s = (
            stopping.reaction_s + arrival_mps / (2 * stopping.brake_mps2) + LINE_MARGIN_M / arrival_mps
        )
        safe_s = green.start_by_s + stoppable_s
        early_s = rolls * (safe_s + gate.queue_s + _START_SLACK_S - t_s)
        margin_s = self._robust.green_margin_s + np.minimum(_DOUBT_PER_S * (t_s - start.t_s), _MOST_DOUBT_S)
        late_s = green.has_sure_end * (t_s - green.end_from_s + margin_s)
        # The amber is only for a car that can come no sooner.
        avoidable_s = np.minimum(late_s, t_s - t_s.min(initial=math.inf))
        cost_ml += _MARGIN_COST_MLPS * np.maximum(np.maximum(early_s, avoidable_s), 0.0)
        cost_ml += _LATE_COST_MLPS * np.maximum(late_s, 0.0)
        cost_ml += _HARD_BRAKE_COST_MLPS * rolls * np.maximum(safe_s + _START_SLACK_S / 2 - t_s, 0.0)

        capacity = np.minimum(capacity, self._capacity(green.held_s - margin_s - t_s, speed_mps, start))
        passing = np.minimum(cars, capacity)
        left_s = (cars - passing) / start.cars * green.wait_after_s
        left_ml = left_s * (self._robust.time_value_mlps + _WAITING_FUEL_MLPS)
        cost_ml += left_ml + _SPLIT_COST_ML * (passing < cars)
        return _Beam(t_s, speed_mps, cost_ml, passing, capacity, first_leg)

    def _usable_amber_s(self, gate: SignalGate, speed_mps: _Array) -> _Array:
        """Return how much of the amber a plan may use.

        A car this near when amber comes has no easy stop. Only on a free road is it sure to cross in time.
        """
        return np.minimum(
            speed_mps / (2 * WILLING_BRAKE_MPS2), 0.0 if gate.is_held_up else self._most_amber_s
        )

    def _capacity(self, left_s: _Array, speed_mps: _Array, start: PlanStart) -> _Array:
        followers = left_s / self._motion.between_cars_s(speed_mps, start.headway_s)
        cars: _Array = np.floor(followers.clip(0.0, MAX_PLATOON_SIZE)) + 1
        return cars

    def _prune(self, beam: _Beam) -> _Beam:
        order = self._value_ml(beam).argsort(kind="stable")
        cells = np.floor(beam.t_s / _CELL_S) * 64 + np.floor(beam.speed_mps / _CELL_MPS)
        best_of_cells: dict[float, int] = {}
        for rank, cell in enumerate(cells[order].tolist()):
            if cell not in best_of_cells:
                best_of_cells[cell] = rank
                if len(best_of_cells) == _BEAM_WIDTH:
                    break
        return beam.rows(order[list(best_of_cells.values())])

    def _value_ml(self, beam: _Beam) -> _Array:
        """Return the cost so far plus that of getting back to full speed, so that kept speed counts."""
        short_mps = self._top_mps - beam.speed_mps
        lost_s = short_mps * short_mps / (2 * self._motion.accel_mps2 * self._top_mps)
        time_ml = self._robust.time_value_mlps * (beam.t_s + lost_s) + _WAITING_FUEL_MLPS * lost_s
        return beam.cost_ml + time_ml - self._fuel.launch_ml(beam.speed_mps)


class LegModel(Copyable):
    """One leg of a plan, in closed form and for many choices at once: change speed, hold it, then coast."""

    def __init__(self, settings: DrivingSettings, motion: Motion) -> None:
        self._robust, self._fuel = settings.robust, settings.fuel
        self._accel_mps2, self._top_mps, self._rolling_mlps = (
            motion.accel_mps2,
            motion.top_mps,
            motion.rolling_mlps,
        )
        self._rolling_mps2, self._drag_per_m = motion.rolling_mps2, motion.drag_per_m

    def drive(self, start_mps: _Array, target_mps: _Array, coast_share: _Array, distance_m: _Array) -> _Legs:
        """Drive legs.

        `coast_share` is a share of the distance left after the ramp. The arguments broadcast.
        """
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
        # A car that crawls while the line is still far off holds up the traffic behind it.
        flow_mps = self._top_mps * np.minimum(_FLOW_SHARE + distance_m / _FLOW_M, _MOST_FLOW_SHARE)
        cost_ml += _CRAWL_COST_MLPM * np.maximum(flow_mps - held_mps, 0.0) * (hold_s + ramp_s + 1.0)
        cost_ml = np.where(rolls_out, np.inf, cost_ml)
        return _Legs(ramp_s + hold_s + coast_s, end_mps, cost_ml, coast_m, distance_m, ramp_m, held_mps)

    def ramp_m(self, start_mps: _Array, target_mps: _Array) -> _Array:
        """Return the distance that the change of speed takes."""
        jerk_mps3, size_mps = self._robust.jerk_mps3, np.abs(target_mps - start_mps)
        most_mps2 = np.where(target_mps > start_mps, self._accel_mps2, self._robust.brake_mps2)
        rate_mps2: _Array = np.minimum(most_mps2, np.sqrt(size_mps * jerk_mps3) + 1e-6)
        return (size_mps / rate_mps2 + rate_mps2 / jerk_mps3) * (start_mps + target_mps) / 2

    def paced(self, legs: _Legs, start_mps: _Array, to_go_m: _Array, pace_mps: _Array) -> _Legs:
        """Correct legs for a road that allows only `pace_mps` at the distances `to_go_m` from their end."""
        driven_m = (legs.length_m[..., None] - to_go_m).clip(0.0, math.inf)
        ramped = (driven_m / np.maximum(legs.ramp_m[..., None], 1e-9)).clip(0.0, 1.0)
        coasted = (1 - (to_go_m + 1e-6) / np.maximum(legs.coast_m[..., None], 1e-9)).clip(0.0, 1.0)
        start, held, end = (each[..., None] ** 2 for each in (start_mps, legs.held_mps, legs.end_mps))
        free_mps = np.sqrt(np.maximum(start + (held - start) * ramped + (end - held) * coasted, 1e-6))
        slowed_mps = np.minimum(free_mps, pace_mps)
        # A car that coasts does not speed up again after a bend.
        coasting_mps = np.minimum.accumulate(np.where(coasted > 0, slowed_mps, math.inf), axis=-1)
        slowed_mps = np.minimum(slowed_mps, coasting_mps)
        steps_m = np.diff(driven_m, axis=-1)
        (free_s, free_ml), (slowed_s, slowed_ml) = (
            self._along(free_mps, steps_m),
            self._along(slowed_mps, steps_m),
        )
        return legs._replace(
            duration_s=legs.duration_s + slowed_s - free_s,
            end_mps=slowed_mps[..., -1],
            cost_ml=legs.cost_ml + slowed_ml - free_ml,
        )

    def _along(self, speeds_mps: _Array, steps_m: _Array) -> tuple[_Array, _Array]:
        """Return the time and the fuel of driving through rows of speeds."""
        mean_mps = (speeds_mps[..., 1:] + speeds_mps[..., :-1]) / 2
        spans_s = steps_m / mean_mps
        driven_ml = self._fuel.cruise_mlps(mean_mps) * spans_s + np.diff(self._fuel.launch_ml(speeds_mps))
        return spans_s.sum(axis=-1), np.maximum(driven_ml, self._rolling_mlps(mean_mps) * spans_s).sum(
            axis=-1
        )


class GreenTable(Copyable):
    """A gate's greens as columns, with a last one that never ends, for whatever lies beyond them."""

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

    def index_at(self, t_s: _Array) -> NDArray[np.intp]:
        """Return the index of the green that shows at each time, or else of the next."""
        return self._ends_s.searchsorted(t_s)

    def green_at(self, t_s: _Array) -> _Green:
        return _Green(*self._greens.take(self.index_at(t_s), axis=1))

    def odds(self, t_s: _Array, deciding_s: _Array, amber_s: _Array) -> tuple[_Array, _Array]:
        """Return the chance of having to stop, and the mean wait, for each time of arrival.

        A green whose start is uncertain must show `deciding_s` earlier, or the car has braked for the red.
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
        waits_s = np.maximum((np.maximum(t_s, from_s) + by_s) / 2 - t_s + queue_s, 0.0)
        return _share(closed.sum(axis=0)), (closed * waits_s).sum(axis=0)


@lru_cache(maxsize=64)
def _green_table(windows: tuple[Window, ...], queue_s: float) -> GreenTable:
    return GreenTable(windows, queue_s)


def _share(values: _Array) -> _Array:
    return values.clip(0.0, 1.0, out=values)
