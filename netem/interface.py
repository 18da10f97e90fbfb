"""What the orchestrator and the channel tell each other."""

from typing import NamedTuple

DELIVERED, IN_FLIGHT = "delivered", "in_flight"
"""The fates in the journal that are no cause of a drop."""


class Station(NamedTuple):
    station_id: int
    name: str
    """`vehicle-3` or `rsu-0`: how faults, figures and messages name it."""
    listens: bool
    """False for unequipped cars, and roadside units that do not relay: no frame is offered to them."""
    backhaul_ms: float | None = None
    """After how long it gets by wire what the other stations with a backhaul have heard."""


class Antenna(NamedTuple):
    x_m: float
    y_m: float
    s_m: float
    """Along the route, not necessarily wrapped."""


class SentFrame(NamedTuple):
    sent_s: float
    data: bytes


class JournalPage(NamedTuple):
    """The fates of some ticks' frames."""

    first_tick: int
    block: bytes
