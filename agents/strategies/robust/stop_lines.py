"""The stop lines ahead of a car: their timing, and which of them the car may cross."""

import math
from collections import deque
from dataclasses import dataclass
from itertools import zip_longest
from typing import NamedTuple

from agents.braking import SAME_LINE_M, STOP_SHORT_M, last_true
from agents.car import Car
from agents.receiver import MOST_CONFIRMATIONS, SignalAhead
from agents.settings import DrivingSettings
from agents.signals import SignalMemory, Window
from agents.strategies.robust.motion import LINE_MARGIN_M, Motion, Stopping
from agents.timers import Periodic
from agents.types import Ego, SignalSight
from platoonbase.compiled import Copyable
from v2x.messages import Colour, Spat

_REFRESH_S, _FAR_REFRESH_S = 0.5, 2.0
_MOST_SIGNALS = 3

# The dilemma zone
_CLEAR_BEFORE_RED_S = 0.15
_CRAWLING_S = 0.45
"""The time that an amber needs beyond the lag, so that a crawling car may cross."""
_HALVINGS = 8

# Stopping at a line
WILLING_BRAKE_MPS2 = 2.0
_COAST_FROM_MPS = 6.0
_WAIT_WITHIN_M = 8.0
_ROLLING_MPS = 0.3
_LAST_BRAKE_MPS2 = 0.3
_LEAST_SPARE_S = 0.15
"""With less spare time than this, a car that cannot stop must not slow down."""
_PACING_SPARE_S = 0.2
_LEAST_PASSING_MPS = 1.5


class SignalGate(NamedTuple):
    """A stop line with the greens that are expected there, as one car meets it."""

    intersection_id: int
    line_m: float
    windows: tuple[Window, ...]
    not_before_s: float = -math.inf
    """When the traffic ahead will have crossed."""
    queue_s: float = 0.0
    """The time from the start of a green until the cars that wait for it have crossed."""
    is_held_up: bool = False
    """Whether a slower car is on the way there."""

    @property
    def is_sure(self) -> bool:
        """Whether its next two greens are known to the second."""
        return bool(self.windows) and all(start.is_sure and end.is_sure for start, end, _ in self.windows[:2])


@dataclass
class SeenLine:
    """A stop line that the camera sees, and what the car has decided about it."""

    at_m: float
    sight: SignalSight
    green_seen_s: float = -math.inf
    is_closed: bool = False


class SignalTiming(Copyable):
    """Keeps the stop lines ahead and their timing, through any outage of the radio."""

    def __init__(self, car: Car) -> None:
        self._receiver, self._believes_red = car.radio, car.settings.robust.trust.announced_red
        self._refresh, self._far_refresh = Periodic(_REFRESH_S), Periodic(_FAR_REFRESH_S)
        self._leads, self._is_sure, self._next_line_m = False, False, math.inf
        self._told: list[tuple[float, SignalAhead]] = []
        """The signals whose MAP is confirmed, each with its line on this car's odometer."""
        self._spats: dict[int, deque[Spat]] = {}
        """The last few SPaTs of each intersection."""
        self.memory = SignalMemory(car)
        self.gates: list[SignalGate] = []
        """A leader's lines ahead, nearest first. One whose timing is not known has no windows."""

    def update(self, ego: Ego, leads: bool) -> bool:
        """Refresh the timing if that is due, and return whether it was.

        A car reads the next signal, any other in sight, and those whose cycle it must learn. A leader also
        reads the further ones that it plans for. What is out of sight is read less often: by a leader beyond
        its next signal while the timing is sure, and by a follower that has nothing to learn.
        """
        distrusted = self._receiver.distrusted
        lost_timing = distrusted and self.memory.forget_told_by(distrusted)
        has_changed = lost_timing or leads != self._leads or ego.s_m > self._next_line_m
        is_heedful = leads or ego.signals or self.memory.must_learn
        if not ((self._refresh if is_heedful else self._far_refresh).due(ego.t_s) or has_changed):
            return False
        looks_far = leads and (self._far_refresh.due(ego.t_s) or has_changed or not self._is_sure)
        count = max(_MOST_SIGNALS if looks_far else 1, len(ego.signals))
        heard = self._receiver.signals_ahead(ego.s_m, None if self.memory.must_learn else count)
        self._keep(ego, heard)
        self.memory.hear(ego, heard)
        ahead = self.memory.ahead(ego.s_m)[:count]
        self._leads, self._next_line_m = leads, ego.s_m + ahead[0][0] if ahead else math.inf
        gates = [
            SignalGate(signal.intersection_id, ego.s_m + distance_m, signal.windows(ego.t_s))
            for distance_m, signal in (ahead if leads else ())
        ]
        if looks_far:
            self._is_sure = bool(gates) and all(gate.is_sure for gate in gates)
        elif gates:
            further = [gate for gate in self.gates if gate.line_m > gates[-1].line_m + SAME_LINE_M / 2]
            gates += further[: max(0, _MOST_SIGNALS - len(gates))]
        self.gates = gates
        return True

    def is_timed(self, line_m: float) -> bool:
        """Tell a leader whether it knows the timing of a line that the camera sees."""
        return any(gate.windows and abs(gate.line_m - line_m) < SAME_LINE_M / 2 for gate in self.gates)

    def reds_from_s(self, line_m: float, t_s: float) -> list[float | None]:
        """Return when red comes, by each of the SPaTs that must confirm it.

        An item is None for a SPaT that is missing or does not say. Only the signal's own messages count here:
        safety relies on nothing that was learnt.
        """
        needed = self._receiver.confirmations
        for at_m, signal in self._told:
            if abs(at_m - line_m) < SAME_LINE_M / 2:
                spats = list(self._spats[signal.intersection_id])[-needed:]
                reds_s = [red_from_s(spat, signal.signal_group, t_s) for spat in spats]
                return reds_s if len(reds_s) == needed else [*reds_s, None]
        return [None]

    def _keep(self, ego: Ego, heard: list[SignalAhead]) -> None:
        self._told, distrusted = [], self._receiver.distrusted
        for signal in heard if self._believes_red else ():
            spats = self._spats.setdefault(signal.intersection_id, deque(maxlen=MOST_CONFIRMATIONS))
            if signal.spat is None or (distrusted and any(spat.station_id in distrusted for spat in spats)):
                spats.clear()
            if signal.spat and not (spats and spats[-1].generated_s >= signal.spat.generated_s):
                spats.append(signal.spat)
            if self._receiver.is_map_confirmed(signal.intersection_id):
                self._told.append((ego.s_m + signal.distance_m, signal))


