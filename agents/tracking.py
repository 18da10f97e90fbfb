"""Finds which of the cars that are heard is the one directly ahead."""

import math
from collections import Counter, defaultdict, deque
from dataclasses import dataclass
from itertools import pairwise
from statistics import median

from agents.car import Car
from agents.receiver import MOST_CONFIRMATIONS
from agents.route import Route
from agents.settings import DrivingSettings
from agents.timers import Periodic
from agents.types import Ego, RadarEcho
from v2x.messages import PCM, Pcm

MOST_ACCEL_MPS2 = 12.0
"""No car speeds up or brakes harder."""

# Telling damaged messages
_SPEED_SLACK_MPS = 0.1
_PLACE_SLACK_M = 0.3
_MOST_DOUBTS = 4
"""After this many implausible PCMs in a row, they are taken as what the sender says, and not as damage."""
_TURNING_HZ = 1.0
"""How fast the part of a GNSS error along the lane can change. It changes as the car turns."""

# Matching a PCM to the radar's echo
_MOST_MISSES = 3
"""After this many PCMs in a row that do not fit the echo, the sender is not the car ahead."""
_MATCH_M = 2.0
"""How closely a PCM must fit an echo. It is less than a car and its gap, so the car after next cannot fit."""
_NOISE_SIGMAS = 4.0
_MATCH_MPS = 0.3
_UNTOLD_ACCEL_MPS2 = 1.0
_FIRST_MATCH_SHARE = 0.5
"""The share of the tolerance for a first match. A car is accepted on stricter terms than it is kept."""

# Relayed places
_SILENT_AFTER_S = 0.5
_BACKWARDS_M = 1.0

# Discovering the neighbours
ENOUGH_PCMS = 20
"""While this many arrive from one car, another on the same channel is all but sure to be heard once."""
_SHORTEST_CAR_M = 1.0

# Searching for the car ahead
_MEMORY_S = 10.0
"""How long the car's own samples are kept. An older PCM cannot be compared with them."""
_SEARCH_EVERY_S = 0.5
_STAMP_SLACK_S = 0.001
_GRACE_S = 0.5
_WAITING_BRAKE_MPS2 = 2.0


@dataclass(slots=True)
class _Sample:
    """Where this car was at one tick, and where it took the car ahead to be."""

    t_s: float
    s_m: float
    rear_m: float
    """The rear of the car ahead: by the echo, or without radar as last heard. Infinite on a free road."""
    speed_mps: float = 0.0
    """The speed of the car ahead, by the echo."""
    echo_age_s: float = 0.0
    lanes: tuple[int, int | None] = (0, None)
    """The lanes that this car held."""

    def __deepcopy__(self, memo: dict[int, object]) -> "_Sample":
        return self  # it never changes


