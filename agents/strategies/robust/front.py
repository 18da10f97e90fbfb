"""What a car knows of the car ahead, from radar and radio, and how old that knowledge is."""

import math
from collections import deque
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

from agents.car import Car
from agents.receiver import MOST_CONFIRMATIONS
from agents.strategies.robust.motion import Stopping
from agents.tracking import MOST_ACCEL_MPS2, FrontFinder, RelayedPlace
from agents.types import Ego, RadarEcho
from platoonbase.bounds import clamp
from platoonbase.compiled import Copyable
from v2x.messages import PCM, Pcm

_FULL_TRUST_S = 0.7
"""A command is fed forward in full up to this age, and fades out over as long again."""
_PREDICTION_S = 1.0
_DEAD_RECKONING_S = 4.0
_LONG_SILENT_S = 1000.0
_BORNE_OUT_MPS2 = 0.2
_NOISE_SIGMAS = 3.0
_NEAR_M = 60.0
"""A relayed place counts as near within this distance beyond that of a planned stop."""
# Time constants of the radar filter.
_GAP_FILTER_S = 0.4
_SPEED_FILTER_S = 0.25
_ACCEL_FILTER_S = 0.8


@dataclass
class FrontEstimate:
    """The estimated state of the car ahead."""

    gap_m: float
    speed_mps: float
    accel_mps2: float
    intended_mps2: float
    """Its last command while that is fresh, and otherwise the acceleration that it shows."""
    age_s: float
    """The age of its newest PCM. Infinite if there never was one."""
    room_m: float
    """How far this car may drive even if the car ahead has braked fully since it was last sensed."""
    brake_mps2: float
    """The hardest that it can brake."""
    room_age_s: float = 0.0
    """Without radar, the age of the oldest PCM on which the room depends."""


