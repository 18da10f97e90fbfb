"""Our detector of lies: what is heard must fit the laws of motion, the radar and the camera."""

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

from agents.braking import SAME_LINE_M
from agents.car import Car
from agents.route import wrap_angle
from agents.timers import Periodic
from agents.tracking import MOST_ACCEL_MPS2, DamageFilter
from agents.types import Ego
from platoonbase.bounds import clamp
from v2x.messages import Colour, Pcm, Phase, Spat

STRIKES = 3
"""A sender is distrusted after this many failed messages. Fewer may have been damaged on the way."""

# The check of motion
JUMPED = "no car can move like that"
FALSE_ACCEL = "its speed does not follow its acceleration"
FALSE_SPEED = "its position does not follow its speed"

_SPEED_STEP_MPS = 0.01
_ACCEL_SLACK_MPS2 = 1.0
_UNHEARD_JERK_MPS3 = 1.5
_LONGEST_SPAN_S = 1.0
"""The longest silence across which two accelerations still tell the speed gained."""
_MEMORY_S = 1.0
_ASTRAY_M = 0.8
_DRIFT_SHARE = 0.1
"""The share of the GNSS tolerance by which the error drifts within the memory, on a straight road."""
_OFF_CENTRE_M = 1.0
_TURN_SAMPLES = 16

# The check against the radar
ELSEWHERE = "the radar sees it elsewhere"
OTHER_SPEED = "the radar sees it at another speed"
SEEN_THROUGH = "the radar sees no car there"

_ECHO_MEMORY_S = 3.0
_NOISE_SIGMAS = 4.0
_SAME_ECHO_M = 0.5
_UNSEEN_ACCEL_MPS2 = 8.0
_MOST_UNSEEN_M = 1.5
"""The most slack for a dropout. With more, a car that has cut in could pass for the one that was ahead."""
_PLACE_M = 1.0
_SPEED_MPS = 0.6
_UNTOLD_ACCEL_MPS2 = 1.0

# The check of signals
OTHER_COLOUR = "the camera sees another colour"
BROKEN_PROMISE = "its timing breaks its own promise"

_SLACK_S = 0.15
"""The slack in comparing times: a tick, and half of the tenth of a second in which SPaT counts."""
_LOOK_EVERY_S = 0.5


class Plausibility:
    """The default `Detector`. It checks PCMs by motion and radar, and SPaT by itself and the camera."""

    def __init__(self, car: Car) -> None:
        self._motion, self._radar, self._signals = _MotionCheck(car), _RadarCheck(car), _SignalCheck(car)
        self._suspects: set[int] = set()
        """The cars whose last PCM failed."""

    def sense(self, ego: Ego) -> dict[int, str]:
        self._radar.sense(ego)
        return self._signals.sense(ego)

    def check(self, ego: Ego, message: Pcm | Spat) -> str | None:
        if isinstance(message, Spat):
            return self._signals.check(message)
        sender = message.station_id
        by_motion = self._motion.check(ego.s_m, message)
        by_radar = self._radar.check(ego.t_s, message, sender in self._suspects)
        if reason := by_motion or by_radar:
            self._suspects.add(sender)
        else:
            self._suspects.discard(sender)
        return reason


@dataclass(slots=True)
class _Track:
    """What the check of motion remembers of one sender."""

    last: Pcm
    anchor: Pcm
    """The last PCM that passed. Comparing with it lets one damaged message fail alone."""
    misses: int = 0
    astray_m: float = 0.0
    """How much further the car has recently moved than its speeds allow."""


