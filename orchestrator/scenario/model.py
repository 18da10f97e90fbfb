"""The scenario: all the settings of a run, made up of each package's sections."""

from typing import Annotated, Any, Self

from pydantic import Field, field_validator, model_validator

from agents.settings import WITH_RADIO, WITH_SIGNALS, DrivingSettings, RoadsideSettings
from agents.strategy_table import BASELINE
from netem.faults import Fault
from netem.settings import ChannelSettings
from orchestrator.scenario.fleet import FleetSettings, changed, differences
from orchestrator.scenario.sections import (
    NodeSettings,
    OutsideSettings,
    RouteSettings,
    ScoringSettings,
    SignalSettings,
    WorldSettings,
)
from orchestrator.world_table import WORLDS, WorldKind
from platoonbase.settings import PartlyDerived
from v2x.messages import MOST_SIGNALS

SCENARIO_FORMAT = 1
MOST_FAULTS = 5000
LONGEST_RUN_S = 86_400

_PAPER_SIGNALS = (
    SignalSettings(at_m=220, green_s=10, amber_s=3, red_s=17, first_green_s=20),
    SignalSettings(at_m=420, green_s=10, amber_s=3, red_s=7, first_green_s=0),
    SignalSettings(at_m=580, green_s=12, amber_s=3, red_s=17, first_green_s=20),
)


class Scenario(DrivingSettings, PartlyDerived):
    derived_keys = ("max_time_s",)

    format: int = Field(SCENARIO_FORMAT, description="The version of the scenario format.")
    name: str = Field(
        "scenario", max_length=200, description="The name in reports. By default the file's name."
    )
    description: str = Field("", max_length=2000, description="A text that reports show.")
    fleet: FleetSettings = FleetSettings()
    world: WorldSettings = WorldSettings()
    route: RouteSettings = RouteSettings()
    laps: int | None = Field(
        None,
        ge=1,
        le=1000,
        description="Laps that each car drives. By default 2 of a closed route, and 1 of an open one.",
    )
    max_time_s: float = Field(
        600.0,
        gt=0,
        le=LONGEST_RUN_S,
        description="The run ends as `timeout` at this time. If not given, it is raised to suit a long trip.",
    )
    signals: tuple[SignalSettings, ...] = Field(
        _PAPER_SIGNALS,
        max_length=MOST_SIGNALS,
        description="The traffic signals, each with a roadside unit. By default the paper's three.",
    )
    spat_horizon_s: Annotated[float, WITH_RADIO, WITH_SIGNALS] = Field(
        90.0,
        ge=0,
        le=1800,
        description="How far ahead SPaT lists phases, up to 16 of them. With 0 it has only the present one.",
    )
    roadside: Annotated[RoadsideSettings, WITH_RADIO, WITH_SIGNALS] = RoadsideSettings()
    channel: Annotated[ChannelSettings, WITH_RADIO] = ChannelSettings()
    faults: Annotated[tuple[Fault, ...], WITH_RADIO] = Field(
        (), max_length=MOST_FAULTS, description="Changes to the channel during the run."
    )
    outside: OutsideSettings = OutsideSettings()
    scoring: ScoringSettings = ScoringSettings()
    nodes: NodeSettings = NodeSettings()

    @property
    def world_kind(self) -> WorldKind:
        return WORLDS[self.world.kind]

    @property
    def generated_lane(self) -> int:
        """The fleet's lane on a road of `world.lanes`. With OpenDRIVE, `route.lane` is the map's."""
        return 0 if self.route.opendrive else self.route.lane or 0

    def of_car(self, vehicle: int) -> DrivingSettings:
        """Return the settings by which one car is built and driven."""
        values = {key: getattr(self, key) for key in DrivingSettings.model_fields}
        values["fleet"] = self.fleet.known_to_cars()
        own = DrivingSettings.model_construct(**values)
        if vehicle in self.fleet.cars:
            own = changed(own, self.fleet.cars[vehicle], f"fleet.cars.{vehicle}")
        return own.model_copy(update={"strategy": BASELINE}) if self.is_human(vehicle) else own

    def is_human(self, vehicle: int) -> bool:
        own = self.fleet.cars.get(vehicle)
        is_own_choice = own is not None and own.strategy == BASELINE
        return is_own_choice or self.strategy == BASELINE or vehicle in self.fleet.humans

    def kinds_of_car(self) -> dict[int | None, DrivingSettings]:
        """Return the settings of each car that has keys of its own, and under None of the rest."""
        numbers = [vehicle for vehicle in self.fleet.cars if vehicle < self.fleet.size]
        kinds: dict[int | None, DrivingSettings] = {None: self} if len(numbers) < self.fleet.size else {}
        return kinds | {vehicle: self.of_car(vehicle) for vehicle in numbers}

    def differences(self, vehicle: int) -> dict[str, Any]:
        """Return a car's values that differ from the fleet's. A human driver does not count."""
        found = differences(self.of_car(vehicle), self) if vehicle in self.fleet.cars else {}
        return {key: value for key, value in found.items() if (key, value) != ("strategy", BASELINE)}

    def car_length_m(self, vehicle: int) -> float:
        """Return a car's length. Unlike `of_car`, it is fast enough for every tick."""
        own = self.fleet.cars.get(vehicle)
        return own.car.length_m if own and "length_m" in own.car.model_fields_set else self.car.length_m

    def set_speeds_mps(self) -> dict[str, float]:
        """Return, by key, the speeds that ignore the limit: at the start, and in the script."""
        scripted_kmh = {
            f"script.{number}.speed_kmh": step.speed_kmh + step.sine_kmh
            for number, step in enumerate(self.script)
            if step.speed_kmh
        }
        speeds_kmh = {"fleet.start_speed_kmh": self.fleet.start_speed_kmh, **scripted_kmh}
        return {key: speed_kmh / 3.6 for key, speed_kmh in speeds_kmh.items()}

    @property
    def start_spacing_m(self) -> float:
        if (spacing_m := self.fleet.spacing_m) != "own":
            return spacing_m
        return self.car.length_m + self.steady_gap_m(self.fleet.start_speed_kmh / 3.6)

    def start_m(self, vehicle: int) -> float:
        """Return where a car's front bumper is lined up. A longer car moves those behind it back."""
        fleet = self.fleet
        usual_m = vehicle * self.start_spacing_m
        between_platoons_m = vehicle // fleet.platoon_size * fleet.platoon_gap_m
        longer_m = sum(
            self.car_length_m(ahead) - self.car.length_m for ahead in fleet.cars if ahead < vehicle
        )
        return 0.0 - usual_m - between_platoons_m - longer_m

    @model_validator(mode="after")
    def _each_car_holds_together(self) -> Self:
        for vehicle in self.fleet.cars:
            self.of_car(vehicle)
        return self

    @model_validator(mode="after")
    def _lane_has_a_road(self) -> Self:
        route = self.route
        if route.lane is not None and not (route.opendrive or route.edges or self.world_kind.has_lanes):
            raise ValueError(f"in {self.world.kind}, route.lane applies only to route.opendrive; remove it")
        return self

    @field_validator("format")
    @classmethod
    def _known_format(cls, number: int) -> int:
        if number != SCENARIO_FORMAT:
            raise ValueError(
                f"this platoonlab reads format {SCENARIO_FORMAT}; upgrade it to read a later one"
            )
        return number

    @field_validator("name", "description", mode="before")
    @classmethod
    def _number_as_text(cls, value: object) -> object:
        return str(value) if isinstance(value, int | float) else value
