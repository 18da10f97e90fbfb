"""What a channel model is asked: a tick's frames, once for each receiver in range."""

from dataclasses import dataclass, field
from functools import cached_property
from random import Random

from netem.interface import Antenna
from netem.settings.setup import ChannelSetup
from netem.traffic.arrays import microseconds
from netem.traffic.frames import Traffic, kind_names
from netem.traffic.lazy_list import LazyList


@dataclass
class Link:
    """One frame on its way to one receiver."""

    t_s: float
    """The tick that sent it."""
    sent_s: float
    """The moment within that tick, as in the capture."""
    sender: str
    """`vehicle-3` or `rsu-0`."""
    receiver: str
    sender_id: int
    """The station id: n for vehicle n, and 1000 + n for roadside unit n."""
    receiver_id: int
    type: str
    """`PCM`, `PAM`, `SPaT`, `MAP`, `LHM` or the name of a message of your own."""
    number: int
    """How many frames of this type the sender has sent before."""
    size_bytes: int
    """The MAC payload."""
    distance_m: float
    """By `channel.measure`."""
    sender_at: Antenna
    receiver_at: Antenna
    _key: int = field(repr=False)

    @cached_property
    def random(self) -> Random:
        """Seeded by the run's seed, this frame and this receiver, so no other frame changes its draws."""
        return Random(self._key)


class TickLinks(LazyList[Link]):
    """By sender, then in the order sent. Our own models read the arrays, so no `Link` is made for them."""

    def __init__(self, setup: ChannelSetup, traffic: Traffic) -> None:
        self._setup = setup
        self.traffic = traffic

    @property
    def t_s(self) -> float:
        return round(self.traffic.tick * self._setup.step_s, 6)

    def __len__(self) -> int:
        return len(self.traffic.links.frame)

    def _make_items(self) -> list[Link]:
        _, places, frames, _, links = self.traffic
        t_s, stations, types = self.t_s, self._setup.stations, kind_names(self._setup)
        antennas = list(map(Antenna, *(column.tolist() for column in places)))
        columns = (
            (microseconds(t_s) + frames.offset_us[links.frame]) / 1e6,
            *(links.sender, links.receiver, links.kind),
            *(frames.number[links.frame], frames.payload_bytes[links.frame], links.distance_m, links.key),
        )
        return [
            Link(
                t_s,
                sent_s,
                stations[sender].name,
                stations[receiver].name,
                stations[sender].station_id,
                stations[receiver].station_id,
                types[kind],
                number,
                size_bytes,
                distance_m,
                antennas[sender],
                antennas[receiver],
                key,
            )
            for sent_s, sender, receiver, kind, number, size_bytes, distance_m, key in zip(
                *(column.tolist() for column in columns), strict=True
            )
        ]
