"""What happened at one tick of a run. The recorder, the dashboard and a user's script all read it."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from agents.types import Control, Event
from netem.faults import Fault
from netem.interface import FatePage, SentFrame
from orchestrator.following import Role
from orchestrator.state import Road, RoadUser
from v2x.messages import Colour


class Snapshot(NamedTuple):
    """What happened at one tick. Lists have an item for each vehicle, or for each signal."""

    t_s: float
    progress: float
    """The share of its trip that the slowest car has driven."""
    road: Road
    controls: Sequence[Control]
    fuel_ml: Sequence[float]
    """Used so far, within each car's own trip."""
    colours: Sequence[Colour]
    events: Sequence[Event]
    frames: Sequence[SentFrame]
    injected: Sequence[Fault]
    ages_ms: Mapping[tuple[int, Role], float]
    """The age of the newest PCM that a follower holds, by its number and `front` or `leader`."""
    channel: dict[str, Any] | None
    """The channel's live statistics, if they were asked for."""
    fate_pages: Sequence[FatePage]
    """In a recorded run, the pages that the channel has completed, of this tick or earlier ones."""
    outside: Sequence[RoadUser] = ()
    """The stations of other stacks that are on the air. They are not on the road."""
    bridged: str = ""
    """What a live bridge took in before this tick, as a line of its recording."""

    @property
    def cars(self) -> Sequence[RoadUser]:
        return self.road.cars

    @property
    def gaps_m(self) -> list[float]:
        """Each car's gap to the one ahead, which is infinite if there is none."""
        return [ahead.gap_m for ahead in self.road.ahead]
