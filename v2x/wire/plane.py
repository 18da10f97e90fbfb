"""Metres east and north of a point, as latitude and longitude in the standards' 1e-7 degrees."""

import math

UNITS_A_DEGREE = 10_000_000
POLE = 90 * UNITS_A_DEGREE
_HALF_TURN = 180 * UNITS_A_DEGREE

# WGS 84
_EQUATOR_RADIUS_M = 6_378_137.0
_ECCENTRICITY_SQUARED = 6.69437999014e-3


class Plane:
    """Keeps the origin's scale everywhere, so that positions come back to the centimetre at any distance."""

    def __init__(self, latitude_deg: float, longitude_deg: float) -> None:
        latitude_rad = math.radians(latitude_deg)
        flattening = 1 - _ECCENTRICITY_SQUARED * math.sin(latitude_rad) ** 2
        unit_m = _EQUATOR_RADIUS_M * math.radians(1 / UNITS_A_DEGREE)
        self._north_unit_m = unit_m * (1 - _ECCENTRICITY_SQUARED) / flattening**1.5
        self._east_unit_m = unit_m * math.cos(latitude_rad) / math.sqrt(flattening)
        self._latitude = round(latitude_deg * UNITS_A_DEGREE)
        self._longitude = round(longitude_deg * UNITS_A_DEGREE)

    def latitude_longitude(self, x_m: float, y_m: float) -> tuple[int, int]:
        return (
            self._latitude + round(y_m / self._north_unit_m),
            wrapped_longitude(self._longitude + round(x_m / self._east_unit_m)),
        )

    def metres(self, latitude: int, longitude: int) -> tuple[float, float]:
        return (
            wrapped_longitude(longitude - self._longitude) * self._east_unit_m,
            (latitude - self._latitude) * self._north_unit_m,
        )


def wrapped_longitude(longitude: int) -> int:
    return (longitude + _HALF_TURN) % (2 * _HALF_TURN) - _HALF_TURN
