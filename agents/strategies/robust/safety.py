"""All that a car must be able to stop for, and the safety layer's last word on a command."""

import math
from dataclasses import dataclass

from agents.car import Car
from agents.control import SAME_LINE_M, STOP_SHORT_M, last_true
from agents.settings import DrivingSettings
from agents.strategies.robust.front import Front, FrontTracker
from agents.strategies.robust.motion import LINE_MARGIN_M, Motion, SafetyLayer
from agents.strategies.robust.timing import SignalTiming
from agents.types import Ego, SignalSight
from v2x.messages import Colour

# JOINED agents/strategies/robust/safety.py: The dilemma zone: how long a car that can no longer stop may take to cross, whatever happens ahead.
#
# Such a car holds its speed for as long as bends and the safety layer let it. At worst the layer then brakes it
# to rest at the end of the room that it has now.


CLEAR_BEFORE_RED_S = 0.15
_CRAWLING_S = 0.45
"""What an amber needs beyond the lag, for a car at a crawl to be let across."""
_HALVINGS = 8


def assumed_amber_s(settings: DrivingSettings) -> float:
    """A car with a long lag could cross no signal at all, if it counted on less."""
    return max(settings.robust.least_amber_s, 2 * settings.car.lag_s + CLEAR_BEFORE_RED_S + _CRAWLING_S)


class Dilemma:
    def __init__(self, settings: DrivingSettings, safety: SafetyLayer) -> None:
        self._lag_s, self._step_s, self._brake_mps2 = settings.car.lag_s, settings.step_s, safety.brake_mps2

    def settled_s(
        self, speed_mps: float, settling_mps: float, line_m: float, room_m: float, bend_mps: float = math.inf
    ) -> float:
        """Within this time the car has crossed the line, or is able to stop before it.

        `bend_mps` is the least to which bends and speed limits will slow it on the way.
        """
        lag_s, brake_mps2 = self._lag_s, self._brake_mps2
        any_braking_s = 2 * lag_s + settling_mps / brake_mps2
        speed_mps, settling_mps = min(speed_mps, bend_mps), min(settling_mps, bend_mps)
        if settling_mps <= 0:
            return any_braking_s
        lagging_m, braking_m = lag_s * speed_mps, settling_mps**2 / (2 * brake_mps2)
        holding_m = max(0.0, room_m - lagging_m - braking_m)
        to_go_m = max(0.0, line_m - lagging_m)
        if to_go_m <= holding_m:
            return min(any_braking_s, lag_s + to_go_m / settling_mps)
        # A lag rounds the onset of braking off, which leaves the car this much behind a pure delay.
        left_m = holding_m + braking_m - to_go_m - brake_mps2 * lag_s**2 / 2
        if left_m <= 0:
            return any_braking_s
        slowing_s = (settling_mps - math.sqrt(2 * brake_mps2 * left_m)) / brake_mps2
        return min(any_braking_s, lag_s + holding_m / settling_mps + slowing_s)

    def deciding_m(self, speed_mps: float) -> float:
        """How far from a line the safety layer begins to brake a steady car for it."""
        delay_s = self._lag_s + self._step_s
        return LINE_MARGIN_M + speed_mps * (delay_s + speed_mps / (2 * self._brake_mps2))

    def passing_mps(self, within_s: float, beyond_m: float, top_mps: float) -> float:
        """The highest speed that leaves no dilemma zone, with so much room beyond the line."""

        def is_in_time(speed_mps: float) -> bool:
            line_m = self.deciding_m(speed_mps)
            return self.settled_s(speed_mps, speed_mps, line_m, line_m + beyond_m) <= within_s

        return last_true(is_in_time, top_mps / (1 << _HALVINGS), top_mps, _HALVINGS)


# JOINED agents/strategies/robust/safety.py: Which of the stop lines in sight the car may cross. The camera decides; SPaT only tells when red comes.