def red_from_s(spat: Spat, signal_group: int, t_s: float) -> float | None:
    """Return the earliest time at which the phase at `t_s` can turn red. None if the SPaT does not say."""
    phases = spat.groups.get(signal_group, ())
    for phase, after in zip_longest(phases, phases[1:]):
        if phase.min_end_s is None or phase.colour is Colour.UNKNOWN:
            return None
        turns_red = phase.colour is Colour.AMBER if after is None else after.colour is Colour.RED
        # A phase that may have been extended until now is still the one showing, for all that is known.
        if turns_red and (phase.max_end_s is None or max(phase.min_end_s, phase.max_end_s) > t_s):
            return phase.min_end_s if phase.min_end_s > t_s else None
    return None


class StopLineGuard(Copyable):
    """Decides which of the stop lines in sight the car may cross.

    The camera decides, and SPaT only tells when red comes. A car gives up being able to stop before a line
    only if it is then sure to cross before the red.
    """

    def __init__(self, car: Car, motion: Motion) -> None:
        settings = car.settings
        self._road = car.road
        self._motion, self._stopping, self._dilemma = (
            motion,
            motion.stopping,
            _DilemmaZone(settings, motion.stopping),
        )
        self._amber_s, self._camera_m = assumed_amber_s(settings), settings.sensors.camera_range_m
        self.lines: list[SeenLine] = []
        self.closed: SeenLine | None = None
        """The nearest line at which the car means to stop."""
        self.room_m = self._camera_m - LINE_MARGIN_M
        """The room for the safety layer, up to the nearest line that the car may not yet commit itself to."""
        self.must_clear = False
        self.pace_mps2 = math.inf
        """The greatest acceleration that meets no dilemma zone at a green whose end is unknown."""

    def update(self, ego: Ego, timing: SignalTiming, behind_car_m: float) -> None:
        """Judge each line in sight. `behind_car_m` is the room that the car ahead leaves."""
        self.lines = [self._recognise(ego, sight) for sight in ego.signals]
        self.closed, self.must_clear, self.pace_mps2 = None, False, math.inf
        self.room_m = next_m = self._camera_m - LINE_MARGIN_M
        # From far to near, since a line may close and so take away the room beyond the one before it.
        for line in reversed(self.lines):
            self._judge(ego, line, timing, next_m, behind_car_m)
            next_m = line.sight.distance_m - LINE_MARGIN_M

    def is_waiting(self, ego: Ego, line: SeenLine) -> bool:
        """Tell whether the car is at rest near the line. It then does not creep up to it."""
        return ego.speed_mps < _ROLLING_MPS and line.sight.distance_m < _WAIT_WITHIN_M

    def stop_mps2(self, ego: Ego, line: SeenLine, coasts: bool) -> float:
        """Return the greatest acceleration with which the car comes gently to rest at a closed line."""
        if self.is_waiting(ego, line):
            return -_LAST_BRAKE_MPS2
        accel_mps2 = self._motion.approach_mps2(ego, 0.0, line.sight.distance_m - STOP_SHORT_M)
        if coasts and ego.speed_mps > _COAST_FROM_MPS:
            return min(accel_mps2, self._motion.coast_mps2(ego.speed_mps))
        if coasts:
            accel_mps2 = min(accel_mps2, self._motion.towards_mps2(ego, _COAST_FROM_MPS - 1))
        # Easing off at the very end spares the jolt of stopping.
        return max(accel_mps2, -max(_LAST_BRAKE_MPS2, 1.5 * self._stopping.settling_mps(ego)))

    def _recognise(self, ego: Ego, sight: SignalSight) -> SeenLine:
        at_m = ego.s_m + sight.distance_m
        for known in self.lines:
            if abs(known.at_m - at_m) < SAME_LINE_M / 2:
                return SeenLine(at_m, sight, known.green_seen_s, known.is_closed)
        return SeenLine(at_m, sight)

    def _judge(
        self, ego: Ego, line: SeenLine, timing: SignalTiming, next_m: float, behind_car_m: float
    ) -> None:
        distance_m, colour = line.sight
        is_green = colour is Colour.GREEN
        if is_green:
            line.green_seen_s = ego.t_s
        elif line.is_closed or colour is not Colour.AMBER:
            self._close(line)
            return
        told_s = timing.reds_from_s(line.at_m, ego.t_s)
        is_told = None not in told_s
        red_s = min(line.green_seen_s + self._amber_s if each is None else each for each in told_s)
        left_s = red_s - _CLEAR_BEFORE_RED_S - ego.t_s
        settling_mps = self._stopping.settling_mps(ego)
        can_stop = self._stopping.stopping_m(ego, self._stopping.brake_mps2) <= distance_m
        is_late = can_stop and distance_m >= settling_mps * left_s

        if is_green:
            # Only an amber too short to decide in makes a green worth stopping for.
            line.is_closed = is_late and is_told and ego.speed_mps > _COAST_FROM_MPS / 2
        else:
            is_easy = self._stopping.stopping_m(ego, WILLING_BRAKE_MPS2) < distance_m - STOP_SHORT_M
            line.is_closed = is_easy or is_late
        if line.is_closed:
            self._close(line)
            return

        room_m = min(next_m, behind_car_m)
        bend_mps = self._road.least_mps(ego, distance_m, max(ego.speed_mps, settling_mps))
        spare_s = left_s - self._dilemma.settled_s(ego.speed_mps, settling_mps, distance_m, room_m, bend_mps)
        if not can_stop:
            self.must_clear |= spare_s < _LEAST_SPARE_S
        elif spare_s < 0:
            self.room_m = distance_m - LINE_MARGIN_M
        if can_stop and spare_s < _PACING_SPARE_S and is_green and not is_told:
            self.pace_mps2 = min(self.pace_mps2, self._passing_mps2(ego, distance_m, next_m, left_s))

    def _close(self, line: SeenLine) -> None:
        line.is_closed, self.closed, self.room_m = True, line, line.sight.distance_m - LINE_MARGIN_M

    def _passing_mps2(self, ego: Ego, distance_m: float, next_m: float, left_s: float) -> float:
        top_mps = self._motion.top_mps
        beyond_m = next_m - distance_m if next_m < self._camera_m - LINE_MARGIN_M else math.inf
        passing_mps = self._dilemma.passing_mps(left_s - _PACING_SPARE_S, beyond_m, top_mps)
        if passing_mps >= top_mps:
            return math.inf
        passing_mps = max(passing_mps, _LEAST_PASSING_MPS)
        return self._motion.slowing_mps2(ego, passing_mps, distance_m - self._dilemma.deciding_m(passing_mps))


