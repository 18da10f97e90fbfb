"""What a strategy is built from. Ours and the user's get the same."""

from dataclasses import dataclass
from functools import cached_property

from agents.control import RoadLimit
from agents.receiver import Receiver
from agents.route import Route
from agents.settings import EXACT, DrivingSettings, Tolerances


@dataclass(frozen=True)
class Car:
    number: int
    """Its station id on the air."""
    settings: DrivingSettings
    route: Route
    radio: Receiver
    heads_line: bool
    """It lines up behind nobody: so does every `platoon_size`th number, and a car that is started again."""
    tolerances: Tolerances = EXACT
    grid_m: tuple[float, ...] | None = None
    """As in `VehicleSetup`. None for a car that is started again."""

    @cached_property
    def road(self) -> RoadLimit:
        return RoadLimit(self.route, self.settings.car)