class FrontTracker(Copyable):
    """Estimates the car ahead by fusing radar and radio."""

    def __init__(self, car: Car, stopping: Stopping) -> None:
        self._settings, self._stopping = car.settings, stopping
        self.finder, self._has_radar = FrontFinder(car), car.settings.fleet.radar
        self._heard_room = _HeardRoom(car, self.finder, stopping)
        sight_m = car.settings.sensors.radar_range_m if car.settings.fleet.radar else math.inf
        self._in_sight_m = stopping.room_behind_m(sight_m, 0.0)
        self.pcm: Pcm | None = None
        """The newest PCM of the car ahead."""
        self.hidden_m = math.inf
        """The room on a road that seems free, where a dropout or a silence may hide a car."""
        self._tolerance_m = car.tolerances.place_m
        self._stop_by_m = 0.0
        slower_s = car.settings.messages.slower_s(PCM)
        self._trust_s, self._reckoning_s = _FULL_TRUST_S + slower_s, _DEAD_RECKONING_S + slower_s
        self._distrusted = car.radio.distrusted
        self._track: tuple[float, float, float] | None = None
        sensors, self._step_s = car.settings.sensors, car.settings.step_s
        self._gap_noise_m = _NOISE_SIGMAS * sensors.radar_gap_noise_m
        self._speed_noise_mps = _NOISE_SIGMAS * sensors.radar_speed_noise_mps

    @property
    def free_m(self) -> float:
        """The room on a road that seems free."""
        return min(self._in_sight_m, self.hidden_m)

    def update(self, ego: Ego) -> FrontEstimate | None:
        """Return the estimate for this tick, or None on a free road."""
        last, self.pcm = self.pcm, self.finder.update(ego)
        is_news = self.pcm is not last
        if not self._has_radar:
            return self._without_radar(ego)
        if self.finder.is_new_echo:
            self._track = None
        radar = self.finder.radar
        if radar.longest_s and not radar.is_blind:
            # The last look that the radar really took may be as old as its longest dropout.
            self.hidden_m = self._in_sight_m - ego.speed_mps * radar.longest_s
        return None if radar.echo is None else self._by_radar(ego, radar.echo, is_news)

    def _without_radar(self, ego: Ego) -> FrontEstimate | None:
        """Estimate from the believed PCM, with no more room than several PCMs in a row allow."""
        self.hidden_m, room_age_s = self._heard_room.update(ego)
        if self.pcm is None or (front := self._with_relayed(ego, self._by_radio(ego, self.pcm))) is None:
            return None
        front.room_m, front.room_age_s = min(front.room_m, self.hidden_m), max(front.age_s, room_age_s)
        return front

    def _by_radio(self, ego: Ego, pcm: Pcm) -> FrontEstimate:
        """Estimate from the last PCM, with the car ahead as near as the errors of GNSS allow."""
        gap_m = self.finder.rear_m - ego.s_m - self._tolerance_m
        age_s = max(0.0, ego.t_s - pcm.generated_s)
        speed_mps = max(0.0, pcm.speed_mps + pcm.accel_mps2 * min(age_s, _PREDICTION_S))
        return FrontEstimate(
            gap_m=gap_m + (pcm.speed_mps + speed_mps) / 2 * min(age_s, self._reckoning_s),
            speed_mps=speed_mps,
            accel_mps2=pcm.accel_mps2,
            intended_mps2=pcm.intended_accel_mps2 * self._trust(age_s),
            age_s=age_s,
            room_m=self._stopping.room_behind_m(gap_m, pcm.speed_mps, pcm.max_brake_mps2),
            brake_mps2=self.finder.brake_mps2,
        )

    def _with_relayed(self, ego: Ego, heard: FrontEstimate) -> FrontEstimate | None:
        """Count a place that a roadside unit has relayed as an obstacle at rest, once it is near.

        From further off it only ends the free road, since a plan would take it for a queue.
        """
        gap_m = self.finder.relayed.rear_m - ego.s_m - self._tolerance_m
        if gap_m > _NEAR_M + ego.speed_mps**2 / (2 * self._settings.robust.brake_mps2):
            self.hidden_m = min(self.hidden_m, self._stopping.room_behind_m(gap_m, 0.0))
            return None
        heard.room_m = max(heard.room_m, self._stopping.room_behind_m(gap_m, 0.0))
        if gap_m > heard.gap_m:
            heard.gap_m, heard.speed_mps, heard.accel_mps2, heard.intended_mps2 = gap_m, 0.0, 0.0, 0.0
        return heard

    def _by_radar(self, ego: Ego, echo: RadarEcho, is_news: bool) -> FrontEstimate:
        """Filter the echo, helped by the PCM. A distrusted car counts as long silent, but for its brake."""
        if (pcm := self.pcm) is None:
            rear_m, speed_mps, accel_mps2 = self._filtered(ego, echo, None)
            age_s, intended_mps2, brake_mps2 = math.inf, accel_mps2, self._settings.robust.unheard_brake_mps2
        else:
            age_s = ego.t_s - pcm.generated_s if ego.t_s > pcm.generated_s else 0.0
            if pcm.station_id in self._distrusted:
                age_s += _LONG_SILENT_S
            is_fresh = age_s <= self._trust_s
            told_mps2 = pcm.accel_mps2 if is_news and is_fresh else None
            rear_m, speed_mps, accel_mps2 = self._filtered(ego, echo, told_mps2)
            intended_mps2, brake_mps2 = pcm.intended_accel_mps2, self.finder.brake_mps2
            # A command that the radar still bears out is steadier than the radar's own estimate.
            if not (
                is_fresh or (age_s < self._reckoning_s and abs(accel_mps2 - intended_mps2) < _BORNE_OUT_MPS2)
            ):
                trust = self._trust(age_s)
                intended_mps2 = intended_mps2 * trust + (1 - trust) * accel_mps2
        gap_m, room_m = rear_m - ego.s_m, self._seen_room_m(ego, brake_mps2)
        speed_mps = speed_mps if speed_mps > 0 else 0.0
        return FrontEstimate(gap_m, speed_mps, accel_mps2, intended_mps2, age_s, room_m, brake_mps2)

    def _filtered(self, ego: Ego, echo: RadarEcho, told_mps2: float | None) -> tuple[float, float, float]:
        """Move the track on by a tick. Return the rear, the speed and the acceleration of the car ahead."""
        seen_rear_m, seen_mps, step_s = ego.s_m + echo.gap_m, ego.speed_mps - echo.closing_mps, self._step_s
        if self._track is None:
            rear_m, speed_mps, accel_mps2 = seen_rear_m, seen_mps, 0.0
        else:
            rear_m, speed_mps, accel_mps2 = self._track
            if told_mps2 is not None:
                accel_mps2 = told_mps2
            rear_m += (speed_mps + accel_mps2 * step_s / 2) * step_s
            speed_mps += accel_mps2 * step_s
            if ego.radar is not None:
                rear_m += (seen_rear_m - rear_m) * step_s / _GAP_FILTER_S
                correction_mps = (seen_mps - speed_mps) * step_s / _SPEED_FILTER_S
                speed_mps += correction_mps
                accel_mps2 += correction_mps / _ACCEL_FILTER_S
        self._track = rear_m, speed_mps, accel_mps2
        return self._track

    def _seen_room_m(self, ego: Ego, brake_mps2: float) -> float:
        """Return the room by the last raw echo, less its noise. The filter lags too much for safety."""
        if (echo := ego.radar) is None:
            return self._stop_by_m - ego.s_m
        least_mps = ego.speed_mps - echo.closing_mps - self._speed_noise_mps
        room_m = self._stopping.room_behind_m(echo.gap_m - self._gap_noise_m, least_mps, brake_mps2)
        self._stop_by_m = ego.s_m + room_m
        return room_m

    def _trust(self, age_s: float) -> float:
        return clamp(1 - (age_s - self._trust_s) / _FULL_TRUST_S, 0.0, 1.0)


