"""The scenario's `route` section."""

from pydantic import Field

from v2x.inputs.settings import Settings

ROUTE_SOURCES = ("ring_m",)
"""A route has one source. Overriding one of these keys clears the others."""

DEFAULT_RING_M = 800.0


class RouteSettings(Settings):
    ring_m: float | None = Field(None, ge=100, le=100_000, description="Length of a ring; 800 by default.")
