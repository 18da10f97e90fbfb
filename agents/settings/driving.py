"""The scenario keys that concern driving, and what a node is told at start-up."""

from typing import Annotated, Literal

from pydantic import Field

from agents.physics.car import CarSettings
from agents.physics.fuel import FuelModel
from agents.physics.idm import Idm
from agents.physics.route import RouteShape
from agents.settings.follower import FollowerSettings
from agents.settings.mpc import MpcSettings
from agents.settings.paper import AdviceSettings, CaccSettings
from agents.settings.robust import RobustSettings
from agents.settings.script import Script
from platoonbase.inputs.settings import AnyCase, Settings
from platoonbase.plugins.settings import PluginSettings
from v2x.messages import FIRST_RSU_STATION
from v2x.reference import Reference
from v2x.settings import MessageSettings

Strategy = Literal["baseline", "paper", "robust", "custom"]
OUR_STRATEGIES = ("baseline", "paper", "robust")


class FleetSettings(Settings):
    size: int = Field(8, ge=1, le=FIRST_RSU_STATION, description="Number of cars.")
    spacing_m: float = Field(11.3, gt=0, le=1000, description="Front bumper to front bumper, at the start.")
    radar: bool = Field(True, description="Whether equipped cars have radar.")
    start_speed_kmh: float = Field(0.0, ge=0, le=200, description="Every car's speed at time zero.")
    humans: tuple[int, ...] = Field((), description="Numbers of the cars with a human driver and no radio.")
    platoon_size: int = Field(16, ge=1, le=64, description="Most cars in one platoon.")
    platoon_gap_m: float = Field(
        0.0, ge=0, le=900, description="More room after every `platoon_size` cars at the start."
    )

    def start_m(self, vehicle: int) -> float:
        """Where a car's front bumper is lined up."""
        return 0.0 - vehicle * self.spacing_m - vehicle // self.platoon_size * self.platoon_gap_m

    def car_ahead(self, vehicle: int, closed_route: bool) -> int | None:
        """Nobody overtakes, and on a ring the last car is ahead of the first."""
        return (vehicle - 1) % self.size if vehicle > 0 or (closed_route and self.size > 1) else None

    def first_platoon(self, vehicle: int) -> tuple[int, ...]:
        """The equipped cars lined up with this one, unbroken by a human driver."""
        block_start = vehicle - vehicle % self.platoon_size
        block_end = min(block_start + self.platoon_size, self.size)
        first = max([block_start, *(human + 1 for human in self.humans if human < vehicle)])
        end = min([block_end, *(human for human in self.humans if human > vehicle)])
        return tuple(range(first, end))


class SensorSettings(Settings):
    radar_range_m: float = Field(150.0, ge=10, le=1000, description="How far the radar sees along the lane.")
    radar_gap_noise_m: float = Field(0.1, ge=0, le=5, description="Standard deviation of the measured gap.")
    radar_speed_noise_mps: float = Field(0.05, ge=0, le=5, description="Likewise, of the closing speed.")
    camera_range_m: float = Field(100.0, ge=10, le=1000, description="From where a signal's colour is seen.")


class DrivingSettings(Settings):
    """The top-level scenario keys that a vehicle may know. The scenario extends this model."""

    seed: int = Field(1, ge=0, lt=2**63, description="Every random stream derives from it.")
    strategy: Annotated[Strategy, AnyCase] = Field("robust", description="How equipped cars drive.")
    custom: PluginSettings = PluginSettings()
    step_s: float = Field(0.1, ge=0.01, le=0.1, description="Length of a tick.")
    speed_limit_kmh: float = Field(50.0, ge=10, le=200, description="Speed limit.")
    fleet: FleetSettings = FleetSettings()
    car: CarSettings = CarSettings()
    sensors: SensorSettings = SensorSettings()
    fuel: FuelModel = FuelModel()
    reference: Reference = Reference()
    messages: MessageSettings = MessageSettings()
    driver: Idm = Idm()
    mpc: MpcSettings = MpcSettings()
    cacc: CaccSettings = CaccSettings()
    advice: AdviceSettings = AdviceSettings()
    follower: FollowerSettings = FollowerSettings()
    script: Script = Field((), description="Steps that take vehicle 0's pedals from its strategy.")
    robust: RobustSettings = RobustSettings()

    @property
    def speed_limit_mps(self) -> float:
        return self.speed_limit_kmh / 3.6

    def is_human(self, vehicle: int) -> bool:
        return self.strategy == "baseline" or vehicle in self.fleet.humans


class VehicleSetup(Settings):
    """No other car's state and no signal plan: those come over the radio or not at all."""

    vehicle: int
    route: RouteShape
    settings: DrivingSettings
    start_m: float = 0.0
    """The car's own odometer at time zero."""
    restart_m: float | None = None
    """The car's own odometer, if its process is started in the middle of a run. The car is then at rest."""


class RoadsideSetup(Settings):
    signal: int
    approach_m: tuple[tuple[float, float], ...]
    """The lane's centre line, from the stop line upstream."""
    reference: Reference
    messages: MessageSettings = MessageSettings()