class _MotionCheck:
    """Checks a car's PCMs against each other, by the laws of motion. It needs no sensor."""

    def __init__(self, car: Car) -> None:
        self._route, self._tolerances, self._step_s = car.route, car.tolerances, car.settings.step_s
        self._damage_filter = DamageFilter(car.route, MOST_ACCEL_MPS2, car.tolerances.place_m)
        self._most_astray_m = _ASTRAY_M + _DRIFT_SHARE * car.tolerances.place_m
        self._tracks: dict[int, _Track] = {}

    def check(self, s_m: float, pcm: Pcm) -> str | None:
        """Return why a PCM fails, or None. `s_m` is this car's own place."""
        if (track := self._tracks.get(pcm.station_id)) is None:
            self._tracks[pcm.station_id] = _Track(pcm, pcm)
            return None
        if pcm.generated_s <= track.last.generated_s:
            return None
        reason, astray_m = None, 0.0
        if (step_m := self._damage_filter.astray_m(track.anchor, pcm)) is None:
            reason = JUMPED
        else:
            span_s = pcm.generated_s - track.anchor.generated_s
            unheard_m = MOST_ACCEL_MPS2 * span_s * span_s / 4
            step_m -= clamp(step_m, -unheard_m, unheard_m)
            astray_m = track.astray_m * math.exp(-span_s / _MEMORY_S) + step_m
            if not self._has_accel(track, pcm):
                reason = FALSE_ACCEL
            elif (excess_m := abs(astray_m) - self._most_astray_m) > 0:
                reason = FALSE_SPEED if excess_m > self._by_turning_m(s_m, pcm) else None
        track.last, track.misses = pcm, track.misses + 1 if reason else 0
        if reason is None or track.misses >= STRIKES:
            track.anchor, track.astray_m = pcm, astray_m
        return reason

    def _has_accel(self, track: _Track, pcm: Pcm) -> bool:
        """Tell whether the speed follows the acceleration, from the last PCM or from the anchor.

        If the last PCM failed, it may be damaged, so a steady acceleration since the anchor is enough.
        """
        return self._gains_speed(track.last, track.last.accel_mps2, pcm) or (
            track.last is not track.anchor and self._gains_speed(track.anchor, pcm.accel_mps2, pcm)
        )

    def _gains_speed(self, before: Pcm, before_mps2: float, pcm: Pcm) -> bool:
        """Tell whether the change of speed fits an acceleration between those of the two PCMs.

        A PCM gives only the acceleration of its last tick.
        """
        span_s = pcm.generated_s - before.generated_s
        unheard_s = span_s - self._step_s if span_s > self._step_s else 0.0
        unexplained_mps = pcm.speed_mps - before.speed_mps - pcm.accel_mps2 * span_s
        half_leeway_mps = (before_mps2 - pcm.accel_mps2) * unheard_s / 2
        slack_mps = _SPEED_STEP_MPS + (_ACCEL_SLACK_MPS2 + _UNHEARD_JERK_MPS3 * unheard_s) * span_s
        return (
            abs(unexplained_mps - half_leeway_mps) <= abs(half_leeway_mps) + slack_mps
            or span_s > _LONGEST_SPAN_S
        )

    def _by_turning_m(self, s_m: float, pcm: Pcm) -> float:
        """Return the slack for bends, which turn each car's sideways error into one along the lane."""
        errors_m = {
            pcm.route_offset_m: self._tolerances.place_m + _OFF_CENTRE_M,
            s_m: self._tolerances.own_place_m,
        }
        driven_m = 3 * _MEMORY_S * pcm.speed_mps
        return sum(
            error_m * min(2.0, self._turn_rad(at_m - driven_m - error_m, at_m + error_m))
            for at_m, error_m in errors_m.items()
        )

    def _turn_rad(self, from_m: float, to_m: float) -> float:
        places_m = (from_m + (to_m - from_m) * step / _TURN_SAMPLES for step in range(_TURN_SAMPLES + 1))
        headings_rad = [self._route.pose_at(at_m).heading_rad for at_m in places_m]
        return sum(abs(wrap_angle(after - before)) for before, after in pairwise(headings_rad))


@dataclass(slots=True)
class _Echo:
    target: int
    """A number that rises whenever the radar may have passed to another car."""
    t_s: float
    s_m: float
    rear_m: float
    speed_mps: float
    lanes: tuple[int, int | None] = (0, None)
    """The lanes that this car held."""

    def __deepcopy__(self, memo: dict[int, object]) -> "_Echo":
        return self  # it never changes


class _RadarCheck:
    """Checks a car's PCMs against the radar's echoes at their time.

    An echo counts against a sender only while it stays on the car that this sender was matched to. So a car
    that cuts in, or a missing echo, accuses nobody.
    """

    def __init__(self, car: Car) -> None:
        sensors, self._step_s = car.settings.sensors, car.settings.step_s
        self._route, self._tolerances, self._lanes = car.route, car.tolerances, car.lanes
        gap_noise_m = _NOISE_SIGMAS * sensors.radar_gap_noise_m
        self._same_m, self._place_m = _SAME_ECHO_M + math.sqrt(2) * gap_noise_m, _PLACE_M + gap_noise_m
        self._speed_mps = _SPEED_MPS + _NOISE_SIGMAS * sensors.radar_speed_noise_mps
        self._echoes: deque[_Echo | None] = deque(maxlen=round(_ECHO_MEMORY_S / self._step_s))
        self._last = _Echo(0, 0.0, 0.0, -math.inf, 0.0)
        self._targets: dict[int, int] = {}

    def sense(self, ego: Ego) -> None:
        if (radar := ego.radar) is None:
            self._echoes.append(None)
            return
        last, rear_m, speed_mps = self._last, ego.s_m + radar.gap_m, ego.speed_mps - radar.closing_mps
        span_s = ego.t_s - last.t_s
        unseen_m = clamp(_UNSEEN_ACCEL_MPS2 * span_s * span_s / 4, 0.0, _MOST_UNSEEN_M)
        is_same = (
            abs(rear_m - last.rear_m - (last.speed_mps + speed_mps) / 2 * span_s) <= self._same_m + unseen_m
        )
        self._last = _Echo(last.target + (not is_same), ego.t_s, ego.s_m, rear_m, speed_mps, ego.lanes[:2])
        self._echoes.append(self._last)

    def check(self, t_s: float, pcm: Pcm, is_suspect: bool) -> str | None:
        """Return why a PCM fails, or None.

        With GNSS or clock errors the echo may be another car's, so it then only confirms a suspicion.
        """
        sent_s, told_mps = pcm.generated_s, pcm.speed_mps
        ticks_ago = round((t_s - sent_s) / self._step_s) if t_s > sent_s else 0
        if ticks_ago >= len(self._echoes) or (echo := self._echoes[-1 - ticks_ago]) is None:
            return None
        tolerances, later_s = self._tolerances, echo.t_s - sent_s
        if not self._lanes.shares_lane(echo.s_m, echo.lanes, pcm, tolerances.place_m):
            return None
        errors_m = tolerances.place_m
        if tolerances.time_s:
            errors_m += max(told_mps, echo.speed_mps) * tolerances.time_s
        rear_m = pcm.route_offset_m - pcm.length_m + told_mps * later_s
        beyond_m = self._route.separation_m(echo.rear_m, rear_m)
        if abs(beyond_m) <= self._place_m + errors_m / 2:
            self._targets[pcm.station_id] = echo.target
        if self._targets.get(pcm.station_id) == echo.target and (is_suspect or not errors_m):
            if abs(beyond_m) > self._place_m + errors_m:
                return ELSEWHERE
            accel_mps2 = abs(pcm.accel_mps2) + _UNTOLD_ACCEL_MPS2
            slack_mps = self._speed_mps + accel_mps2 * (tolerances.time_s + abs(later_s))
            return OTHER_SPEED if abs(told_mps - echo.speed_mps) > slack_mps else None
        is_between = echo.s_m - echo.rear_m + errors_m < beyond_m < -self._place_m - errors_m
        if not is_between or echo.lanes[1] is not None:  # in two lanes, the radar may look along the other
            return None
        chains = self._route.lanes.chains(pcm.route_offset_m, (pcm.lane, pcm.from_lane), tolerances.place_m)
        return SEEN_THROUGH if len(chains) <= 1 else None