class FrontFinder:
    """Finds the car ahead among the cars that are heard.

    With radar, it is the nearest car in the lane whose PCM puts it where the echo was. Without radar, it is
    the nearest car that is heard, in any lane.
    """

    def __init__(self, car: Car) -> None:
        settings = car.settings
        self._car, self._route, self._has_radar = car, car.route, settings.fleet.radar
        self._match, self._tolerance_m = _EchoMatch(car), car.tolerances.place_m
        most_mps2 = max(settings.car.max_brake_mps2, settings.car.max_accel_mps2)
        self._damage_filter = DamageFilter(car.route, most_mps2, self._tolerance_m)
        self._discovery = _NeighbourDiscovery(car)
        self._samples: deque[_Sample] = deque(maxlen=round(_MEMORY_S / settings.step_s))
        self._search_timer = Periodic(_SEARCH_EVERY_S)
        self._checked: Pcm | None = None
        self._misses = 0
        self._began_s = math.inf
        self._kept_pcms = 0
        self._others_brake_mps2 = 0.0
        self._brakes_mps2: deque[float] = deque(maxlen=MOST_CONFIRMATIONS)
        """The greatest braking that each of the last PCMs of the car ahead states."""
        self._has_heard_all = False
        self.radar = HeldEcho(settings)
        self.relayed = RelayedPlace(car)
        self.pcm: Pcm | None = None
        """The newest PCM of the car ahead. None if there is no such car, or if it has not been heard."""
        self.rear_m = math.inf
        """Where that PCM puts its rear bumper, on this car's odometer."""
        self.is_new_echo = False
        """Whether the radar sees another car at this tick than at the last."""

    @property
    def has_listened(self) -> bool:
        """Whether the car has listened for so long that a car ahead that was never heard has no radio."""
        return self._discovery.is_done

    @property
    def sure_pcm(self) -> Pcm | None:
        """The same as `pcm`, but None while a nearer car may yet be heard."""
        return self.pcm if self._has_radar or self.has_listened else None

    @property
    def brake_mps2(self) -> float:
        """The hardest that the car ahead can brake, allowing for having mistaken it for its neighbour."""
        is_confirmed = len(self._brakes_mps2) >= self._car.radio.confirmations
        unheard_mps2 = 0.0 if is_confirmed else self._car.settings.robust.unheard_brake_mps2
        return max(unheard_mps2, self._others_brake_mps2, *self._brakes_mps2)

    def least_m(self, pcm: Pcm, known_m: float) -> float:
        """Return a place on this car's odometer that a car ahead had passed when it sent the PCM.

        A PCM's offset is within the lap, and this tells which lap. `known_m` is its sender's last known rear.
        """
        return self._least_m(self._sample_at(pcm), pcm, known_m)

    def update(self, ego: Ego) -> Pcm | None:
        """Return the newest PCM of the car ahead, or None. Call it at every tick."""
        if not self._samples:
            self._began_s = ego.t_s
        self._remember(ego)
        has_jumped = self._follow()
        is_time = self._search_timer.due(ego.t_s) or self.is_new_echo or ego.t_s < self._began_s + _GRACE_S
        if has_jumped or not self._discovery.is_done or (is_time and self._is_in_doubt()):
            self._search_front(ego, has_jumped)
        if not self._has_radar:
            self.relayed.update(ego.t_s, self.pcm, self.rear_m)
        return self.pcm

    def most_mps2(self, ego: Ego) -> float:
        """Limit a car that does not yet know who is around it: it holds its speed briefly, then stops."""
        if self.radar.has_looked if self._has_radar else self.has_listened:
            return math.inf
        grace_s = self._car.settings.messages.timeout_s(_GRACE_S, PCM)
        is_early = not self.radar.is_blind if self._has_radar else ego.t_s < self._began_s + grace_s
        return 0.0 if is_early else -_WAITING_BRAKE_MPS2

    def _is_in_doubt(self) -> bool:
        # With errors the car after next may fit too, so the search goes on until all have been heard.
        is_settled = self._match.is_exact or (self._has_heard_all and self._kept_pcms >= ENOUGH_PCMS)
        return not self._has_radar or (self.radar.echo is not None and (self.pcm is None or not is_settled))

    def _remember(self, ego: Ego) -> None:
        if not self._has_radar:
            self._samples.append(_Sample(ego.t_s, ego.s_m, self.rear_m))
            return
        self.radar.update(ego)
        if (echo := self.radar.echo) is None:
            now, self.is_new_echo = _Sample(ego.t_s, ego.s_m, math.inf), self.pcm is not None
        else:
            speed_mps = ego.speed_mps - echo.closing_mps
            now = _Sample(ego.t_s, ego.s_m, ego.s_m + echo.gap_m, speed_mps, self.radar.age_s, ego.lanes[:2])
            self.is_new_echo = not (self._samples and self._match.is_same_echo(self._samples[-1], now))
        if self.is_new_echo:
            self._samples.clear()
            self._match.forget()
            self._let_go()
        self._samples.append(now)

    def _follow(self) -> bool:
        """Take the next PCM of the car ahead. Returns whether that car is no longer where it should be."""
        if (last := self.pcm) is None or (heard := self._car.radio.pcm(last.station_id)) is None:
            return False
        if (pcm := self._damage_filter.believed(heard)) is last or pcm is self._checked:
            return False
        self._checked = pcm
        then = self._sample_at(pcm)
        if not self._has_radar:
            self._take(pcm, then)
            return not self._damage_filter.can_follow(last, pcm)
        if then and self._match.may_keep(then, pcm):
            self._kept_pcms += 1
            self._take(pcm, then)
            return False
        self._misses += 1
        if self._misses >= _MOST_MISSES:
            self._let_go()
        return self.pcm is None

    def _search_front(self, ego: Ego, has_jumped: bool) -> None:
        pcms = [self._damage_filter.believed(pcm) for pcm in self._car.radio.pcms()]
        of_fleet = [pcm for pcm in pcms if pcm.station_id not in self._car.radio.strangers]
        self._discovery.update(ego, of_fleet)
        fitting = [pcm for pcm in pcms if self._fits(pcm, has_jumped)]
        if self._has_radar and not self._match.is_exact:
            self._weigh_others(of_fleet)
        nearest = min([*filter(None, [self.pcm]), *fitting], key=self._ahead_m, default=None)
        if nearest is not None and (self.pcm is None or nearest.station_id != self.pcm.station_id):
            self._let_go()
            self._take(nearest, self._sample_at(nearest))

    def _weigh_others(self, pcms: list[Pcm]) -> None:
        """Note the hardest braking of any car that could be the echo, even one that was never heard."""
        settings = self._car.settings
        if not self._has_heard_all and len(pcms) >= settings.fleet.size - 1:
            # The car that was heard last gets as long to prove itself the nearer as the others had.
            self._has_heard_all, self._kept_pcms = True, 0
        near = (
            pcm for pcm in pcms if (then := self._sample_at(pcm)) is None or self._match.may_keep(then, pcm)
        )
        unheard_mps2 = 0.0 if self._has_heard_all else settings.robust.unheard_brake_mps2
        self._others_brake_mps2 = max([unheard_mps2, *(pcm.max_brake_mps2 for pcm in near)])

    def _fits(self, pcm: Pcm, has_jumped: bool) -> bool:
        then = self._sample_at(pcm)
        if then is None or (ahead_m := self._ahead_m(pcm)) <= 0:
            return False
        if self._has_radar:
            is_in_lane = self._car.lanes.shares_lane(then.s_m, then.lanes, pcm, self._tolerance_m)
            return is_in_lane and self._match.may_take(then, pcm)
        return has_jumped or then.s_m + ahead_m - pcm.length_m < then.rear_m

    def _sample_at(self, pcm: Pcm) -> _Sample | None:
        """Return the first sample since a PCM was made, or else the last. None if it is older than all."""
        if pcm.generated_s + _STAMP_SLACK_S < self._samples[0].t_s:
            return None
        found, from_s = self._samples[-1], pcm.generated_s - _STAMP_SLACK_S
        for sample in reversed(self._samples):
            if sample.t_s < from_s:
                break
            found = sample
        return found

    def _ahead_m(self, pcm: Pcm) -> float:
        """Return the distance from front bumper to front bumper, at the time of the PCM."""
        then = self._sample_at(pcm) or self._samples[0]
        if pcm is self.pcm:
            return self.rear_m + pcm.length_m - then.s_m
        return self._route.ahead_m(then.s_m, pcm.route_offset_m)

    def _least_m(self, then: _Sample | None, pcm: Pcm, known_m: float) -> float:
        return min((then or self._samples[0]).s_m, known_m - 2 * self._tolerance_m) - pcm.length_m / 2

    def _take(self, pcm: Pcm, then: _Sample | None) -> None:
        least_m = self._least_m(then, pcm, max(self.rear_m, self.relayed.rear_m))
        self.pcm, self.rear_m = pcm, self._route.unwrapped_m(pcm.route_offset_m, least_m) - pcm.length_m
        self._misses = 0
        self._brakes_mps2.append(pcm.max_brake_mps2)

    def _let_go(self) -> None:
        self.pcm, self.rear_m, self._misses, self._kept_pcms = None, math.inf, 0, 0
        self._brakes_mps2.clear()


