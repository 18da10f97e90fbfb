"""What a strategy knows of its own car."""

from contextlib import ExitStack
from dataclasses import dataclass, field
from functools import cached_property

from agents.control import RoadLimit
from agents.lane_changing import LaneChanger
from agents.receiver import Receiver
from agents.route import Route
from agents.settings import EXACT, DrivingSettings, Tolerances


@dataclass(frozen=True)
class Car:
    """The argument from which every strategy and detector is built, ours and the user's alike."""

    number: int
    """Its station id on the air."""
    settings: DrivingSettings
    route: Route
    radio: Receiver
    heads_line: bool
    """Whether it starts as a leader, as every `platoon_size`th car does, and a car that is started again."""
    tolerances: Tolerances = EXACT
    grid_m: tuple[float, ...] | None = None
    """The next places of the starting grid, as in `VehicleSetup`. None for a car that is started again."""
    deadline_s: float = 10.0
    """The real time that an answer may take."""
    at_end: ExitStack = field(default_factory=ExitStack, compare=False)
    """What is to be closed when the run ends."""

    @cached_property
    def road(self) -> RoadLimit:
        """The speed that bends and speed limits allow. All parts of the car share it, and its cache."""
        return RoadLimit(self.route, self.settings.car)

    @cached_property
    def lanes(self) -> LaneChanger:
        """The car's lane changer, which knows the lanes that it wants and whether they have room."""
        return LaneChanger(self.route, self.settings, self.number)