WILLING_BRAKE_MPS2 = 2.0
_COAST_FROM_MPS = 6.0
_WAIT_WITHIN_M = 8.0
_ROLLING_MPS = 0.3
_LAST_BRAKE_MPS2 = 0.3
_LEAST_SPARE_S = 0.15
"""With less time than this in hand, a car that cannot stop must not slow down."""
_PACING_SPARE_S = 0.2
_LEAST_PASSING_MPS = 1.5


@dataclass
class Line:
    at_m: float
    sight: SignalSight
    green_seen_s: float = -math.inf
    is_closed: bool = False
    is_timed: bool = False
    """Whether its SPaT was heard."""


class StopLineGuard:
    """A car gives up being able to stop before a line only if it is then sure to cross before the red."""

    def __init__(self, car: Car, motion: Motion, safety: SafetyLayer) -> None:
        settings = car.settings
        self._road = car.road
        self._motion, self._safety, self._dilemma = motion, safety, Dilemma(settings, safety)
        self._amber_s, self._camera_m = assumed_amber_s(settings), settings.sensors.camera_range_m
        self._lines: list[Line] = []
        self.closed: Line | None = None
        """The nearest line at which the car means to stop."""
        self.room_m = math.inf
        """For the safety layer: up to the nearest line that the car may not yet commit itself to."""
        self.must_clear = False
        self.pace_mps2 = math.inf
        """The most acceleration that meets no dilemma zone at a green whose end is unknown."""

    def update(self, ego: Ego, timing: SignalTiming, behind_car_m: float) -> None:
        """`behind_car_m` is the room that the car ahead leaves."""
        self._lines = [self._recognise(ego, sight) for sight in ego.signals]
        self.closed, self.must_clear, self.pace_mps2 = None, False, math.inf
        self.room_m = next_m = self._camera_m - LINE_MARGIN_M
        # From far to near, since a line may close and so take away the room beyond the one before it.
        for line in reversed(self._lines):
            self._judge(ego, line, timing, next_m, behind_car_m)
            next_m = line.sight.distance_m - LINE_MARGIN_M

    def is_waiting(self, ego: Ego, line: Line) -> bool:
        """A car at rest near the line does not creep up to it."""
        return ego.speed_mps < _ROLLING_MPS and line.sight.distance_m < _WAIT_WITHIN_M

    def stop_mps2(self, ego: Ego, line: Line, coasts: bool) -> float:
        """The most acceleration with which the car comes gently to rest at a closed line."""
        if self.is_waiting(ego, line):
            return -_LAST_BRAKE_MPS2
        accel_mps2 = self._motion.approach_mps2(ego, 0.0, line.sight.distance_m - STOP_SHORT_M)
        if coasts and ego.speed_mps > _COAST_FROM_MPS:
            return min(accel_mps2, self._motion.coast_mps2(ego.speed_mps))
        if coasts:
            accel_mps2 = min(accel_mps2, self._motion.towards_mps2(ego, _COAST_FROM_MPS - 1))
        # Easing off at the very end spares the jolt of stopping.
        return max(accel_mps2, -max(_LAST_BRAKE_MPS2, 1.5 * self._motion.settling_mps(ego)))

    def _recognise(self, ego: Ego, sight: SignalSight) -> Line:
        at_m = ego.s_m + sight.distance_m
        for known in self._lines:
            if abs(known.at_m - at_m) < SAME_LINE_M / 2:
                return Line(at_m, sight, known.green_seen_s, known.is_closed)
        return Line(at_m, sight)

    def _judge(self, ego: Ego, line: Line, timing: SignalTiming, next_m: float, behind_car_m: float) -> None:
        distance_m, colour = line.sight
        if colour is Colour.GREEN:
            line.green_seen_s = ego.t_s
        gate = timing.gate_at(line.at_m)
        line.is_timed = gate is not None and bool(gate.windows)
        told_s = timing.reds_from_s(line.at_m, ego.t_s)
        is_told = None not in told_s
        red_s = min(line.green_seen_s + self._amber_s if each is None else each for each in told_s)
        left_s = red_s - CLEAR_BEFORE_RED_S - ego.t_s
        settling_mps = self._motion.settling_mps(ego)
        can_stop = self._safety.stopping_m(ego, self._safety.brake_mps2) <= distance_m
        is_late = can_stop and distance_m >= settling_mps * left_s

        if colour is Colour.GREEN:
            # Only an amber too short to decide in makes a green worth stopping for.
            line.is_closed = is_late and is_told and ego.speed_mps > _COAST_FROM_MPS / 2
        elif colour is not Colour.AMBER:
            line.is_closed = True
        elif not line.is_closed:
            is_easy = self._safety.stopping_m(ego, WILLING_BRAKE_MPS2) < distance_m - STOP_SHORT_M
            line.is_closed = is_easy or is_late
        if line.is_closed:
            self.closed, self.room_m = line, distance_m - LINE_MARGIN_M
            return

        room_m, bend_mps = min(next_m, behind_car_m), self._road.least_mps(ego, distance_m)
        spare_s = left_s - self._dilemma.settled_s(ego.speed_mps, settling_mps, distance_m, room_m, bend_mps)
        if not can_stop:
            self.must_clear |= spare_s < _LEAST_SPARE_S
        elif spare_s < 0:
            self.room_m = distance_m - LINE_MARGIN_M
        if can_stop and spare_s < _PACING_SPARE_S and colour is Colour.GREEN and not is_told:
            self.pace_mps2 = min(self.pace_mps2, self._passing_mps2(ego, distance_m, next_m, left_s))

    def _passing_mps2(self, ego: Ego, distance_m: float, next_m: float, left_s: float) -> float:
        top_mps = self._motion.top_mps
        beyond_m = next_m - distance_m if next_m < self._camera_m - LINE_MARGIN_M else math.inf
        passing_mps = self._dilemma.passing_mps(left_s - _PACING_SPARE_S, beyond_m, top_mps)
        if passing_mps >= top_mps:
            return math.inf
        passing_mps = max(passing_mps, _LEAST_PASSING_MPS)
        return self._motion.slowing_mps2(ego, passing_mps, distance_m - self._dilemma.deciding_m(passing_mps))