class HeldEcho:
    """Carries the radar's last echo through a dropout.

    A missing echo means a free road only once it has been missing for longer than the longest dropout.
    """

    def __init__(self, settings: DrivingSettings) -> None:
        self._step_s = settings.step_s
        self._longest_ticks = settings.sensors.longest_dropout_ticks(settings.step_s)
        self._missed_ticks = 0
        self._rear_m = self._speed_mps = 0.0
        self._has_seen = False
        self.longest_s = self._longest_ticks * self._step_s
        self.is_blind = self._longest_ticks == math.inf
        self.has_looked = False
        """Whether the radar has surely worked once."""
        self.echo: RadarEcho | None = None
        """This tick's echo, or the last one moved on at its speed."""
        self.age_s = 0.0
        """The time since the radar last had an echo."""

    def update(self, ego: Ego) -> None:
        self.echo = ego.radar
        if ego.radar is not None:
            self._rear_m, self._speed_mps = ego.s_m + ego.radar.gap_m, ego.speed_mps - ego.radar.closing_mps
            self._missed_ticks, self.age_s, self._has_seen, self.has_looked = 0, 0.0, True, True
            return
        self._missed_ticks += 1
        self.age_s = self._missed_ticks * self._step_s
        self.has_looked |= self._missed_ticks > self._longest_ticks
        if self._has_seen and self._missed_ticks <= self._longest_ticks:
            gap_m = self._rear_m + max(self._speed_mps, 0.0) * self.age_s - ego.s_m
            self.echo = RadarEcho(gap_m, ego.speed_mps - self._speed_mps)


