"""The one interface behind which every radio model sits."""

from typing import NamedTuple, Protocol

from netem.traffic.arrays import Floats, Ints
from netem.traffic.frames import Traffic


class Reception(NamedTuple):
    fate: Ints
    """By link: PASSED, or the cause of the drop."""
    air_us: Ints | None = None
    """By frame: time spent waiting for the medium and on the air, if the model knows of any."""
    busy_us: Floats | None = None
    """By station: how long it found the medium in use, if the model measures it."""


class RadioModel(Protocol):
    def receive(self, traffic: Traffic) -> Reception: ...

    def delivery_at(self, distance_m: float) -> float:
        """The share of frames heard at this distance on a quiet channel with a clear line of sight."""
