"""The scenario's sections `route`, `signals`, `world`, `outside`, `scoring` and `nodes`."""

import re
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from agents.settings import WITH_SIGNALS
from orchestrator.scenario.keys import holds_own_names
from orchestrator.world_table import DEFAULT_WORLD, WORLDS, WorldName
from platoonbase.plugins.settings import FunctionSettings
from platoonbase.settings import AnyCase, Needs, Probability, Settings
from v2x.messages import Colour

ROUTE_SOURCES = ("ring_m", "waypoints", "opendrive", "edges")
"""A route has one source. Overriding one of these keys clears the others."""

DEFAULT_RING_M = 800.0
SHORTEST_ROUTE_M = 20.0
LONGEST_ROUTE_M = 100_000
MOST_EDGES = 5000

_ONLY_WITH = {"handedness": "waypoints", "closed": "waypoints", "roads": "opendrive"}

LONGEST_RECORDING_DAYS = 31
"""For recordings of signals or of speed. A longer one has a broken time stamp, or another unit of time."""

CURRENT_TOWN = "current"

_CARLA = Needs.one_of("world.kind", "carla")
_SUMO = Needs.one_of("world.kind", "sumo")
_CARLA_OR_SUMO = Needs.one_of("world.kind", "carla", "sumo")
_WAYPOINTS = Needs("route.waypoints", "route.waypoints")
_TRAFFIC = Needs("world.has_traffic", "world.traffic_vph or world.config")
_GENERATED = Needs("world.config", "a generated network (no world.config)", lambda config: config is None)


class RouteSettings(Settings):
    ring_m: float | None = Field(
        None,
        ge=100,
        le=LONGEST_ROUTE_M,
        description="The length of a ring. The default route is a ring of 800 m.",
    )
    waypoints: Path | None = Field(
        None, description="A CSV file of x and y in metres or of lat and lon, or a GPX file."
    )
    opendrive: Path | None = Field(None, description="An OpenDRIVE file. Needs the `carla` extra.")
    edges: tuple[str, ...] | None = Field(
        None,
        min_length=1,
        max_length=MOST_EDGES,
        description="The edges of `world.config` to drive, in order: a list, or names with spaces between. "
        "Where one does not lead to the next, SUMO finds the way, so the first and the last are enough.",
    )
    handedness: Annotated[Literal["right", "left"] | None, AnyCase] = Field(
        None,
        description="Whether the waypoints' x and y are right-handed or left-handed. By default `right`, "
        "or `left`, as in CARLA, if `world.town` is set.",
    )
    closed: bool | None = Field(
        None, description="Whether the waypoints form a closed lap. By default this is found from the points."
    )
    roads: tuple[int, ...] = Field(
        (),
        max_length=5000,
        description="The OpenDRIVE roads to drive, in order. By default the route goes straight on.",
    )
    lane: int | None = Field(
        None,
        ge=-50,
        le=50,
        description="The lane to start in. In OpenDRIVE it is a lane id, by default the innermost on the "
        "right. Otherwise it counts from 0 on the right, and the default is the first that needs the fewest "
        "changes.",
    )
    start_m: float = Field(
        0.0,
        ge=0,
        le=LONGEST_ROUTE_M,
        description="Where vehicle 0 starts, measured along the route's line. That place is s = 0.",
    )

    @field_validator("edges", mode="before")
    @classmethod
    def _as_names(cls, edges: object) -> object:
        """Accept one text or a list, and turn back into text the names that YAML read as numbers."""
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


class RecordingSettings(Settings):
    file: Path = Field(description="A capture, or a file of messages in hex, as `platoonlab decode` reads.")
    intersection: int | None = Field(
        None, ge=0, le=65_535, description="The intersection's id. Needed if the file has several."
    )
    region: int | None = Field(
        None,
        ge=0,
        le=65_535,
        description="The region's id. Needed if several regions have that intersection id.",
    )
    signal_group: int | None = Field(
        None, ge=0, le=255, description="The signal group. Needed if the intersection has several."
    )
    from_s: float = Field(
        0.0, ge=0, le=1e7, description="The run starts this long after that group's first message."
    )