class RelayedPlace:
    """How far a silent car ahead has got, according to roadside units.

    Cars do not reverse, so the car is at least there. Nothing else follows from such old data.
    """

    def __init__(self, car: Car) -> None:
        self._car = car
        self._silent_after_s = car.settings.messages.timeout_s(_SILENT_AFTER_S, PCM)
        # A car may seem to have gone back, by GNSS errors or by damage that the laws of motion allow for.
        # That must not be read as a lap forward.
        damage_m = MOST_ACCEL_MPS2 * self._silent_after_s**2
        self._backwards_m = _BACKWARDS_M + 2 * car.tolerances.place_m + damage_m
        self._station_id: int | None = None
        self._heard_s = -math.inf
        self.rear_m = -math.inf
        """Its rear on this car's odometer. Minus infinity unless that is newer than its own last PCM."""

    def update(self, t_s: float, pcm: Pcm | None, pcm_rear_m: float) -> None:
        if pcm is None or pcm.station_id != self._station_id or pcm.generated_s >= self._heard_s:
            self._station_id, self._heard_s = None if pcm is None else pcm.station_id, -math.inf
            self.rear_m = -math.inf
        if pcm is None or t_s - pcm.generated_s <= self._silent_after_s:
            return
        heard = self._car.radio.last_heard(pcm.station_id)
        if heard is not None and heard.heard_s > max(self._heard_s, pcm.generated_s):
            least_m = max(self.rear_m, pcm_rear_m) - self._backwards_m
            self.rear_m = self._car.route.unwrapped_m(heard.rear_offset_m, least_m)
            self._heard_s = heard.heard_s