# JOINED agents/strategies/robust/safety.py:


class Lookout:
    """At every tick: `see_front`, `see_signals`, and then `made_safe_mps2`."""

    def __init__(self, car: Car, motion: Motion) -> None:
        car.radio.wants_screen = True
        self._max_brake_mps2 = car.settings.car.max_brake_mps2
        self._clock_s = car.tolerances.own_time_s
        self.safety = SafetyLayer(car.settings.car, car.settings.step_s)
        self.tracker = FrontTracker(car, self.safety)
        self.timing = SignalTiming(car)
        self.guard = StopLineGuard(car, motion, self.safety)
        self._front: Front | None = None
        self._stop_by_m = -math.inf
        """Where the room behind the car ahead ended at the last tick."""

    def see_front(self, ego: Ego) -> Front | None:
        self._front = self.tracker.update(ego)
        return self._front

    def see_signals(self, ego: Ego, leads: bool) -> None:
        self.timing.update(ego, leads)
        # The signal's clock may be ahead of this car's, so a red that it announces may come that much sooner.
        latest = ego._replace(t_s=ego.t_s + self._clock_s) if self._clock_s else ego
        self.guard.update(
            latest, self.timing, self.tracker.free_m if self._front is None else self._front.room_m
        )

    def made_safe_mps2(self, ego: Ego, wanted_mps2: float) -> float:
        behind_car_m = self.tracker.hidden_m if self._front is None else self._front.room_m
        if self.guard.must_clear:
            wanted_mps2 = max(wanted_mps2, 0.0)
            # Room that was safe stays so. Braking for one damaged PCM would now take the car over the red.
            if self._stop_by_m < math.inf and not self.tracker.finder.is_new_echo:
                behind_car_m = max(behind_car_m, self._stop_by_m - ego.s_m)
        self._stop_by_m = ego.s_m + behind_car_m
        room_m = min(self.guard.room_m, behind_car_m)
        most_mps2 = min(self.safety.most_mps2(ego, room_m), self.tracker.finder.most_mps2(ego))
        return min(wanted_mps2, max(most_mps2, -self._max_brake_mps2))
