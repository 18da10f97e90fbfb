"""How a recorder, a progress bar or a dashboard follows a run."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from agents.types import Control, Event
from netem.faults import Fault
from netem.interface import JournalPage, SentFrame
from orchestrator.plan import RunPlan
from orchestrator.worlds.interface import CarState, Surroundings
from v2x.messages import Colour


class Snapshot(NamedTuple):
    """One tick. Lists have an item for each vehicle, or for each signal."""

    t_s: float
    progress: float
    """The share of its trip that the slowest car has driven."""
    cars: Sequence[CarState]
    controls: Sequence[Control]
    gaps_m: Sequence[float]
    """Infinite with no car ahead."""
    fuel_ml: Sequence[float]
    """So far, within each car's own trip."""
    colours: Sequence[Colour]
    events: Sequence[Event]
    frames: Sequence[SentFrame]
    injected: Sequence[Fault]
    channel: dict[str, Any] | None
    """The channel's live figures, at ticks where some watcher wanted them."""
    journal: Sequence[JournalPage] = ()
    """In a recorded run: the pages that the channel has completed, of this tick or earlier ones."""
    around: Surroundings = Surroundings([], [])

    def closing_mps(self, vehicle: int) -> float:
        """On the car ahead."""
        ahead = self.around.strangers.get(vehicle) or self.cars[vehicle - 1]
        return self.cars[vehicle].speed_mps - ahead.speed_mps


class Watcher:
    """Override what you need. Watching changes no result, but for the faults that one injects."""

    def after_line_up(self, plan: RunPlan) -> None:
        """With the plan as the world has it: SUMO adds its streets, and CARLA its cars' lengths."""

    def before_tick(self, t_s: float) -> Sequence[Fault]:
        """May block, to pace or pause the run. Returns checked faults that begin at this tick."""
        return ()

    def wants_channel(self) -> bool:
        return False

    def after_tick(self, snapshot: Snapshot) -> None:
        """Called once the nodes have answered."""

    def after_last_tick(self) -> None:
        """Called however the run ended, before anything is cleaned up."""
