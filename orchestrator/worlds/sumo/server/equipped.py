"""Which of SUMO's cars have a radio, and where those near the fleet are."""

import math
from collections.abc import Sequence

import libsumo

from netem.interface import MOST_VISITORS, TRAFFIC
from orchestrator.state import EquippedCar
from orchestrator.worlds.sumo.messages import LineUpRequest, Point
from orchestrator.worlds.sumo.server.traffic import OURS
from platoonbase.seeds import derive_seed
from v2x.frame import HEAVY_TRUCK, PASSENGER_CAR

_REACH_M = 2000.0
"""A car that is further from the fleet neither reaches it nor holds back one that does."""
_STATION_TYPES = {
    "moped": 3,
    "motorcycle": 4,
    "bus": 6,
    "coach": 6,
    "delivery": 7,
    "emergency": 10,
    "tram": 11,
}
_STATION_TYPES |= dict.fromkeys(("truck", "trailer"), HEAVY_TRUCK)
_NOT_MOTOR_VEHICLES = (
    "pedestrian",
    "bicycle",
    "scooter",
    "wheelchair",
    "rail",
    "subway",
    "cable",
    "ship",
    "aircraft",
    "drone",
)


class EquippedCars:
    """Equips each car by a draw from its name, so that a larger share includes the cars of a smaller."""

    def __init__(self, line_up: LineUpRequest) -> None:
        self._share, self._seed, self._corner_m = line_up.equipped_share, line_up.seed, line_up.corner_m
        self._builds: dict[str, tuple[float, float, int] | None] = {}
        """The length, width and station type of each car on the road. None if it has no radio."""

    def near(self, fleet_m: Sequence[Point]) -> list[EquippedCar]:
        """Return the equipped cars around the fleet, in our coordinates. Of too many, the nearest."""
        if not (self._share and fleet_m):
            return []
        vehicle, known = libsumo.vehicle, self._builds
        self._builds = {
            name: known[name] if name in known else self._build(name) for name in vehicle.getIDList()
        }
        (west_m, east_m), (south_m, north_m) = ((min(axis), max(axis)) for axis in zip(*fleet_m, strict=True))
        found = []
        for name, build in self._builds.items():
            if build:
                x_m, y_m = vehicle.getPosition(name)
                away_m = math.hypot(max(west_m - x_m, x_m - east_m, 0), max(south_m - y_m, y_m - north_m, 0))
                if away_m <= _REACH_M:
                    place = x_m - self._corner_m[0], y_m - self._corner_m[1]
                    heading_rad = math.radians(90 - vehicle.getAngle(name))
                    motion = heading_rad, vehicle.getSpeed(name), vehicle.getAcceleration(name)
                    found.append((away_m, EquippedCar._make((name, *place, *motion, *build))))
        if len(found) > MOST_VISITORS[TRAFFIC]:
            found = sorted(found)[: MOST_VISITORS[TRAFFIC]]
        return [car for _, car in found]

    def _build(self, name: str) -> tuple[float, float, int] | None:
        vehicle = libsumo.vehicle
        kind = vehicle.getVehicleClass(name)
        is_drawn = derive_seed(self._seed, "equipped", name) / 2**64 < self._share
        if name.startswith(OURS) or kind.startswith(_NOT_MOTOR_VEHICLES) or not is_drawn:
            return None
        return vehicle.getLength(name), vehicle.getWidth(name), _STATION_TYPES.get(kind, PASSENGER_CAR)
