"""What a scheduler is asked: the frames that wait at their senders."""

from dataclasses import dataclass

from netem.interface import Antenna
from netem.settings.setup import ChannelSetup
from netem.traffic.arrays import microseconds
from netem.traffic.frames import Frames, kind_names
from netem.traffic.geometry import Places
from netem.traffic.lazy_list import LazyList

NEVER = -1
"""In place of a frame's moment of departure: it is held back for good."""


@dataclass
class WaitingFrame:
    """A frame that its sender has handed to the radio, and that has not left."""

    ready_s: float
    """When it was handed over, which may be in an earlier tick."""
    sender: str
    sender_id: int
    type: str
    number: int
    """How many frames of this type the sender has handed over before."""
    size_bytes: int
    sender_at: Antenna


class TickFrames(LazyList[WaitingFrame]):
    """By sender, then oldest first. Our own schedulers read the arrays."""

    def __init__(self, setup: ChannelSetup, tick: int, places: Places, frames: Frames) -> None:
        self._setup = setup
        self.tick, self.places, self.frames = tick, places, frames

    @property
    def t_s(self) -> float:
        return round(self.tick * self._setup.step_s, 6)

    def __len__(self) -> int:
        return len(self.frames.sender)

    def _make_items(self) -> list[WaitingFrame]:
        frames, stations, types = self.frames, self._setup.stations, kind_names(self._setup)
        ready_s = (microseconds(self.t_s) + frames.offset_us) / 1e6
        columns = (ready_s, frames.sender, frames.kind, frames.number, frames.payload_bytes)
        return [
            WaitingFrame(
                at_s,
                stations[sender].name,
                stations[sender].station_id,
                types[kind],
                number,
                size_bytes,
                Antenna(*(float(column[sender]) for column in self.places)),
            )
            for at_s, sender, kind, number, size_bytes in zip(*(c.tolist() for c in columns), strict=True)
        ]
