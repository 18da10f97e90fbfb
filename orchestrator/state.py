"""The true state of the road, as a world reports it. It is right-handed and in SI units."""

import math
from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

from agents.physics import CAR_WIDTH_M
from agents.types import Event, LaneSight, SpeedLimit


class RoadUser(NamedTuple):
    """A vehicle on the road: one of our cars, or a stranger, which SUMO drives. A pedestrian is one too."""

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
    """The front bumper along the route. Ours is never wrapped. NaN for a stranger off its lanes."""
    offset_m: float
    """How far the centre is left of the lane's centre, or of the path of a change. NaN for a stranger."""
    length_m: float
    width_m: float = CAR_WIDTH_M
    heading_error_rad: float = 0.0
    """The heading of one of our cars, less that of its lane or of the path of a change."""
    lane: int = 0
    """The lane that holds the centre of one of our cars, from 0 on the right."""


class Ahead(NamedTuple):
    """The road user directly ahead of one of our cars, in a lane that this holds."""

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
    name: int | str
    impact_mps: float
    is_caused: bool
    """Whether our car is to blame."""


class GiveWay(NamedTuple):
    """The distance within which one of our cars must be able to stop, and why."""

    within_m: float
    reason: str
    """In words that follow "it", such as "gives way to 'bus.1' at junction 'A'"."""


class EquippedCar(NamedTuple):
    """A stranger that has a radio. After its name come the fields of `VehicleState`, from `x_m` on."""

    name: str
    x_m: float
    """With y, the centre of its front bumper."""
    y_m: float
    heading_rad: float
    speed_mps: float
    accel_mps2: float
    length_m: float
    width_m: float
    station_type: int


class Road(NamedTuple):
    """Who is on the road at one tick, and who is ahead of whom."""

    users: Sequence[RoadUser]
    """Our cars in the order of their numbers, then the strangers that are in sight."""
    ahead: Sequence[Ahead]
    """One for each of our cars."""
    lanes: Sequence[LaneSight] = ()
    """One for each of our cars. Empty on a road that has only lane 0."""
    give_way: Mapping[int, GiveWay] = {}
    limits: Mapping[int, tuple[SpeedLimit, ...]] = {}
    """Both are by our car's number."""
    stop_signs: Collection[int] = ()
    """The signals whose red allows a turn after a stop. Cameras pass over them, and cars give way there."""
    may_turn_on_red: Collection[tuple[int, int]] = ()
    """Each of our cars that has made that stop, with the signal."""
    contacts: Sequence[Contact] = ()
    passed: Sequence[int] = ()
    """A signal's number for each stranger that has just crossed its stop line."""
    events: Sequence[Event] = ()
    equipped: Sequence[EquippedCar] = ()
    """Those that are near enough to load the fleet's channel, in sight or not."""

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
