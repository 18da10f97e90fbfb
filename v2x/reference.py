"""Where and when a run takes place, which turns its seconds and metres into the standards' units."""

from datetime import UTC, datetime

from pydantic import Field, field_validator

from v2x.inputs.settings import Settings

# ITS time begins in 2004, and a capture's 32-bit clock ends in 2106.
_FIRST_YEAR, _LAST_YEAR = 2004, 2099


class Reference(Settings):
    start_time: datetime = Field(
        datetime(2025, 6, 2, 12, tzinfo=UTC), description="Time zero of the run; UTC unless it names a zone."
    )
    latitude_deg: float = Field(49.0, ge=-85, le=85, description="Latitude of x = 0, y = 0.")
    longitude_deg: float = Field(8.4, ge=-179, le=179, description="Longitude of x = 0, y = 0.")

    @field_validator("start_time")
    @classmethod
    def _in_utc(cls, time: datetime) -> datetime:
        if not _FIRST_YEAR <= time.year <= _LAST_YEAR:
            raise ValueError(f"give a time from {_FIRST_YEAR} to {_LAST_YEAR}, like 2025-06-02T12:00:00Z")
        return time.astimezone(UTC) if time.tzinfo else time.replace(tzinfo=UTC)