class DamageFilter:
    """Tells a damaged PCM from a true one, by the laws of motion.

    A PCM that cannot follow from its sender's last one counts as damaged, unless the next one confirms it.
    """

    def __init__(self, route: Route, most_accel_mps2: float, tolerance_m: float = 0.0) -> None:
        self._route, self._most_accel_mps2, self._tolerance_m = route, most_accel_mps2, tolerance_m
        self._believed: dict[int, Pcm] = {}
        self._doubted: dict[int, Pcm] = {}
        self._doubts: Counter[int] = Counter()

    def believed(self, pcm: Pcm) -> Pcm:
        """Return this PCM if it is believed, and else the last one of its sender that was."""
        known, doubted = self._believed.get(pcm.station_id), self._doubted.get(pcm.station_id)
        if known is not None and (pcm is known or pcm is doubted):
            return known
        if known is None or self.can_follow(known, pcm) or (doubted and self.can_follow(doubted, pcm)):
            self._believed[pcm.station_id] = pcm
            if doubted:
                del self._doubted[pcm.station_id], self._doubts[pcm.station_id]
            return pcm
        self._doubted[pcm.station_id] = pcm
        self._doubts[pcm.station_id] += 1
        if self._doubts[pcm.station_id] >= _MOST_DOUBTS:
            known = self._believed[pcm.station_id] = pcm
        return known

    def can_follow(self, before: Pcm, after: Pcm) -> bool:
        """Tell whether a car can move from the state in one PCM to that in the other."""
        return self.astray_m(before, after) is not None

    def astray_m(self, before: Pcm, after: Pcm) -> float | None:
        """Return how much further a car moved than its speeds say, or None if no car can move like that."""
        span_s, from_mps, to_mps = after.generated_s - before.generated_s, before.speed_mps, after.speed_mps
        brake_mps2, most_mps2 = before.max_brake_mps2, self._most_accel_mps2
        change_mps = (brake_mps2 if brake_mps2 > most_mps2 else most_mps2) * span_s + _SPEED_SLACK_MPS
        expected_m = before.route_offset_m + (from_mps + to_mps) / 2 * span_s
        astray_m = self._route.separation_m(expected_m, after.route_offset_m)
        most_m = change_mps * span_s + _PLACE_SLACK_M
        if self._tolerance_m:
            most_m += self._tolerance_m * min(2.0, _TURNING_HZ * span_s)
        return astray_m if abs(to_mps - from_mps) <= change_mps and abs(astray_m) <= most_m else None


class _EchoMatch:
    """Decides whether a PCM comes from the car that the radar saw.

    With GNSS or clock errors several cars may fit by their place, so their speed and history count too.
    """

    def __init__(self, car: Car) -> None:
        sensors = car.settings.sensors
        self._route, self._tolerances, self._step_s = car.route, car.tolerances, car.settings.step_s
        self._match_m = _MATCH_M + _NOISE_SIGMAS * sensors.radar_gap_noise_m
        self._match_mps = _MATCH_MPS + _NOISE_SIGMAS * sensors.radar_speed_noise_mps
        self._far_off: defaultdict[int, set[float]] = defaultdict(set)
        """For each car, the times of its last PCMs in a row that no error explains."""
        self.is_exact = not (car.tolerances.place_m or car.tolerances.time_s)

    def is_same_echo(self, last: _Sample, now: _Sample) -> bool:
        expected_m = last.rear_m + now.speed_mps * (now.t_s - last.t_s)
        # What the car ahead did during a dropout shows only when the echo is back.
        unseen_m = _unseen_m(last.echo_age_s + self._step_s) if last.echo_age_s else 0.0
        return abs(now.rear_m - expected_m) <= math.sqrt(2) * self._match_m + unseen_m

    def forget(self) -> None:
        self._far_off.clear()

    def may_take(self, then: _Sample, pcm: Pcm) -> bool:
        """Tell whether a new sender fits. One that was once too far off is refused, however near it comes."""
        if self.is_exact or then.rear_m == math.inf:
            return self.may_keep(then, pcm)
        far_off = self._far_off[pcm.station_id]
        if len(far_off) >= _MOST_MISSES:
            return False
        if self._fits_place(then, pcm, 1.0):
            far_off.clear()
        else:
            far_off.add(pcm.generated_s)
        return self._fits_place(then, pcm, _FIRST_MATCH_SHARE) and self._fits_speed(then, pcm)

    def may_keep(self, then: _Sample, pcm: Pcm) -> bool:
        return (
            then.rear_m < math.inf
            and self._fits_place(then, pcm, 1.0)
            and (self.is_exact or self._fits_speed(then, pcm))
        )

    def _fits_place(self, then: _Sample, pcm: Pcm, share: float) -> bool:
        heard_m = pcm.route_offset_m - pcm.length_m + pcm.speed_mps * (then.t_s - pcm.generated_s)
        errors_m = self._tolerances.place_m + pcm.speed_mps * self._tolerances.time_s
        astray_m = abs(self._route.separation_m(then.rear_m, heard_m))
        return astray_m <= self._match_m + share * errors_m + _unseen_m(then.echo_age_s)

    def _fits_speed(self, then: _Sample, pcm: Pcm) -> bool:
        accel_mps2 = max(abs(pcm.accel_mps2), abs(pcm.intended_accel_mps2)) + _UNTOLD_ACCEL_MPS2
        apart_s = self._tolerances.time_s + abs(then.t_s - pcm.generated_s) + then.echo_age_s
        return abs(pcm.speed_mps - then.speed_mps) <= self._match_mps + accel_mps2 * apart_s


