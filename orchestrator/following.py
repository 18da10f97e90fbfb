"""Measures how cars follow each other: string gain, time gap, and the age of the data that they hold.

Everything counts from `scoring.from_s`, and only at the ticks at which a car follows another of the fleet.
"""

import math
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from itertools import accumulate
from typing import Literal

from agents.timers import TIME_SLACK_S
from agents.types import Control
from orchestrator.plan import RunPlan
from orchestrator.state import Road

Role = Literal["front", "leader"]
"""Whose data a follower holds: that of the car ahead, or of its platoon's leader."""
_ROLES: tuple[Role, Role] = ("front", "leader")
WatchedLinks = Mapping[tuple[int, Role], int]
"""The sender of each link that a follower uses, by the follower and the sender's role."""

_FOLLOWS_WITHIN_S, _FOLLOWS_WITHIN_M = 10.0, 50.0
"""A car further than both of these behind another drives by itself."""
_LEAST_SPEED_MPS = 2.0
"""Toward a standstill the time gap grows without bound."""
_LEAST_DISTURBANCE_MPS = 0.05
_FADED_SHARE = 0.05
"""A swing that has faded below this share of the disturbance is mostly settling and noise."""
_SETTLING_SHARE = 0.15
SETTLING = "still settling"


class Spread:
    """The running mean and standard deviation of a series."""

    def __init__(self) -> None:
        self.count, self._sum, self._sum_of_squares = 0, 0.0, 0.0

    @staticmethod
    def pooled(parts: Iterable["Spread"]) -> "Spread":
        whole = Spread()
        for part in parts:
            whole.count += part.count
            whole._sum += part._sum
            whole._sum_of_squares += part._sum_of_squares
        return whole

    def add(self, value: float) -> None:
        self.count += 1
        self._sum += value
        self._sum_of_squares += value * value

    @property
    def mean(self) -> float | None:
        return self._sum / self.count if self.count else None

    @property
    def deviation(self) -> float | None:
        mean = self.mean
        return None if mean is None else math.sqrt(max(0.0, self._sum_of_squares / self.count - mean**2))


class FollowerTally:
    """The totals of one car as a follower."""

    def __init__(self) -> None:
        self.speed_mps, self.front_speed_mps, self.time_gap_s = Spread(), Spread(), Spread()
        self.ages_ms: dict[Role, Counter[float]] = {"front": Counter(), "leader": Counter()}
        """At how many ticks the data had each age."""

    @property
    def drifts(self) -> bool:
        """Whether it gained or lost so much ground that the changes in its speed were not just a swing."""
        lead_mps = (self.speed_mps.mean or 0.0) - (self.front_speed_mps.mean or 0.0)
        return abs(lead_mps) > _SETTLING_SHARE * (self.speed_mps.deviation or 0.0)


class Following:
    """The totals of a fleet's followers."""

    def __init__(self, plan: RunPlan) -> None:
        scenario = plan.scenario
        self.cars = [FollowerTally() for _ in range(scenario.fleet.size)]
        self._from_s = scenario.scoring.from_s - TIME_SLACK_S
        self._has_radio = [station.listens for station in plan.stations]
        self._head_speed_mps = Spread()
        self._senders: tuple[list[int | None], list[int | None]] = [], []
        """Each car's sender in each of the roles."""
        self._links: WatchedLinks = {}
        # Each car answers a signal by itself, so what signals do to speeds is no swing that is passed on.
        self._can_be_disturbed = bool(scenario.script or not scenario.signals)
        self._is_gap_guessed = scenario.fleet.spacing_m == "own" and bool(scenario.plugins())

    def watched_links(self, fronts: list[int | None], controls: Sequence[Control]) -> WatchedLinks:
        """Return the links that followers use now. `controls` are the last ones, and name the leaders."""
        leaders = [control.decision.platoon for control in controls]
        if (fronts, leaders) != self._senders:
            self._senders = fronts, leaders
            self._links = {
                (vehicle, role): sender
                for role, senders in zip(_ROLES, self._senders, strict=True)
                for vehicle, sender in enumerate(senders)
                if sender is not None
                and sender != vehicle
                and self._has_radio[sender]
                and self._has_radio[vehicle]
            }
        return self._links

    def add(
        self, t_s: float, road: Road, fronts: Sequence[int | None], ages_ms: Mapping[tuple[int, Role], float]
    ) -> None:
        """Count one tick. `ages_ms` has the age on each of the `watched_links`."""
        if t_s < self._from_s:
            return
        self._head_speed_mps.add(road.users[0].speed_mps)
        for (vehicle, role), age_ms in ages_ms.items():
            self.cars[vehicle].ages_ms[role][age_ms] += 1
        for tally, car, ahead, front in zip(self.cars, road.users, road.ahead, fronts, strict=False):
            if front is not None:
                tally.speed_mps.add(car.speed_mps)
                tally.front_speed_mps.add(ahead.speed_mps)
                if car.speed_mps >= _LEAST_SPEED_MPS:
                    tally.time_gap_s.add(ahead.gap_m / car.speed_mps)

    def string_gain(self, follower: FollowerTally) -> float | None:
        """Return the deviation of a follower's speed over that of the car ahead, if a swing reached it."""
        if not self._is_reached(follower) or self.why_no_gain:
            return None
        return (follower.speed_mps.deviation or 0.0) / (follower.front_speed_mps.deviation or 0.0)

    def _is_reached(self, follower: FollowerTally) -> bool:
        least_mps = max(_LEAST_DISTURBANCE_MPS, _FADED_SHARE * (self._head_speed_mps.deviation or 0.0))
        return (follower.front_speed_mps.deviation or 0.0) >= least_mps

    @property
    def why_no_gain(self) -> str | None:
        """What the run lacks for a string gain, if anything."""
        if not self._head_speed_mps.count:
            return "ended before scoring.from_s"
        if not any(car.speed_mps.count for car in self.cars):
            return "no follower"
        is_steady = (self._head_speed_mps.deviation or 0.0) < _LEAST_DISTURBANCE_MPS
        if is_steady or not self._can_be_disturbed:
            return "no disturbance"
        is_settling = self._is_gap_guessed and any(car.drifts for car in self.cars if self._is_reached(car))
        return SETTLING if is_settling else None


def age_statistic(name: str, role: Role, followers: Iterable[FollowerTally]) -> float | None:
    """Return the `mean`, the `max` or a percentile such as `p95` of an age, over all ticks of some cars."""
    counts = sorted(sum((follower.ages_ms[role] for follower in followers), Counter()).items())
    if not (ticks := sum(count for _, count in counts)):
        return None
    if name == "mean":
        return sum(age_ms * count for age_ms, count in counts) / ticks
    rank = ticks if name == "max" else ticks * int(name.removeprefix("p")) / 100
    reached = accumulate(count for _, count in counts)
    return next(age_ms for (age_ms, _), so_far in zip(counts, reached, strict=True) if so_far >= rank)


def followed(road: Road) -> list[int | None]:
    """Return the car of ours that each car follows. The first car of a ring does not follow the last."""
    return [
        front
        if isinstance(front := ahead.name, int)
        and road.users[front].s_m >= car.s_m
        and (ahead.gap_m <= _FOLLOWS_WITHIN_M or ahead.gap_m <= _FOLLOWS_WITHIN_S * car.speed_mps)
        else None
        for car, ahead in zip(road.users, road.ahead, strict=False)
    ]
