"""The cars' sensors, which turn the true state into what each car observes, with noise and errors."""

import math
from collections.abc import Iterator, Sequence
from random import Random

from agents.route import Pose
from agents.settings import SensorSettings
from agents.types import Ego, LaneSight, Observation, RadarEcho, SideLane, SignalSight
from orchestrator.plan import RunPlan
from orchestrator.state import Road, RoadUser
from platoonbase.compiled import Copyable
from platoonbase.seeds import stream
from v2x.messages import Colour

_DRIFT_S = 15.0
"""The time constant of GNSS errors. Their correlation after t is (1 + t/15 s) exp(-t/15 s), or 1/e at 32 s.
"""
_SHARED_VARIANCE = 0.5
"""The share of a GNSS error that all cars have in common: orbits and atmosphere, but not reflections."""
_ONE_LANE = LaneSight()


class StopLines(Copyable):
    """Keeps track of the stop lines ahead of each car, lap after lap.

    Lines are numbered in the order in which they are met, from one lap before the start.
    """

    def __init__(self, plan: RunPlan) -> None:
        self._lap_m = plan.route.length_m if plan.route.closed else None
        self._lines = plan.stop_lines
        starts_m = map(plan.scenario.start_m, range(plan.scenario.fleet.size))
        self._numbers = [self._first_from(start_m) for start_m in starts_m]
        self.next = [self._line(number) for number in self._numbers]
        """Each car's next line, as its unwrapped s and its signal. The s is infinite if no line is left."""

    def crossings(self, cars: Sequence[RoadUser]) -> list[tuple[int, int]]:
        """Return the cars that have crossed a line since the last call, each with the signal."""
        crossed = []
        for vehicle, car in enumerate(cars):
            while car.s_m > self.next[vehicle][0]:
                crossed.append((vehicle, self.next[vehicle][1]))
                self._numbers[vehicle] += 1
                self.next[vehicle] = self._line(self._numbers[vehicle])
        return crossed

    def ahead(self, vehicle: int, up_to_m: float) -> Iterator[tuple[float, int]]:
        """Yield the lines that the car has yet to cross up to `up_to_m`, nearest first."""
        number, line = self._numbers[vehicle], self.next[vehicle]
        while line[0] <= up_to_m:
            yield line
            number += 1
            line = self._line(number)

    def _first_from(self, start_m: float) -> int:
        number = 0
        while self._line(number)[0] < start_m:
            number += 1
        return number

    def _line(self, number: int) -> tuple[float, int]:
        if not self._lines or (self._lap_m is None and number >= len(self._lines)):
            return math.inf, -1
        lap, place = divmod(number, len(self._lines))
        at_m, signal = self._lines[place]
        return at_m + (lap - 1) * (self._lap_m or 0.0), signal


class Sensors(Copyable):
    """The radar, camera, odometer and GNSS of every car."""

    def __init__(self, plan: RunPlan, stop_lines: StopLines) -> None:
        scenario = plan.scenario
        self._has_radar = scenario.fleet.radar
        self._stop_lines = stop_lines
        vehicles = range(scenario.fleet.size)
        self._settings = [scenario.of_car(vehicle).sensors for vehicle in vehicles]
        self._camera_m = [settings.camera_range_m for settings in self._settings]
        self._is_human = [scenario.is_human(vehicle) for vehicle in vehicles]
        self._noise = [stream(scenario.seed, "radar", vehicle) for vehicle in vehicles]
        self._dropouts = [
            Dropouts(settings, scenario.step_s, stream(scenario.seed, "radar dropout", vehicle))
            for vehicle, settings in enumerate(self._settings)
        ]
        sigmas_m = [settings.gnss_error_m for settings in self._settings]
        self._gnss = GnssErrors(scenario.seed, sigmas_m, scenario.step_s)

    def observe(self, t_s: float, road: Road, colours: Sequence[Colour]) -> list[Observation]:
        """Return what each car senses. Call it once for each tick, because it draws random numbers."""
        observations, errors_m = [], self._gnss.next_m()
        for vehicle, (car, ahead) in enumerate(zip(road.users, road.ahead, strict=False)):
            _, x_m, y_m, heading_rad, speed_mps, accel_mps2, s_m, offset_m, _, _, error_rad, _ = car
            ego = Ego(
                t_s,
                s_m,
                offset_m,
                error_rad,
                speed_mps,
                accel_mps2,
                self._echo(vehicle, ahead.gap_m, speed_mps - ahead.speed_mps),
                self._sights(vehicle, s_m, road, colours),
                self._lanes(vehicle, road.lanes[vehicle]) if road.lanes else _ONE_LANE,
                road.give_way[vehicle].within_m if vehicle in road.give_way else None,
                road.limits.get(vehicle, ()),
            )
            error_m = errors_m.get(vehicle)
            gnss_m = None if error_m is None else (x_m + error_m[0], y_m + error_m[1])
            observations.append(Observation(ego, Pose(x_m, y_m, heading_rad), gnss_m))
        return observations

    def _sights(
        self, vehicle: int, s_m: float, road: Road, colours: Sequence[Colour]
    ) -> tuple[SignalSight, ...]:
        seen_to_m = s_m + self._camera_m[vehicle]
        if self._stop_lines.next[vehicle][0] > seen_to_m:
            return ()
        lines = self._stop_lines.ahead(vehicle, seen_to_m)
        return tuple(
            [
                SignalSight(line_m - s_m, colours[signal])
                for line_m, signal in lines
                if signal not in road.stop_signs
            ]
        )

    def _lanes(self, vehicle: int, true: LaneSight) -> LaneSight:
        """Return what a car senses of the lanes: cars within the radar's range, and none without a radar."""
        can_see = self._has_radar or self._is_human[vehicle]
        range_m = self._settings[vehicle].radar_range_m if can_see else -math.inf
        right, left = _within(true.right, range_m), _within(true.left, range_m)
        return LaneSight(true.lane, true.from_lane, right, left, true.obstacle if can_see else None)

    def _echo(self, vehicle: int, gap_m: float, closing_mps: float) -> RadarEcho | None:
        settings, is_missed = self._settings[vehicle], self._dropouts[vehicle].next_is_missed()
        if gap_m > settings.radar_range_m:
            return None
        if self._is_human[vehicle]:
            return RadarEcho(gap_m, closing_mps)
        if is_missed or not self._has_radar:
            return None
        gauss = self._noise[vehicle].gauss
        return RadarEcho(
            gauss(gap_m, settings.radar_gap_noise_m), gauss(closing_mps, settings.radar_speed_noise_mps)
        )