class _Room(NamedTuple):
    room_m: float
    age_s: float
    """The age of the oldest data on which the room depends."""


_FREE = _Room(math.inf, 0.0)


class _Claim(NamedTuple):
    """Where one PCM says that its sender is."""

    pcm: Pcm
    rear_m: float
    """Its rear on this car's odometer. Infinite for a car behind on an open route."""


class _Candidate(Copyable):
    """A station that may be the car ahead."""

    def __init__(self, car: Car) -> None:
        self.heard: deque[_Claim] = deque(maxlen=MOST_CONFIRMATIONS)
        self.claims: list[_Claim] = []
        """The newest claims, as many as must confirm each other. Empty until there are enough."""
        self.relayed = RelayedPlace(car)


class _HeardRoom(Copyable):
    """Works out how far a car without radar may drive, when any one message may be damaged.

    Cars do not reverse, so a true PCM of the car ahead names a place that is safe for ever: where that car
    would stop. Of a station's last few PCMs at least one is true, and so the nearest of their places is safe
    too. Until it is certain which station is the car ahead, every one that might be counts.
    """

    def __init__(self, car: Car, finder: FrontFinder, stopping: Stopping) -> None:
        self._car, self._finder, self._stopping = car, finder, stopping
        self._tolerances = car.tolerances
        self._candidates: dict[int, _Candidate] = {}
        self._start: Ego | None = None
        self._knows_candidates = car.grid_m == ()

    def update(self, ego: Ego) -> _Room:
        """Return the room. Call it at every tick, after the finder."""
        start = self._start = self._start or ego
        if not self._knows_candidates:
            for station in self._car.radio.fleet_heard():
                if station not in self._candidates:
                    self._candidates[station] = _Candidate(self._car)
        for station, candidate in self._candidates.items():
            self._listen(ego, station, candidate)
        self._knows_candidates = self._knows_candidates or self._settle(ego, start)
        if not self._knows_candidates:
            return _Room(self._start_room_m(start) + start.s_m - ego.s_m, ego.t_s - start.t_s)
        if len(self._candidates) > 1:
            self._drop_further_ones()
        return min((self._room(ego, each) for each in self._candidates.values()), default=_FREE)

    def _listen(self, ego: Ego, station: int, candidate: _Candidate) -> None:
        radio, heard = self._car.radio, candidate.heard
        pcm = radio.unscreened_pcm(station)
        if pcm is not None and not (heard and heard[-1].pcm is pcm):
            least_m = self._finder.least_m(pcm, max((claim.rear_m for claim in heard), default=math.inf))
            front_m = self._car.route.unwrapped_m(pcm.route_offset_m, least_m)
            heard.append(_Claim(pcm, front_m - pcm.length_m if front_m >= least_m else math.inf))
            if candidate.claims or len(heard) >= radio.confirmations:
                candidate.claims = list(heard)[-radio.confirmations :]
        if claims := candidate.claims:
            candidate.relayed.update(ego.t_s, claims[-1].pcm, min(claim.rear_m for claim in claims))

    def _start_room_m(self, start: Ego) -> float:
        """Return the room if the car ahead has braked since the start. A restarted car has none."""
        if not self._car.grid_m:
            return 0.0
        brake_mps2 = self._car.settings.robust.unheard_brake_mps2
        return self._stopping.room_behind_m(self._car.grid_m[0] - start.s_m, start.speed_mps, brake_mps2)

    def _settle(self, ego: Ego, start: Ego) -> bool:
        """Tell whether the car ahead is surely among the candidates, and if it is known, keep it alone."""
        grid_m = self._car.grid_m
        confirmed = {station: each for station, each in self._candidates.items() if each.claims}
        if grid_m is None:
            return self._finder.has_listened and len(confirmed) == len(self._candidates)
        second_m = grid_m[1] if len(grid_m) > 1 else math.inf
        for station, candidate in confirmed.items():
            if all(self._is_between(ego, claim, second_m, start) for claim in candidate.claims):
                self._candidates = {station: candidate}
                return True
        return len(confirmed) == self._car.settings.fleet.size - 1

    def _is_between(self, ego: Ego, claim: _Claim, second_m: float, start: Ego) -> bool:
        """Tell whether a claim is ahead, but nearer than the car that began at `second_m` can be."""
        span_s = max(0.0, claim.pcm.generated_s - start.t_s - self._tolerances.time_s)
        braking_s = min(span_s, start.speed_mps / MOST_ACCEL_MPS2)
        least_m = second_m + (start.speed_mps - MOST_ACCEL_MPS2 * braking_s / 2) * braking_s
        middle_m, doubt_m = claim.rear_m + claim.pcm.length_m / 2, self._tolerances.place_m
        return ego.s_m + doubt_m < middle_m < least_m - doubt_m

    def _drop_further_ones(self) -> None:
        """Drop the candidates that are surely beyond another. No car overtakes, so they stay there."""
        nearest = min(self._candidates.values(), key=lambda each: max(claim.rear_m for claim in each.claims))
        self._candidates = {
            station: each
            for station, each in self._candidates.items()
            if each is nearest
            or not all(self._is_beyond(*pair) for pair in product(each.claims, nearest.claims))
        }

    def _is_beyond(self, far: _Claim, near: _Claim) -> bool:
        later_s = max(0.0, far.pcm.generated_s - near.pcm.generated_s + 2 * self._tolerances.time_s)
        driven_m = (near.pcm.speed_mps + MOST_ACCEL_MPS2 * later_s / 2) * later_s
        return far.rear_m > near.rear_m + driven_m + 2 * self._tolerances.place_m

    def _room(self, ego: Ego, candidate: _Candidate) -> _Room:
        from_m, behind_m = ego.s_m + self._tolerances.place_m, self._stopping.room_behind_m
        said_m = min(
            behind_m(rear_m - from_m, pcm.speed_mps, pcm.max_brake_mps2) for pcm, rear_m in candidate.claims
        )
        relayed_m = behind_m(candidate.relayed.rear_m - from_m, 0.0)
        return _Room(max(said_m, relayed_m), ego.t_s - candidate.claims[0].pcm.generated_s)
