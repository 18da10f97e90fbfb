"""The latitude and longitude of a point of an OpenDRIVE map, by the map's own projection."""

import math
import re
from typing import NamedTuple
from xml.etree.ElementTree import Element

from orchestrator.routes.placing import is_on_globe

# Heights and datum shifts name grid files that few machines have, and a route is flat.
_GRID_FILES = re.compile(r"\+(?:geoidgrids|nadgrids|vunits)=\S*")
# Maps of no real place say that they lie at 0°, 0°.
_NOWHERE_DEG = 1.0
_LEAST_UTM_EASTING_M = 100_000.0


class GeoReferenceError(Exception):
    """Why a map's projection cannot be used."""


class GeoReference(NamedTuple):
    projection: str
    offset_m: tuple[float, float]
    turn_rad: float

    def place_deg(self, x_m: float, y_m: float) -> tuple[float, float] | None:
        """Of a point in the file's own coordinates. None if the map is of no real place."""
        if not self.projection:
            return None
        cos, sin = math.cos(self.turn_rad), math.sin(self.turn_rad)
        place_deg = _unprojected(
            self.projection,
            x_m * cos - y_m * sin + self.offset_m[0],
            x_m * sin + y_m * cos + self.offset_m[1],
        )
        if not is_on_globe(*place_deg):
            raise GeoReferenceError("puts the route off the globe, or near a pole")
        return place_deg if max(map(abs, place_deg)) > _NOWHERE_DEG else None


def read_georeference(root: Element) -> GeoReference:
    projection = _GRID_FILES.sub("", root.findtext("header/geoReference", "")).strip()
    if "+lat_0" in projection and "+proj" not in projection:  # as in CARLA's towns
        projection = f"+proj=tmerc {projection}"
    offset = next((element.attrib for element in root.iterfind("header/offset")), {})
    x_m, y_m, turn_rad = (float(offset.get(key, 0)) for key in ("x", "y", "hdg"))
    return GeoReference(projection, (x_m, y_m), turn_rad)


def _unprojected(projection: str, east_m: float, north_m: float) -> tuple[float, float]:
    try:
        import pyproj
    except ImportError:
        raise GeoReferenceError("needs pyproj, a part of the extra platoonlab[carla]") from None
    try:
        unproject = pyproj.Proj(projection, preserve_units=False)
        if not unproject.crs.is_projected:
            raise GeoReferenceError("is no map projection")
        if unproject.crs.utm_zone and east_m < _LEAST_UTM_EASTING_M:
            raise GeoReferenceError("is UTM, but its coordinates are local ones without an offset")
        longitude_deg, latitude_deg = unproject(east_m, north_m, inverse=True)
    except pyproj.exceptions.ProjError:
        raise GeoReferenceError("is not a projection that PROJ knows") from None
    return latitude_deg, longitude_deg
