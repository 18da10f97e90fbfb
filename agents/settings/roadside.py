"""The scenario's `roadside:` keys."""

from pydantic import Field

from platoonbase.inputs.settings import Settings


class RoadsideSettings(Settings):
    neighbours: int = Field(
        0,
        ge=0,
        le=8,
        description="A unit also sends SPaT and MAP of this many signals before and after its own.",
    )
    relay: bool = Field(False, description="Units listen, and pass on where each car was last heard.")
    backhaul_ms: float | None = Field(
        None,
        ge=0,
        le=60_000,
        description="If given, what one unit hears reaches all others by wire after this long.",
    )