def _within(side: SideLane | None, range_m: float) -> SideLane | None:
    if side is None:
        return None
    ahead = side.ahead if side.ahead and side.ahead.gap_m <= range_m else None
    behind = side.behind if side.behind and side.behind.gap_m <= range_m else None
    return SideLane(ahead, behind, side.has_parked_car and ahead is not None)


class Dropouts(Copyable):
    """Decides at which ticks a radar misses its echo.

    Dropouts begin at random, and every length up to the longest is equally likely.
    """

    def __init__(self, settings: SensorSettings, step_s: float, random: Random) -> None:
        self._random, self._share = random, settings.radar_dropout
        self._longest_ticks = settings.longest_dropout_ticks(step_s)
        self._left_ticks = 0

    def next_is_missed(self) -> bool:
        if self._longest_ticks in (0, math.inf):
            return self._longest_ticks > 0
        if self._left_ticks:
            self._left_ticks -= 1
            return True
        mean_ticks = (1 + self._longest_ticks) / 2
        if self._random.random() < self._share / (1 - self._share) / mean_ticks:
            self._left_ticks = self._random.randint(1, int(self._longest_ticks))
        return False


class GnssErrors(Copyable):
    """The error of each car's GNSS position. It drifts smoothly, and part of it is common to the fleet."""

    def __init__(self, seed: int, sigmas_m: Sequence[float], step_s: float) -> None:
        def plane(owner: int | str) -> list[_Drift]:
            return [_Drift(stream(seed, "gnss", owner, axis), step_s) for axis in ("east", "north")]

        self._sigmas_m = sigmas_m
        self._own = {vehicle: plane(vehicle) for vehicle, sigma_m in enumerate(sigmas_m) if sigma_m}
        self._shared = plane("shared") if self._own else []

    def next_m(self) -> dict[int, tuple[float, float]]:
        """Advance one tick, and return the error to the east and north of each car that has one."""
        if not self._own:
            return {}
        for drifts in (self._shared, *self._own.values()):
            for drift in drifts:
                drift.advance()
        return {vehicle: (self._error_m(vehicle, 0), self._error_m(vehicle, 1)) for vehicle in self._own}

    def _error_m(self, vehicle: int, axis: int) -> float:
        shared, own = self._shared[axis].value, self._own[vehicle][axis].value
        return self._sigmas_m[vehicle] * (
            math.sqrt(_SHARED_VARIANCE) * shared + math.sqrt(1 - _SHARED_VARIANCE) * own
        )


class _Drift(Copyable):
    """A smooth random process with unit variance from the first tick on.

    White noise goes through two lags, in the way that a GNSS receiver smooths its fixes.
    """

    def __init__(self, random: Random, step_s: float) -> None:
        self._gauss, self._kept = random.gauss, math.exp(-step_s / _DRIFT_S)
        self.value = self._gauss(0, 1)
        self._pull = self._gauss(self.value, 1)

    def advance(self) -> None:
        self.value = self._pull + (self.value - self._pull) * self._kept
        self._pull = self._gauss(self._pull * self._kept, math.sqrt(2 * (1 - self._kept**2)))
