"""What the orchestrator and the channel tell each other."""

from typing import NamedTuple


class Station(NamedTuple):
    station_id: int
    name: str
    """`vehicle-3` or `rsu-0`: how faults, figures and messages name it."""
    listens: bool
    """False for roadside units and unequipped cars: no frame is offered to them."""


class Antenna(NamedTuple):
    x_m: float
    y_m: float
    s_m: float
    """Along the route, not necessarily wrapped."""


class SentFrame(NamedTuple):
    sent_s: float
    data: bytes
