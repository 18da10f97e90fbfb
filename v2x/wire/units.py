"""A run's seconds and metres in the standards' units.

Time is ITS time, a minute of the year or a TimeMark. A place is a latitude and a longitude in 1e-7 degrees.
"""

import math
from datetime import UTC, datetime, timedelta
from functools import lru_cache
from typing import NamedTuple

MINUTE_MS = 60_000
HOUR_MS = 3_600_000
MARK_MS = 100
"""A TimeMark counts tenths of a second within the hour."""

MARKS_AN_HOUR = HOUR_MS // MARK_MS
"""No mark from here on is a time: 36000 is "over an hour away" or a leap second, 36001 and 36111 unknown."""

HORIZON_MS = HOUR_MS // 2
"""A mark means the nearest such instant, so it reaches half an hour ahead and half an hour back."""

_UNIX_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_ITS_EPOCH = datetime(2004, 1, 1, tzinfo=UTC)
_MILLISECOND = timedelta(milliseconds=1)
_MONTHS_AFTER_A_LEAP_SECOND = ((2006, 1), (2009, 1), (2012, 7), (2015, 7), (2017, 1))

UNITS_A_DEGREE = 10_000_000
POLE = 90 * UNITS_A_DEGREE
_HALF_TURN = 180 * UNITS_A_DEGREE

# WGS 84
_EQUATOR_RADIUS_M = 6_378_137.0
_ECCENTRICITY_SQUARED = 6.69437999014e-3


class Clock:
    """Time zero of a run. No leap second falls within a run."""

    def __init__(self, start_time: datetime, ahead_ms: int = 0) -> None:
        self.start_unix_ms = unix_ms(start_time) + ahead_ms
        self.start_its_ms = (start_time - _ITS_EPOCH + _leap_seconds(start_time)) // _MILLISECOND + ahead_ms

    def run_ms(self, wrapped_its_ms: int) -> int:
        """Return the run's time of a 32-bit time stamp.

        Stamps wrap every 49.7 days, so the nearest is taken.
        """
        return (wrapped_its_ms - self.start_its_ms + 2**31) % 2**32 - 2**31


class Plane:
    """Metres east and north of an origin, as latitude and longitude.

    It keeps the origin's scale everywhere, so that positions come back to the centimetre at any distance.
    """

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


class Units(NamedTuple):
    """What one station needs to turn a run's seconds and metres into the standards' units, and back."""

    clock: Clock
    plane: Plane


def unix_ms(time: datetime) -> int:
    return (time - _UNIX_EPOCH) // _MILLISECOND


def utc_of_its_ms(its_ms: int) -> datetime:
    time = _ITS_EPOCH + its_ms * _MILLISECOND
    return time - _leap_seconds(time - _leap_seconds(time))


def _leap_seconds(time: datetime) -> timedelta:
    return timedelta(seconds=sum(month <= (time.year, time.month) for month in _MONTHS_AFTER_A_LEAP_SECOND))


@lru_cache(maxsize=8)
def minute_of_the_year(unix_minute: int) -> int:
    time = _UNIX_EPOCH + timedelta(minutes=unix_minute)
    return (time - datetime(time.year, 1, 1, tzinfo=UTC)) // timedelta(minutes=1)


def resolve_mark(mark: int | None, now_ms: int) -> int | None:
    """Return the instant a mark names, on the clock of `now_ms`, whose zero is the top of some hour."""
    if mark is None or mark >= MARKS_AN_HOUR:
        return None
    return now_ms + (mark * MARK_MS - now_ms + HORIZON_MS) % HOUR_MS - HORIZON_MS


def bearing(angle_rad: float) -> int:
    """Turn a heading, anticlockwise from east, into tenths of a degree clockwise from north."""
    return round(900 - 10 * math.degrees(angle_rad)) % 3600


def heading_rad(tenths: int) -> float:
    """Undo `bearing`."""
    return math.remainder(math.radians(90 - tenths / 10), math.tau)


def wrapped_longitude(longitude: int) -> int:
    return (longitude + _HALF_TURN) % (2 * _HALF_TURN) - _HALF_TURN


def iso_time(time: datetime, precision: str) -> str:
    return time.isoformat(timespec=precision).replace("+00:00", "Z")