class SignalSettings(Settings):
    at_m: float = Field(ge=0, description="The position of the stop line along the route.")
    green_s: float = Field(
        10.0, ge=1, le=900, description="The duration of green. For an actuated signal, the shortest."
    )
    amber_s: float = Field(3.0, ge=0, le=30, description="The duration of amber.")
    red_s: float = Field(
        17.0, ge=0, le=900, description="The duration of red. For an actuated signal, the shortest."
    )
    first_green_s: float = Field(
        0.0,
        ge=-3600,
        le=86_400,
        description="When the first green begins. The signal is red until then. "
        "With a negative time, the run starts in the middle of a cycle.",
    )
    max_green_s: float | None = Field(
        None,
        le=900,
        description="Makes green actuated: it lasts up to this long while a car is on the detector.",
    )
    max_red_s: float | None = Field(
        None,
        le=900,
        description="Makes red actuated: each lasts a random time up to this, as if for cross traffic.",
    )
    detector_m: float = Field(
        30.0, gt=0, le=500, description="How far the detector reaches before the stop line."
    )
    late_green_s: float = Field(
        0.0, ge=0, le=900, description="A malfunction: each green shows this much later than SPaT says."
    )
    recording: RecordingSettings | None = Field(
        None,
        description="Replay recorded colours and SPaT, in place of the signal's other keys except `at_m`.",
    )

    @model_validator(mode="after")
    def _longest_is_not_shorter(self) -> Self:
        for colour in (Colour.GREEN, Colour.RED):
            least_s, most_s = self.span_s(colour)
            if most_s < least_s:
                raise ValueError(f"max_{colour}_s is below {colour}_s; raise it to {least_s:g} or more")
        return self

    def span_s(self, colour: Colour) -> tuple[float, float]:
        """Return the shortest and the longest duration of a colour."""
        least_s, most_s = {
            Colour.GREEN: (self.green_s, self.max_green_s),
            Colour.AMBER: (self.amber_s, None),
            Colour.RED: (self.red_s, self.max_red_s),
        }[colour]
        return least_s, least_s if most_s is None else most_s


class WorldSettings(Settings):
    kind: Annotated[WorldName, AnyCase] = Field(
        DEFAULT_WORLD, description="The simulator that moves the cars."
    )
    host: Annotated[str, _CARLA] = Field(
        "127.0.0.1", min_length=1, max_length=253, description="The address of the CARLA server."
    )
    port: Annotated[int, _CARLA] = Field(2000, ge=1, le=65535, description="The server's RPC port.")
    # In any world, a town also sets the default of route.handedness.
    town: Annotated[str | None, _CARLA | _WAYPOINTS] = Field(
        None,
        min_length=1,
        max_length=200,
        description="The map to load, or `current` to keep the loaded one. By default a road is generated.",
    )
    blueprint: Annotated[str | None, _CARLA] = Field(
        None, max_length=200, description="The blueprint of all cars. By default a mid-size car."
    )
    settle_s: Annotated[float, _CARLA] = Field(
        3.0, ge=0.5, le=60, description="Simulated time for the cars to settle on the road before the run."
    )
    spectator: Annotated[bool, _CARLA] = Field(
        True, description="Whether the server's camera follows vehicle 0."
    )
    restore_map: Annotated[bool, _CARLA] = Field(
        True, description="Whether the server's earlier map is loaded again after the run."
    )
    connect_timeout_s: Annotated[float, _CARLA] = Field(
        5.0, ge=0.1, le=3600, description="How long to wait for the server to start."
    )
    timeout_s: Annotated[float, _CARLA] = Field(
        6.0, ge=0.1, le=3600, description="How long the server may take for a tick or a call."
    )
    load_timeout_s: Annotated[float, _CARLA_OR_SUMO] = Field(
        120.0,
        ge=0.1,
        le=3600,
        description="How long CARLA may take for its first tick, or to load a map, its road or the cars. "
        "How long SUMO may take to load, or for one step.",
    )
    config: Path | None = Field(
        None,
        description="A SUMO configuration (.sumocfg), in whose network the fleet drives `route.edges`. "
        "By default a network is generated for the scenario's route.",
    )
    demand_scale: Annotated[float, _SUMO, _TRAFFIC] = Field(
        1.0, ge=0, le=10, description="A factor on the amount of other traffic."
    )
    warm_up_s: Annotated[float, _SUMO, _TRAFFIC] = Field(
        120.0, ge=0, le=86_400, description="How long the other traffic drives before the fleet is lined up."
    )
    scored_s: Annotated[float, _SUMO, _TRAFFIC] = Field(
        300.0,
        gt=0,
        le=86_400,
        description="How long the other traffic is scored. It does not depend on when the fleet finishes.",
    )
    lanes: Annotated[int, _GENERATED] = Field(
        1, ge=1, le=6, description="The number of lanes. All lead in one direction. Not in CARLA."
    )
    traffic_vph: Annotated[float, _SUMO, _GENERATED] = Field(
        0.0, ge=0, le=10_000, description="Other cars per hour that enter the road at its start."
    )
    cross_traffic_vph: Annotated[float, _SUMO, _GENERATED, WITH_SIGNALS] = Field(
        0.0, ge=0, le=2000, description="Cars per hour from each side street, at every signal."
    )
    pushy_share: Annotated[Probability, _SUMO, _TRAFFIC, _GENERATED] = Field(
        0.2, description="The share of other drivers who change lanes often, and into small gaps."
    )
    equipped_share: Annotated[Probability, _SUMO, _TRAFFIC] = Field(
        0.0, description="The share of other cars that send CAMs and brake lights."
    )

    @property
    def has_traffic(self) -> bool:
        """Whether the run has other road users than the fleet."""
        is_asked = self.config or self.traffic_vph or self.cross_traffic_vph
        return WORLDS[self.kind].has_strangers and bool(is_asked)


