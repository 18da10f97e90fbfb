"""The scenario's `route` section."""

from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import Field, field_validator, model_validator

from platoonbase.inputs.settings import AnyCase, Settings

ROUTE_SOURCES = ("ring_m", "waypoints", "opendrive", "edges")
"""A route has one source. Overriding one of these keys clears the others."""

DEFAULT_RING_M = 800.0
SHORTEST_ROUTE_M = 20.0
LONGEST_ROUTE_M = 100_000

_ONLY_WITH = {"handedness": "waypoints", "closed": "waypoints", "roads": "opendrive"}


class RouteSettings(Settings):
    ring_m: float | None = Field(
        None, ge=100, le=LONGEST_ROUTE_M, description="Length of a ring; 800 by default."
    )
    waypoints: Path | None = Field(
        None, description="A CSV file of x and y in metres or of lat and lon, or a GPX file."
    )
    opendrive: Path | None = Field(None, description="An OpenDRIVE file. Needs the `carla` extra.")
    edges: tuple[str, ...] | None = Field(
        None,
        min_length=1,
        max_length=5000,
        description="The edges of `world.config` to drive, in order: a list, or names with spaces between.",
    )
    handedness: Annotated[Literal["right", "left"] | None, AnyCase] = Field(
        None,
        description="Of x and y. By default `left`, as CARLA's, with a `world.town`, else `right`.",
    )
    closed: bool | None = Field(
        None, description="Whether the waypoints form a lap; by default found from them."
    )
    roads: tuple[int, ...] = Field(
        (), max_length=5000, description="OpenDRIVE roads to drive, in order; by default straight on."
    )
    lane: int | None = Field(
        None,
        ge=-50,
        le=50,
        description="OpenDRIVE: the first road's lane; by default the innermost on the right. "
        "SUMO: the first edge's, from 0 on the right; by default the first that goes through.",
    )
    start_m: float = Field(
        0.0, ge=0, le=LONGEST_ROUTE_M, description="How far along the line vehicle 0 starts, which is s = 0."
    )

    @field_validator("edges", mode="before")
    @classmethod
    def _as_names(cls, edges: object) -> object:
        """YAML reads many of SUMO's names as numbers."""
        if isinstance(edges, str | int):
            return str(edges).replace(",", " ").split()
        if isinstance(edges, list | tuple):
            return [str(edge).strip() if isinstance(edge, str | int | float) else edge for edge in edges]
        return edges

    @model_validator(mode="after")
    def _keys_fit_one_source(self) -> Self:
        given = [source for source in ROUTE_SOURCES if getattr(self, source) is not None]
        if len(given) > 1:
            raise ValueError(f"a route has one source, and this has {' and '.join(given)}; keep one")
        for key, source in _ONLY_WITH.items():
            if getattr(self, key) not in (None, ()) and source not in given:
                raise ValueError(f"{key} applies only to route.{source}; remove it")
        return self
