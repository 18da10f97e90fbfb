"""The scenario keys that concern driving, and what a node is told at start-up."""

from typing import Annotated, Literal

from pydantic import Field

from agents.physics.car import CarSettings
from agents.physics.fuel import FuelModel
from agents.physics.idm import Idm
from agents.physics.route_shape import RouteShape
from agents.settings.follower import FollowerSettings
from agents.settings.mpc import MpcSettings
from agents.settings.paper import AdviceSettings, CaccSettings
from agents.settings.robust import RobustSettings
from agents.settings.script import Script, SpeedTrace
from agents.settings.sensors import EXACT, SensorSettings, Tolerances
from platoonbase.inputs.settings import AnyCase, Settings
from platoonbase.plugins.settings import PluginSettings
from v2x.custom_types import CustomType
from v2x.messages import FIRST_RSU_STATION
from v2x.reference import Reference
from v2x.settings import MessageSettings

StrategyName = Literal["baseline", "paper", "robust", "custom"]
OUR_STRATEGIES = ("baseline", "paper", "robust")


class KnownFleet(Settings):
    """The `fleet:` keys that a car is told. They say nothing of who drives where."""

    size: int = Field(8, ge=1, le=FIRST_RSU_STATION, description="Number of cars.")
    radar: bool = Field(True, description="Whether equipped cars have radar.")
    platoon_size: int = Field(16, ge=1, le=64, description="Most cars in one platoon.")


class DrivingSettings(Settings):
    """The top-level scenario keys that a vehicle may know. The scenario extends this model."""

    seed: int = Field(1, ge=0, lt=2**63, description="Every random stream derives from it.")
    strategy: Annotated[StrategyName, AnyCase] = Field("robust", description="How equipped cars drive.")
    custom: PluginSettings = PluginSettings()
    step_s: float = Field(0.1, ge=0.01, le=0.1, description="Length of a tick.")
    speed_limit_kmh: float = Field(50.0, ge=10, le=200, description="Speed limit.")
    fleet: KnownFleet = KnownFleet()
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


class VehicleSetup(Settings):
    """Nothing of who else drives, and no signal plan: those come over the radio or not at all."""

    vehicle: int
    route: RouteShape
    settings: DrivingSettings
    custom_types: tuple[CustomType, ...] = ()
    start_m: float = 0.0
    """The car's own odometer at time zero."""
    grid_m: tuple[float, ...] | None = None
    """For a car without radar: where the next two places of the starting grid end, on its odometer."""
    restart_m: float | None = None
    """The car's own odometer, if its process is started in the middle of a run. The car is then at rest."""
    traces: dict[int, SpeedTrace] = Field(default_factory=dict)
    """By the number of the script's step that drives each."""
    clock_offset_ms: int = 0
    """How far ahead the clock runs by which its radio stamps and reads frames. No strategy is told."""
    tolerances: Tolerances = EXACT


class RelaySetup(Settings):
    """What a roadside unit needs to tell a true PCM from a damaged one."""

    route: RouteShape
    fleet_size: int
    tolerances: Tolerances = EXACT


class RoadsideSetup(Settings):
    signal: int
    approach_m: tuple[tuple[float, float], ...]
    """The lane's centre line, from the stop line upstream."""
    reference: Reference
    messages: MessageSettings = MessageSettings()
    neighbours: tuple[int, ...] = ()
    """The other signals whose controllers it is wired to."""
    neighbour_approaches_m: tuple[tuple[tuple[float, float], ...], ...] = ()
    relay: RelaySetup | None = None
