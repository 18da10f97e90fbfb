"""What the lockstep asks of the nodes and the channel, wherever they run."""

from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol

from agents.types import Control, Event, Observation, SignalReading
from netem.faults import Fault
from netem.interface import Antenna, JournalPage, SentFrame

# JOINED orchestrator/fleet/interface.py: What the nodes and the channel have to tell once a run is over.


class FleetReport(NamedTuple):
    channel: dict[str, Any] | None
    """The channel's summary; None where netem is gone."""
    counters: Sequence[dict[str, int]]
    """One for each station; empty for a lost node."""
    lost: Sequence[str] = ()
    """The nodes that the run went on without, for a while or to its end."""
    journal: Sequence[JournalPage] = ()
    """The channel's last pages."""


# JOINED orchestrator/fleet/interface.py:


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
