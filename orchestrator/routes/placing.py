"""Places a route on the globe, and chooses the origin of its x and y."""

import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from orchestrator.routes.polyline import Floats
from platoonbase.errors import InputError
from v2x.reference import FURTHEST_LATITUDE_DEG, Reference
from v2x.wire.units import UNITS_A_DEGREE, Plane, wrapped_longitude

FURTHEST_M = 100_000.0
# A plane keeps its origin's scale, which this far away is off by 0.2% at the latitude of Paris.
_NEAR_REFERENCE_M = 10_000.0
_ANCHORING_ROUNDS = 5


def near_origin_m(point_m: Sequence[float], notes: list[str]) -> tuple[float, float]:
    """Return an origin near a point that is far from zero, as on map grids such as UTM.

    Messages place the origin at `reference`, and CARLA's coordinates have only 32 bits.
    """
    x_m, y_m = point_m
    if max(abs(x_m), abs(y_m)) <= FURTHEST_M:
        return 0.0, 0.0
    origin_m = round(x_m, -3), round(y_m, -3)
    notes.append(f"x and y are counted from {origin_m[0]:z.0f}, {origin_m[1]:z.0f}.")
    return origin_m


def is_on_globe(latitude_deg: float, longitude_deg: float) -> bool:
    return abs(latitude_deg) <= FURTHEST_LATITUDE_DEG and -180 <= longitude_deg <= 360


def in_metres(
    fixes_deg: Sequence[tuple[float, float]], reference: Reference, source: Path, notes: list[str]
) -> tuple[Floats, Reference]:
    """Convert degrees to metres east and north, and return these with their reference.

    That is the scenario's reference if it gives a near one, and otherwise the first point.
    """
    if stray := next((fix for fix in fixes_deg if not is_on_globe(*fix)), None):
        raise InputError(
            f"{source}: latitude {stray[0]:g}, longitude {stray[1]:g} is no place within "
            f"{FURTHEST_LATITUDE_DEG}° of the equator. Give decimal degrees, and check which is which."
        )
    fixes = [_in_units(*fix) for fix in fixes_deg]
    if not reference.is_placed:
        reference = _at(reference, *fixes[0])
    elif (away_m := math.hypot(*_plane(reference).metres(*fixes[0]))) > _NEAR_REFERENCE_M:
        notes.append(f"`reference` is moved to its first point, from {away_m / 1000:.0f} km away.")
        reference = _at(reference, *fixes[0])
    plane = _plane(reference)
    return np.array([plane.metres(*fix) for fix in fixes]), reference


def anchored(reference: Reference, point_m: Sequence[float], place_deg: tuple[float, float]) -> Reference:
    """Move a reference so that a point lies at a given latitude and longitude."""
    place = _in_units(*place_deg)
    reference = _at(reference, *place)
    for _ in range(_ANCHORING_ROUNDS):
        reached = _plane(reference).latitude_longitude(*point_m)
        origin = _in_units(reference.latitude_deg, reference.longitude_deg)
        reference = _at(reference, *(origin[axis] + place[axis] - reached[axis] for axis in (0, 1)))
    return reference


def _in_units(latitude_deg: float, longitude_deg: float) -> tuple[int, int]:
    return round(latitude_deg * UNITS_A_DEGREE), round(longitude_deg * UNITS_A_DEGREE)


def _plane(reference: Reference) -> Plane:
    return Plane(reference.latitude_deg, reference.longitude_deg)


def _at(reference: Reference, latitude: int, longitude: int) -> Reference:
    return reference.placed(latitude / UNITS_A_DEGREE, wrapped_longitude(longitude) / UNITS_A_DEGREE)