def assumed_amber_s(settings: DrivingSettings) -> float:
    """Return the length of amber that a car relies on. With a long lag it needs more, to cross at all."""
    return max(settings.robust.least_amber_s, 2 * settings.car.lag_s + _CLEAR_BEFORE_RED_S + _CRAWLING_S)


class _DilemmaZone(Copyable):
    """Works out how long a car that can no longer stop may take to cross, whatever happens ahead.

    Such a car holds its speed for as long as bends and the safety layer let it. At worst the layer then
    brakes it to rest at the end of the room that it has now.
    """

    def __init__(self, settings: DrivingSettings, stopping: Stopping) -> None:
        self._lag_s, self._brake_mps2 = settings.car.lag_s, stopping.brake_mps2
        self._reaction_s = stopping.reaction_s

    def settled_s(
        self, speed_mps: float, settling_mps: float, line_m: float, room_m: float, bend_mps: float = math.inf
    ) -> float:
        """Return a time within which the car has crossed the line, or is able to stop before it.

        `bend_mps` is the lowest speed to which bends and speed limits will slow it on the way.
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
        """Return how far from a line the safety layer begins to brake a steady car for it."""
        return LINE_MARGIN_M + speed_mps * (self._reaction_s + speed_mps / (2 * self._brake_mps2))

    def passing_mps(self, within_s: float, beyond_m: float, top_mps: float) -> float:
        """Return the highest speed that leaves no dilemma zone, with `beyond_m` of room beyond the line."""

        def is_in_time(speed_mps: float) -> bool:
            line_m = self.deciding_m(speed_mps)
            return self.settled_s(speed_mps, speed_mps, line_m, line_m + beyond_m) <= within_s

        return last_true(is_in_time, top_mps / (1 << _HALVINGS), top_mps, _HALVINGS)