class OutsideSettings(Settings):
    recording: Path | None = Field(
        None,
        description="What other stacks sent in a run with `--bridge`, to send again. Such a run sets it.",
    )


class MeasureLook(Settings):
    """How a measure is shown and averaged. None of this changes a run."""

    label: str | None = Field(
        None,
        min_length=1,
        max_length=100,
        description="Its words in tables and figures. By default its name.",
    )
    unit: str = Field("", max_length=20, description="Shown after the label. Values are never converted.")
    better: Annotated[Literal["lower", "higher"], AnyCase] | None = Field(
        None, description="`lower` or `higher`, if one of them is better."
    )
    safe_runs_only: bool = Field(
        False,
        description="Whether a study's mean leaves out unsafe and unfinished runs, as that of fuel does.",
    )


class MeasureSettings(MeasureLook, FunctionSettings):
    @property
    def look(self) -> dict[str, Any]:
        return self.model_dump(include=set(MeasureLook.model_fields))


class ScoringSettings(Settings):
    from_s: float = Field(
        0.0,
        ge=0,
        description="String gain, time gap and the followers' ages of data count from this time on, "
        "so that they leave out the settling at the start.",
    )
    measures: dict[str, MeasureSettings] = Field(
        {},
        max_length=32,
        description="Your own measures by name: functions of a run's trajectories and events.",
    )

    @field_validator("measures", mode="before")
    @classmethod
    def _named_as_keys(cls, measures: object) -> object:
        if not isinstance(measures, dict):
            return measures
        tidy = {str(name).strip().lower(): each for name, each in measures.items() if each is not None}
        for name in tidy:
            if not re.fullmatch(r"[a-z][a-z0-9_]{0,59}", name) or holds_own_names([name]):
                raise ValueError(
                    f"{name[:60]!r} cannot be a measure's name; write one like hard_braking_s, of up to 60 "
                    "letters, digits and _, and give other words as its `label`"
                )
        return tidy


class NodeSettings(Settings):
    on_failure: Annotated[Literal["fail", "continue"], AnyCase] = Field(
        "fail",
        description="What happens when a node dies or hangs. `fail` ends the run. With `continue` the run "
        "goes on, and that car brakes and sends nothing.",
    )
    deadline_s: float = Field(
        10.0, ge=1, le=3600, description="Real time after which a node that does not answer counts as hung."
    )