@dataclass(slots=True)
class _Promise:
    spat: Spat
    """The last SPaT that passed, which is the one that the car uses."""
    misses: int = 0


class _SignalCheck:
    """Checks a roadside unit's SPaT against its earlier SPaT, and against the camera."""

    def __init__(self, car: Car) -> None:
        self._radio, self._clock_s = car.radio, car.tolerances.own_time_s
        self._promises: dict[int, dict[int, _Promise]] = {}
        """The last accepted timing, by intersection and sender."""
        self._looking = Periodic(_LOOK_EVERY_S)
        self._colours: list[Colour] = []

    def sense(self, ego: Ego) -> dict[int, str]:
        """Return the senders whose timing the camera contradicts.

        They are distrusted at once: the camera makes no errors, and an amber leaves no time for more
        evidence.
        """
        if not ego.signals:
            self._colours = []
            return {}
        colours = [sight.colour for sight in ego.signals]
        has_changed, self._colours = colours != self._colours, colours
        if not (self._looking.due(ego.t_s) or has_changed):
            return {}
        return {
            sender: OTHER_COLOUR
            for distance_m, line in self._radio.lines_ahead(ego.s_m)[: len(colours)]
            for sight in ego.signals
            if abs(sight.distance_m - distance_m) < SAME_LINE_M / 2
            for sender, promise in self._promises.get(line.intersection_id, {}).items()
            if _rules_out(
                promise.spat.groups.get(line.signal_group, ()),
                sight.colour,
                ego.t_s,
                _SLACK_S + self._clock_s,
            )
        }

    def check(self, spat: Spat) -> str | None:
        promises = self._promises.setdefault(spat.intersection_id, {})
        if (promise := promises.get(spat.station_id)) is None:
            promise = promises[spat.station_id] = _Promise(spat)
        is_broken = any(
            _breaks(promise.spat.groups.get(group, ()), phases[0], spat.generated_s)
            for group, phases in spat.groups.items()
            if phases
        )
        promise.misses = promise.misses + 1 if is_broken else 0
        if not is_broken or promise.misses >= STRIKES:
            promise.spat = spat
        return BROKEN_PROMISE if is_broken else None


def _breaks(promised: Sequence[Phase], now: Phase, t_s: float) -> bool:
    """Tell whether a phase contradicts earlier timing, by a colour out of turn or by a postponed red.

    Other changes do not count, because real controllers move their end times about.
    """
    if _rules_out(promised, now.colour, t_s, _SLACK_S):
        return True
    if now.colour is not Colour.AMBER or now.min_end_s is None:
        return False
    ends_s = (phase.max_end_s for phase in promised if phase.colour is Colour.AMBER)
    red_s = next((end_s for end_s in ends_s if end_s is None or end_s > t_s), None)
    return red_s is not None and now.min_end_s > red_s + _SLACK_S


def _rules_out(phases: Sequence[Phase], colour: Colour, t_s: float, slack_s: float) -> bool:
    """Tell whether the phases promise another colour at that time."""
    for phase in phases:
        if phase.min_end_s is not None and t_s < phase.min_end_s - slack_s:
            return phase.colour is not colour and Colour.UNKNOWN not in (phase.colour, colour)
        if phase.min_end_s is None or phase.max_end_s is None:
            return False
        if t_s < max(phase.min_end_s, phase.max_end_s) + slack_s:
            return False
    return False
