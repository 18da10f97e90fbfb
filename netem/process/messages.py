"""What the orchestrator and netem's process tell each other."""

from typing import Any, NamedTuple

from netem.interface import Antenna, JournalPage, SentFrame
from platoonbase.plugins.permission import Digests


class NetemWelcome(NamedTuple):
    setup_json: str
    tickets: list[bytes]
    """One for each station."""
    orchestrator_listens_on: str
    plugins: dict[str, Digests]
    """By dotted key."""
    is_recorded: bool = False


class ChannelTick(NamedTuple):
    t_s: float
    sensed: list[bytes]
    """For each station, packed. netem passes it on unread."""
    antennas: list[Antenna]
    faults_json: list[str]
    wants_live: bool
    lost: list[int]
    """The places of the stations that the run goes on without."""


class Transmitted(NamedTuple):
    controls: list[bytes]
    """From each station, packed. Empty where it commands nothing, or is lost."""
    frames: list[SentFrame]
    """A copy for the capture."""
    live: dict[str, Any] | None
    journal: tuple[JournalPage, ...] = ()


class ChannelReport(NamedTuple):
    summary: dict[str, Any]
    journal: tuple[JournalPage, ...] = ()
    """Its last pages, of which the first may have been sent before."""
