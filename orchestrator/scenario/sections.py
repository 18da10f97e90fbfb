"""The scenario's `fleet:` keys."""

from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any, Literal, Self, TypeVar

from pydantic import (
    BaseModel,
    Field,
    GetPydanticSchema,
    SerializationInfo,
    ValidationError,
    create_model,
    field_serializer,
    field_validator,
    model_validator,
)

from agents.physics import CarSettings, FuelModel, Idm
from agents.settings import (
    WITH_SIGNALS,
    AdviceSettings,
    CaccSettings,
    FollowerSettings,
    KnownFleet,
    MpcSettings,
    RobustSettings,
    SensorSettings,
)
from agents.strategy_table import DEFAULT_STRATEGY, StrategyName
from orchestrator.world_table import DEFAULT_WORLD, WORLDS, WorldName
from platoonbase.plugins.settings import PluginSettings
from platoonbase.settings import AnyCase, Needs, Probability, Settings
from v2x.messages import Colour

# JOINED orchestrator/scenario/sections.py: How one car differs from the rest of its fleet.


Model = TypeVar("Model", bound=BaseModel)

LOAD_KEYS = tuple(
    f"car.{name}"
    for name in ("mass_kg", "drag_coefficient", "frontal_area_m2", "rolling_coefficient", "air_density_kgpm3")
)
"""What the work at the wheels depends on. A model that was fitted to one car reads none of them."""


def _without_rules_between_keys(section: type[BaseModel]) -> type[BaseModel]:
    waived: dict[str, Any] = {
        name: model_validator(mode="after")(lambda self: self)
        for name, rule in section.__pydantic_decorators__.model_validators.items()
        if rule.info.mode == "after"
    }
    return create_model(section.__name__, __base__=section, __validators__=waived) if waived else section


_PART = GetPydanticSchema(lambda section, build: build.generate_schema(_without_rules_between_keys(section)))
"""Part of a section. Rules between its keys can only be judged beside the fleet's values, in `changed`."""


class CarChanges(Settings):
    """Only the keys that were given mean anything. `Scenario.of_car` has a car's settings in full."""

    strategy: Annotated[StrategyName, AnyCase] = DEFAULT_STRATEGY
    custom: PluginSettings = PluginSettings()
    car: Annotated[CarSettings, _PART] = CarSettings()
    sensors: Annotated[SensorSettings, _PART] = SensorSettings()
    fuel: Annotated[FuelModel, _PART] = FuelModel()
    driver: Annotated[Idm, _PART] = Idm()
    mpc: Annotated[MpcSettings, _PART] = MpcSettings()
    cacc: Annotated[CaccSettings, _PART] = CaccSettings()
    advice: Annotated[AdviceSettings, _PART] = AdviceSettings()
    follower: Annotated[FollowerSettings, _PART] = FollowerSettings()
    robust: Annotated[RobustSettings, _PART] = RobustSettings()


def changed(settings: Model, changes: BaseModel, key: str) -> Model:
    """Raises ValueError, naming the section under `key`, if the keys do not go together."""
    if isinstance(settings, PluginSettings) and isinstance(changes, PluginSettings):
        values = _still_fitting(settings, changes)
    else:
        values = dict(settings)
    for name in sorted(changes.model_fields_set):
        value = getattr(changes, name)
        if isinstance(value, BaseModel):
            value = changed(values[name], value, f"{key}.{name}")
        elif isinstance(value, dict):
            value = values.get(name, {}) | value
        values[name] = value
    try:
        return type(settings).model_validate(values)
    except ValidationError as failure:
        problem = failure.errors()[0]["msg"].removeprefix("Value error, ")
        raise ValueError(f"{key}, with the fleet's values for its other keys: {problem}") from None


def differences(own: BaseModel, shared: BaseModel) -> dict[str, Any]:
    """Of the keys that a car may have for itself. Ready for JSON, and the same from a run's saved copy."""
    mine, usual = (
        dict(leaf for key in CarChanges.model_fields for leaf in _leaves(key, getattr(settings, key)))
        for settings in (own, shared)
    )
    return {key: value for key, value in mine.items() if value != usual.get(key)}


