"""What the lockstep asks of the nodes and the channel, wherever they run."""

from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol

from agents.interface import Control, Event, Observation, SignalReading
from netem.interface import Antenna, JournalPage, SentFrame
from netem.settings.faults import Fault
from orchestrator.record.fleet_report import FleetReport


class TickInput(NamedTuple):
    t_s: float
    observations: Sequence[Observation]
    """One for each vehicle."""
    readings: Sequence[SignalReading]
    """One for each roadside unit."""
    antennas: Sequence[Antenna]
    """One for each station."""
    faults: Sequence[Fault]
    """Injected at this tick."""
    wants_channel: bool


class TickOutput(NamedTuple):
    controls: Sequence[Control | None]
    """One for each vehicle; None for one whose node is lost, where the run goes on without it."""
    frames: Sequence[SentFrame]
    channel: dict[str, Any] | None = None
    """The channel's live figures, if they were wanted."""
    events: Sequence[Event] = ()
    journal: Sequence[JournalPage] = ()


class Fleet(Protocol):
    def start(self, is_recorded: bool = False) -> None:
        """Return once every node is ready. Only for a record do cars and channel tell what they knew."""

    def exchange(self, tick: TickInput) -> TickOutput:
        """Raises RunError, naming the node, if the run cannot go on."""

    def finish(self) -> FleetReport:
        """Collect what can be collected and end every node.

        Called once, however the run ended, also after a `start` or an `exchange` was cut short.
        """
