"""The true state of the road, as a world reports it. It is right-handed and in SI units."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from agents.types import Event

CAR_WIDTH_M = 1.8


class RoadUser(NamedTuple):
    """A vehicle on the road: one of our cars, or a stranger, which SUMO drives."""

    name: int | str
    """Our car's number, or the stranger's name."""
    x_m: float
    """With y, the vehicle's centre."""
    y_m: float
    heading_rad: float
    speed_mps: float
    accel_mps2: float
    """The change of speed over the last step, divided by its length. NaN for a stranger."""
    s_m: float
    """The front bumper along the route. Ours is never wrapped. NaN for a stranger in another lane."""
    offset_m: float
    """How far the centre is left of the lane's centre. NaN for a stranger."""
    length_m: float
    width_m: float = CAR_WIDTH_M


class Ahead(NamedTuple):
    """The road user directly ahead of one of our cars, in its lane."""

    name: int | str | None
    gap_m: float
    speed_mps: float
    left_no_room: bool = False
    """Whether it cut in so near that no braking could avoid it."""

    @property
    def vehicle(self) -> int | None:
        """Its number, if it is one of our cars."""
        return self.name if isinstance(self.name, int) else None


NOBODY = Ahead(None, math.inf, 0.0)


class Contact(NamedTuple):
    """A collision of one of our cars with a road user that was not directly ahead of it."""

    vehicle: int
    name: str
    impact_mps: float
    is_caused: bool
    """Whether our car is to blame."""


class Road(NamedTuple):
    """Who is on the road at one tick, and who is ahead of whom."""

    users: Sequence[RoadUser]
    """Our cars in the order of their numbers, then the strangers that are in sight."""
    ahead: Sequence[Ahead]
    """One for each of our cars."""
    merging: Mapping[int, Ahead] = {}
    """By our car's number, a stranger that is about to be the one ahead, and is sensed as that."""
    give_way_m: Mapping[int, float] = {}
    """By our car's number, the distance within which it must stop to give way."""
    contacts: Sequence[Contact] = ()
    passed: Sequence[int] = ()
    """A signal's number for each stranger that has just crossed its stop line."""
    events: Sequence[Event] = ()

    @property
    def cars(self) -> Sequence[RoadUser]:
        return self.users[: len(self.ahead)]

    @property
    def strangers(self) -> Sequence[RoadUser]:
        return self.users[len(self.ahead) :]

    def closing_mps(self, vehicle: int) -> float:
        """Return how much faster our car is than the one ahead of it."""
        return self.users[vehicle].speed_mps - self.ahead[vehicle].speed_mps


class Street(NamedTuple):
    """A lane near the route, for maps."""

    width_m: float
    shape: list[tuple[float, float]]


class TrafficTotals(NamedTuple):
    """The strangers' delay, fuel and distance since the fleet was lined up."""

    scored_s: float
    cars: int
    delay_s: float
    fuel_ml: float
    distance_m: float
    displaced: int
    """Cars that were taken off the road to make room for the fleet."""
    pedestrians: int
