"""Latitudes and longitudes from a GPX file."""

import math
from pathlib import Path
from xml.etree.ElementTree import Element

from platoonbase.errors import InputError
from platoonbase.inputs.xml_file import parse_xml

# A logger starts a new track whenever it is switched on. This is about 200 m.
_SAME_DRIVE_DEG = 0.002

Fix = tuple[float, float]


def read_gpx(text: str, source: Path, notes: list[str]) -> list[Fix]:
    """Its tracks, or else its routes, or else its waypoints."""
    root = parse_xml(text, source)
    if root.tag.lower() != "gpx":
        raise InputError(
            f"{source}: XML, but not GPX. Give route.waypoints a CSV or GPX file; a map is route.opendrive."
        )
    for group, point in (("trk", "trkpt"), ("rte", "rtept"), ("gpx", "wpt")):
        parts = ([_fix(element, source) for element in part.iter(point)] for part in root.iter(group))
        if drives := _joined([fixes for fixes in parts if fixes]):
            if len(drives) > 1:
                notes.append(f"of its {len(drives)} separate drives, the one with the most points is used.")
            return max(drives, key=len)
    raise InputError(f"{source}: holds no track, route or waypoint. Export the drive again.")


def _joined(parts: list[list[Fix]]) -> list[list[Fix]]:
    drives: list[list[Fix]] = []
    for part in parts:
        if drives and math.dist(drives[-1][-1], part[0]) < _SAME_DRIVE_DEG:
            drives[-1] += part
        else:
            drives.append(part)
    return drives


def _fix(point: Element, source: Path) -> Fix:
    texts = [point.get(axis, "") for axis in ("lat", "lon")]
    try:
        # Some loggers write their locale's decimal comma.
        latitude_deg, longitude_deg = (float(text.replace(",", ".")) for text in texts)
    except ValueError:
        raise InputError(
            f"{source}: a {point.tag} has lat {texts[0][:30]!r} and lon {texts[1][:30]!r}. "
            "Give both in decimal degrees, or remove the point."
        ) from None
    return latitude_deg, longitude_deg
