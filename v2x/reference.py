"""Where and when a run takes place, which turns its seconds and metres into the standards' units."""

from datetime import UTC, datetime
from typing import Self

from pydantic import Field, field_validator

from platoonbase.settings import PartlyDerived

# ITS time begins in 2004, and a capture's 32-bit clock ends in 2106.
_FIRST_YEAR, _LAST_YEAR = 2004, 2099
FURTHEST_LATITUDE_DEG = 85


class Reference(PartlyDerived):
    derived_keys = ("latitude_deg", "longitude_deg")

    start_time: datetime = Field(
        datetime(2025, 6, 2, 12, tzinfo=UTC), description="Time zero of the run; UTC unless it names a zone."
    )
    latitude_deg: float = Field(
        49.0,
        ge=-FURTHEST_LATITUDE_DEG,
        le=FURTHEST_LATITUDE_DEG,
        description="Latitude of x = 0, y = 0. If not given, a route file that knows its place sets it.",
    )
    longitude_deg: float = Field(8.4, ge=-180, le=180, description="Longitude of x = 0, y = 0; likewise.")

    @property
    def is_placed(self) -> bool:
        return any(map(self.is_given, self.derived_keys))

    def placed(self, latitude_deg: float, longitude_deg: float) -> Self:
        return self.model_copy(update={"latitude_deg": latitude_deg, "longitude_deg": longitude_deg})

    @field_validator("start_time")
    @classmethod
    def _in_utc(cls, time: datetime) -> datetime:
        if not _FIRST_YEAR <= time.year <= _LAST_YEAR:
            raise ValueError(f"give a time from {_FIRST_YEAR} to {_LAST_YEAR}, like 2025-06-02T12:00:00Z")
        return time.astimezone(UTC) if time.tzinfo else time.replace(tzinfo=UTC)