def _unseen_m(span_s: float) -> float:
    return MOST_ACCEL_MPS2 * span_s * span_s / 2


class _NeighbourDiscovery:
    """Decides when a car has listened for long enough to know who is around it.

    It counts frames and not seconds, so it takes longer on a worse channel and at a lower rate.
    """

    def __init__(self, car: Car) -> None:
        self._car = car
        self._first_places: dict[int, tuple[float, float]] = {}
        """How far ahead each car's front bumper was when it was first heard, and its length."""
        self._surely_behind: set[int] = set()
        self.is_done = car.settings.fleet.size == 1

    def update(self, ego: Ego, pcms: list[Pcm]) -> None:
        car = self._car
        for pcm in pcms:
            ahead_m = car.route.separation_m(ego.s_m, pcm.route_offset_m)
            self._first_places.setdefault(pcm.station_id, (ahead_m, pcm.length_m))
        has_all = len(self._first_places) >= car.settings.fleet.size - 1
        has_heard = has_all or (car.radio.most_pcms_heard() >= ENOUGH_PCMS and not self._may_hide_car())
        self.is_done = self.is_done or (self._knows_order(ego, pcms) and has_heard)

    def _knows_order(self, ego: Ego, pcms: list[Pcm]) -> bool:
        """Tell whether each car is surely ahead or behind. Without radar, GNSS errors can hide that."""
        car, knows = self._car, True
        if car.settings.fleet.radar or not car.tolerances.place_m:
            return True
        for pcm in pcms:
            now_m = pcm.route_offset_m + pcm.speed_mps * (ego.t_s - pcm.generated_s)
            ahead_m = car.route.separation_m(ego.s_m, now_m)
            if ahead_m < min(0.0, pcm.length_m - car.tolerances.place_m):
                self._surely_behind.add(pcm.station_id)
            knows &= ahead_m > 0 or pcm.station_id in self._surely_behind
        return knows

    def _may_hide_car(self) -> bool:
        """Tell whether, without radar, the gap ahead could hold a silent car. Cars start evenly spaced."""
        if self._car.settings.fleet.radar or self._car.heads_line:
            return False
        places = sorted([(0.0, self._car.settings.car.length_m), *self._first_places.values()])
        gaps_m = {
            behind_m: ahead_m - length_m - behind_m for (behind_m, _), (ahead_m, length_m) in pairwise(places)
        }
        # GNSS errors scatter the gaps, and the least of them would make any other look like a hole.
        most_m = min(gaps_m.values(), default=0.0) + self._car.tolerances.place_m
        usual_m = median([gap_m for gap_m in gaps_m.values() if gap_m <= most_m] or [0.0])
        return gaps_m.get(0.0, math.inf) >= 2 * usual_m + _SHORTEST_CAR_M
