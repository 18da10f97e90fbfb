"""How far a car without radar may drive, by what the others say, when any one message may be damaged.

Cars do not reverse, so a true PCM of the car ahead names a place that is safe for ever: where that car would
stop. Of a station's last few PCMs at least one is true, and so the nearest of their places is safe too.
Until it is certain which station is the car ahead, every one that might be counts.
"""

import math
from collections import deque
from itertools import product
from typing import NamedTuple

from agents.driver import Ego
from agents.neighbours.front_finder import FrontFinder
from agents.neighbours.relayed import RelayedPlace
from agents.neighbours.vetting import MOST_ACCEL_MPS2
from agents.onboard import Car
from agents.radio.receiver import MOST_CONFIRMATIONS
from agents.robust.safety import SafetyLayer
from v2x.messages import Pcm


class Room(NamedTuple):
    room_m: float
    age_s: float
    """Of the oldest knowledge that it rests on."""


_FREE = Room(math.inf, 0.0)


class _Claim(NamedTuple):
    pcm: Pcm
    rear_m: float
    """On this car's odometer. Infinite for a car behind on an open route."""


class _Candidate:
    """A station that may be the car ahead."""

    def __init__(self, car: Car) -> None:
        self.heard: deque[_Claim] = deque(maxlen=MOST_CONFIRMATIONS)
        self.claims: list[_Claim] = []
        """As many of the newest as confirm each other. Empty until there are enough."""
        self.relayed = RelayedPlace(car)


class HeardRoom:
    def __init__(self, car: Car, finder: FrontFinder, safety: SafetyLayer) -> None:
        self._car, self._finder, self._safety = car, finder, safety
        self._tolerances = car.tolerances
        self._candidates: dict[int, _Candidate] = {}
        self._start: Ego | None = None
        self._knows_candidates = car.grid_m == ()

    def update(self, ego: Ego) -> Room:
        """Call it at every tick, after the finder."""
        start = self._start = self._start or ego
        if not self._knows_candidates:
            for station in self._car.radio.fleet_heard():
                if station not in self._candidates:
                    self._candidates[station] = _Candidate(self._car)
        for station, candidate in self._candidates.items():
            self._listen(ego, station, candidate)
        self._knows_candidates = self._knows_candidates or self._settle(ego, start)
        if not self._knows_candidates:
            return Room(self._start_room_m(start) + start.s_m - ego.s_m, ego.t_s - start.t_s)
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
        """The car ahead may have braked from the start. A car that was started again knows of no room."""
        if not self._car.grid_m:
            return 0.0
        brake_mps2 = self._car.settings.robust.unheard_brake_mps2
        return self._safety.room_behind_m(self._car.grid_m[0] - start.s_m, start.speed_mps, brake_mps2)

    def _settle(self, ego: Ego, start: Ego) -> bool:
        """Whether the car ahead is surely among the candidates."""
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
        """Whether it is ahead, yet nearer than the car that began at `second_m`, however hard that braked."""
        span_s = max(0.0, claim.pcm.generated_s - start.t_s - self._tolerances.time_s)
        braking_s = min(span_s, start.speed_mps / MOST_ACCEL_MPS2)
        least_m = second_m + (start.speed_mps - MOST_ACCEL_MPS2 * braking_s / 2) * braking_s
        middle_m, doubt_m = claim.rear_m + claim.pcm.length_m / 2, self._tolerances.place_m
        return ego.s_m + doubt_m < middle_m < least_m - doubt_m

    def _drop_further_ones(self) -> None:
        """No car overtakes, so one that was surely beyond another is never the car ahead."""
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

    def _room(self, ego: Ego, candidate: _Candidate) -> Room:
        from_m, behind_m = ego.s_m + self._tolerances.place_m, self._safety.room_behind_m
        said_m = min(
            behind_m(rear_m - from_m, pcm.speed_mps, pcm.max_brake_mps2) for pcm, rear_m in candidate.claims
        )
        relayed_m = behind_m(candidate.relayed.rear_m - from_m, 0.0)
        return Room(max(said_m, relayed_m), ego.t_s - candidate.claims[0].pcm.generated_s)
