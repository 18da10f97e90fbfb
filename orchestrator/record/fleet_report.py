"""What the nodes and the channel have to tell once a run is over."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from netem.interface import JournalPage


class FleetReport(NamedTuple):
    channel: dict[str, Any] | None
    """The channel's summary; None where netem is gone."""
    counters: Sequence[dict[str, int]]
    """One for each station; empty for a lost node."""
    lost: Sequence[str] = ()
    """The nodes that the run went on without, for a while or to its end."""
    journal: Sequence[JournalPage] = ()
    """The channel's last pages."""