def _leaves(key: str, value: Any) -> Iterator[tuple[str, Any]]:
    if isinstance(value, PluginSettings):
        value = {name: item for name, item in value if name != "imports"}  # saving moves and renames it
    if isinstance(value, BaseModel | dict):
        for name, item in dict(value).items():
            yield from _leaves(f"{key}.{name}", item)
    elif isinstance(value, Path):
        yield key, value.name
    else:
        yield key, list(value) if isinstance(value, tuple) else value


def _still_fitting(shared: PluginSettings, own: PluginSettings) -> dict[str, Any]:
    """Arguments belong to a class, and a class to its source."""
    if own.file or own.module:
        return {}
    if own.class_name not in (None, shared.class_name):
        return {name: value for name, value in shared if not isinstance(value, dict)}
    return dict(shared)


# JOINED orchestrator/scenario/sections.py: The scenario's `nodes` section.


class NodeSettings(Settings):
    on_failure: Annotated[Literal["fail", "continue"], AnyCase] = Field(
        "fail",
        description="When a node dies or hangs: end the run, or go on with that car braking and silent.",
    )
    deadline_s: float = Field(
        10.0, ge=1, le=3600, description="Real time after which a node that does not answer counts as hung."
    )


# JOINED orchestrator/scenario/sections.py: The scenario's `route` section.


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


# JOINED orchestrator/scenario/sections.py: The scenario's `signals`.


LONGEST_RECORDING_DAYS = 31
"""Of signals or of speed. A longer one has a broken time stamp, or its times are in another unit."""


class RecordingSettings(Settings):
    file: Path = Field(description="A capture or a file of hex, as `platoonlab decode` reads them.")
    intersection: int | None = Field(
        None, ge=0, le=65_535, description="The intersection's id; needed if the file has several."
    )
    region: int | None = Field(None, ge=0, le=65_535, description="Needed if several regions use that id.")
    signal_group: int | None = Field(
        None, ge=0, le=255, description="The signal group; needed if the intersection has several."
    )
    from_s: float = Field(
        0.0, ge=0, le=1e7, description="The run starts this long after that group's first message."
    )


class SignalSettings(Settings):
    at_m: float = Field(ge=0, description="The stop line, along the route.")
    green_s: float = Field(10.0, ge=1, le=900, description="Length of green; the least, if actuated.")
    amber_s: float = Field(3.0, ge=0, le=30, description="Length of amber.")
    red_s: float = Field(17.0, ge=0, le=900, description="Length of red; the least, if actuated.")
    first_green_s: float = Field(
        0.0, ge=-3600, le=86_400, description="Red until then. A negative time starts within the cycle."
    )
    max_green_s: float | None = Field(
        None, le=900, description="Actuated: green lasts up to this while a car is on the detector."
    )
    max_red_s: float | None = Field(
        None, le=900, description="Actuated: cross traffic holds each red for a seeded time up to this."
    )
    detector_m: float = Field(30.0, gt=0, le=500, description="Reach of the detector before the stop line.")
    late_green_s: float = Field(
        0.0, ge=0, le=900, description="A malfunction: each green shows this much later than SPaT says."
    )
    recording: RecordingSettings | None = Field(
        None, description="Replay recorded colours and SPaT, in place of every key above but `at_m`."
    )

    @model_validator(mode="after")
    def _longest_is_not_shorter(self) -> Self:
        for colour in (Colour.GREEN, Colour.RED):
            least_s, most_s = self.span_s(colour)
            if most_s < least_s:
                raise ValueError(f"max_{colour}_s is below {colour}_s; raise it to {least_s:g} or more")
        return self

    def span_s(self, colour: Colour) -> tuple[float, float]:
        """The least and the most that a phase lasts."""
        least_s, most_s = {
            Colour.GREEN: (self.green_s, self.max_green_s),
            Colour.AMBER: (self.amber_s, None),
            Colour.RED: (self.red_s, self.max_red_s),
        }[colour]
        return least_s, least_s if most_s is None else most_s


