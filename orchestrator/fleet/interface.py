"""What a simulation asks of its nodes and its channel, wherever they run."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Protocol

from agents.types import Control, Decision, Event, Observation, SignalReading
from netem.faults import Fault
from netem.interface import Antenna, FatePage, Heard, SentFrame, Visitor

Command = float | Decision
"""An acceleration or a whole decision, which takes the place of a strategy's for one tick."""


class TickInput(NamedTuple):
    """What the nodes and the channel are given at one tick."""

    t_s: float
    observations: Sequence[Observation]
    """One for each vehicle."""
    readings: Sequence[SignalReading]
    """One for each roadside unit."""
    antennas: Sequence[Antenna]
    """One for each station."""
    faults: Sequence[Fault]
    """Those that were injected since the last tick."""
    wants_channel: bool
    commands: Mapping[int, Command]
    """By a car's number. Only a fleet in this process takes any."""
    watched: Sequence[tuple[int, int]]
    """The (sender, receiver) of each link whose age is scored."""
    visitors: Sequence[Visitor] = ()


class TickOutput(NamedTuple):
    """What the nodes and the channel answer at one tick."""

    controls: Sequence[Control | None]
    """One for each vehicle. It is None for one whose node is lost, where the run goes on without it."""
    frames: Sequence[SentFrame]
    channel: dict[str, Any] | None = None
    """The channel's live statistics, if they were wanted."""
    events: Sequence[Event] = ()
    fate_pages: Sequence[FatePage] = ()
    ages_ms: Sequence[float] = ()
    """The age of the newest PCM on each watched link."""
    heard: Heard = Heard()


class FleetReport(NamedTuple):
    """What the nodes and the channel tell once a run is over."""

    channel: dict[str, Any] | None = None
    """The channel's summary. It is None if netem is gone."""
    counters: Sequence[dict[str, int]] = ()
    """One for each vehicle. A lost one's is empty."""
    lost: Sequence[str] = ()
    """The nodes that the run went on without, for a while or to its end."""
    fate_pages: Sequence[FatePage] = ()
    """The channel's last pages."""


class Fleet(Protocol):
    """The vehicles, the roadside units and netem."""

    def start(self, is_recorded: bool = False) -> None:
        """Start the nodes, and return once all are ready. Only for a record do they tell what they knew."""

    def exchange(self, tick: TickInput) -> TickOutput:
        """Let every node answer. Raises RunError, naming the node, if the run cannot go on."""

    def finish(self) -> FleetReport:
        """Collect what can be collected, and end every node.

        Called once, however the run ended, also after a `start` or an `exchange` was cut short.
        """
