"""Where and when a run takes place, which turns its seconds and metres into the standards' units."""

from datetime import UTC, datetime

from pydantic import Field

from v2x.inputs.settings import Settings


class Reference(Settings):
    start_time: datetime = Field(
        datetime(2025, 6, 2, 12, tzinfo=UTC), description="Time zero of the run; UTC unless it names a zone."
    )
    latitude_deg: float = Field(49.0, ge=-85, le=85, description="Latitude of x = 0, y = 0.")
    longitude_deg: float = Field(8.4, ge=-179, le=179, description="Longitude of x = 0, y = 0.")