# JOINED orchestrator/scenario/sections.py: The scenario's `world` section.


CURRENT_TOWN = "current"


_CARLA = Needs.one_of("world.kind", "carla")
_SUMO = Needs.one_of("world.kind", "sumo")
_CARLA_OR_SUMO = Needs.one_of("world.kind", "carla", "sumo")
_WAYPOINTS = Needs("route.waypoints", "route.waypoints")
_TRAFFIC = Needs("world.has_traffic", "world.traffic_vph or world.config")
_GENERATED = Needs("world.config", "a generated network (no world.config)", lambda config: config is None)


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
    lanes: Annotated[int, _SUMO, _GENERATED] = Field(
        1, ge=1, le=6, description="The number of lanes. All lead in one direction."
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

    @property
    def has_traffic(self) -> bool:
        """Whether the run has other road users than the fleet."""
        is_asked = self.config or self.traffic_vph or self.cross_traffic_vph
        return WORLDS[self.kind].has_strangers and bool(is_asked)


# JOINED orchestrator/scenario/sections.py:


_EXAMPLE = "{2: {car: {mass_kg: 9000}}}"


class FleetSettings(KnownFleet):
    spacing_m: float = Field(11.3, gt=0, le=1000, description="Front bumper to front bumper, at the start.")
    start_speed_kmh: float = Field(0.0, ge=0, le=200, description="Every car's speed at time zero.")
    humans: tuple[int, ...] = Field((), description="Numbers of the cars with a human driver and no radio.")
    platoon_gap_m: float = Field(
        0.0, ge=0, le=900, description="More room after every `platoon_size` cars at the start."
    )
    cars: dict[int, CarChanges] = Field(
        {},
        description=f"By a car's number, the keys in which it differs, such as `{_EXAMPLE}`. "
        f"It may have its own {', '.join(f'`{key}`' for key in CarChanges.model_fields)}.",
    )

    def car_ahead(self, vehicle: int, closed_route: bool) -> int | None:
        """Nobody overtakes, and on a ring the last car is ahead of the first."""
        return (vehicle - 1) % self.size if vehicle > 0 or (closed_route and self.size > 1) else None

    def key_for(self, vehicle: int | None, key: str) -> str:
        """The key that a message must name: the car's own if it has one, and else the fleet's."""
        section: Any = None if vehicle is None else self.cars.get(vehicle)
        for name in key.split("."):
            if section is None or name not in section.model_fields_set:
                return key
            section = getattr(section, name)
        return f"fleet.cars.{vehicle}.{key}"

    def known_to_cars(self) -> KnownFleet:
        return KnownFleet.model_construct(**{key: getattr(self, key) for key in KnownFleet.model_fields})

    @field_validator("cars", mode="before")
    @classmethod
    def _by_number(cls, cars: Any) -> Any:
        if not isinstance(cars, dict):
            raise ValueError(f"list the cars by their numbers, such as {_EXAMPLE}")
        numbered: dict[int, Any] = {}
        for name, changes in cars.items():
            if not (text := str(name).strip()).isdecimal() or len(text) > 9:
                raise ValueError(f"{text[:60]!r} is not a car's number. Count from 0, as in {_EXAMPLE}")
            if int(text) in numbered:
                raise ValueError(f"car {int(text)} is given twice; keep one")
            numbered[int(text)] = changes
        return {number: numbered[number] for number in sorted(numbered) if numbered[number] is not None}

    @field_serializer("cars")
    def _only_given_keys(self, cars: dict[int, CarChanges], info: SerializationInfo) -> dict[int, Any]:
        """A default that was written out would cut the car off from the fleet's value of that key."""
        return {number: own.model_dump(mode=info.mode, exclude_unset=True) for number, own in cars.items()}
