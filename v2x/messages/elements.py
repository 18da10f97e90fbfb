"""The data elements that CAM and DENM share (ETSI TS 102 894-2), to and from SI units.

We state no confidence and no altitude, so those fields say "unavailable".
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

from platoonbase.bounds import clamp
from v2x.wire.units import POLE, UNITS_A_DEGREE, Plane, bearing, heading_rad, wrapped_longitude
from v2x.wire.uper import Value

_NO_LONGITUDE, _NO_BEARING, _NO_SPEED, _NO_CONFIDENCE = 180 * UNITS_A_DEGREE + 1, 3601, 16383, 127
_NO_PRECISION = {
    "positionConfidenceEllipse": {
        "semiMajorConfidence": 4095,
        "semiMinorConfidence": 4095,
        "semiMajorOrientation": _NO_BEARING,
    },
    "altitude": {"altitudeValue": 800001, "altitudeConfidence": "unavailable"},
}
_NO_STEP, _NO_CLIMB, _LONGEST_STEP_CS = 131072, 12800, 65535


class PathPoint(NamedTuple):
    """A place that a vehicle has passed."""

    x_m: float
    y_m: float
    t_s: float | None


def place(x_m: float | None, y_m: float | None, plane: Plane) -> Value:
    latitude, longitude = (
        (POLE + 1, _NO_LONGITUDE) if x_m is None or y_m is None else plane.latitude_longitude(x_m, y_m)
    )
    return {"latitude": latitude, "longitude": longitude, **_NO_PRECISION}


def place_m(value: Value, plane: Plane) -> tuple[float, float] | tuple[None, None]:
    return plane.metres(value["latitude"], value["longitude"]) if _is_known(value) else (None, None)


def place_deg(value: Value) -> dict[str, float | None]:
    is_known = _is_known(value)
    return {
        f"{name}_deg": value[name] / UNITS_A_DEGREE if is_known else None
        for name in ("latitude", "longitude")
    }


def course(angle_rad: float | None) -> Value:
    value = _NO_BEARING if angle_rad is None else bearing(angle_rad)
    return {"headingValue": value, "headingConfidence": _NO_CONFIDENCE}


def course_rad(value: Value | None) -> float | None:
    return heading_rad(value["headingValue"]) if value and value["headingValue"] != _NO_BEARING else None


def course_deg(value: Value | None) -> float | None:
    """Return the heading as on a compass."""
    return unscaled(value["headingValue"], 10, _NO_BEARING) if value else None


def velocity(speed_mps: float | None) -> Value:
    return {"speedValue": scaled(speed_mps, 100, 0, _NO_SPEED), "speedConfidence": _NO_CONFIDENCE}


def velocity_mps(value: Value | None) -> float | None:
    return unscaled(value["speedValue"], 100, _NO_SPEED) if value else None


def scaled(amount: float | None, steps: int, least: int, unavailable: int) -> int:
    """Return an amount in whole steps. As the standard asks, one beyond the range becomes the range's end."""
    return unavailable if amount is None else round(clamp(amount * steps, least, unavailable - 1))


def unscaled(number: int, steps: int, unavailable: int) -> float | None:
    return None if number == unavailable else number / steps


def path_history(now: Value, now_s: float, path: tuple[PathPoint, ...], plane: Plane) -> Iterator[Value]:
    """Yield the steps back from a place along a path. They end where one would be too long for its field."""
    latitude, longitude = now["latitude"], now["longitude"]
    for x_m, y_m, t_s in path:
        at = plane.latitude_longitude(x_m, y_m)
        north, east = at[0] - latitude, wrapped_longitude(at[1] - longitude)
        if max(abs(north), abs(east)) >= _NO_STEP:
            return
        step: Value = {
            "pathPosition": {"deltaLatitude": north, "deltaLongitude": east, "deltaAltitude": _NO_CLIMB}
        }
        if t_s is not None:
            step["pathDeltaTime"], now_s = round(clamp((now_s - t_s) * 100, 1, _LONGEST_STEP_CS)), t_s
        yield step
        latitude, longitude = at


def path_points(now: Value, now_s: float, history: list[Value], plane: Plane) -> Iterator[PathPoint]:
    """Yield the points of a path, newest first, as far as they are known."""
    latitude, longitude, t_s = now["latitude"], now["longitude"], now_s
    for step in history if _is_known(now) else ():
        north, east = step["pathPosition"]["deltaLatitude"], step["pathPosition"]["deltaLongitude"]
        if _NO_STEP in (north, east):
            return
        latitude, longitude = latitude + north, longitude + east
        t_s -= min(step.get("pathDeltaTime", math.nan), _LONGEST_STEP_CS) / 100
        yield PathPoint(*plane.metres(latitude, longitude), None if math.isnan(t_s) else round(t_s, 3))


def motion_words(record: Value) -> str:
    """Put the place, speed and heading of a decoded message in words, as far as it gives them."""
    forms = {"latitude_deg": "{:.7f} N", "longitude_deg": "{:.7f} E", "speed_mps": "{:.2f} m/s"}
    forms |= {"heading_deg": "heading {:.1f}", "accel_mps2": "{:+.1f} m/s2"}
    told = [form.format(record[key]) for key, form in forms.items() if record.get(key) is not None]
    return ", ".join(told) or "no position"


def _is_known(value: Value) -> bool:
    return bool(value["latitude"] <= POLE and value["longitude"] != _NO_LONGITUDE)
