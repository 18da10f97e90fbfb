"""The interface of every channel model, ours and the user's.

A user's model sees lists of objects. Our own read the arrays behind those lists.
"""

from abc import abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from random import Random
from typing import NamedTuple, Protocol, TypeVar, overload, runtime_checkable

import numpy as np

from netem.arrays import Floats, Ints, microseconds
from netem.fates import CAUSES, PASSED
from netem.geometry import Positions
from netem.interface import Antenna, ChannelSetup
from netem.links import Frames, TickTraffic, kind_names

NEVER = -1
"""In place of a frame's moment of departure: it is held back for good."""
_CAUSE_NAMES = {code: name for name, code in CAUSES.items()}


Item = TypeVar("Item")


class LazyList(Sequence[Item]):
    """A list whose items are made when the first one is asked for."""

    @overload
    def __getitem__(self, index: int) -> Item: ...
    @overload
    def __getitem__(self, index: slice) -> list[Item]: ...
    def __getitem__(self, index: int | slice) -> Item | list[Item]:
        return self._items[index]

    def __iter__(self) -> Iterator[Item]:
        return iter(self._items)

    @cached_property
    def _items(self) -> list[Item]:
        return self._make_items()

    @abstractmethod
    def _make_items(self) -> list[Item]: ...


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
    """The frames that wait at their senders: by sender, then oldest first."""

    def __init__(self, setup: ChannelSetup, tick: int, places: Positions, frames: Frames) -> None:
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


@dataclass
class Link:
    """One frame on its way to one receiver."""

    t_s: float
    """The tick that sent it."""
    sent_s: float
    """The moment within that tick, as in the capture."""
    sender: str
    """`vehicle-3`, `rsu-0`, `outside-0` or `traffic`."""
    receiver: str
    sender_id: int
    """n for vehicle n, and 1000 + n for roadside unit n. Visitors count from 2000."""
    receiver_id: int
    type: str
    """The name of one of our message types or of your own, or `other`."""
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
    """A tick's frames, once for each receiver in range: by sender, then in the order sent."""

    def __init__(self, setup: ChannelSetup, traffic: TickTraffic) -> None:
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


class Fate(NamedTuple):
    """What becomes of a link: `Fate(True)`, `Fate(True, delay_ms=20)` or `Fate(False, "tunnel")`."""

    heard: bool
    cause: str = "model"
    """Why it was not heard: the key under which `dropped` counts it."""
    delay_ms: float = 0.0
    """Added to the channel's latency."""


@dataclass
class FateTable(LazyList[Fate]):
    """A tick's fates as arrays by link, which is how our models answer."""

    code: Ints
    """PASSED, or the cause of the drop."""
    delay_us: Ints | None = None
    busy_us: Floats | None = None
    """By station: how long it found the medium in use, if the model measures it."""

    def __len__(self) -> int:
        return len(self.code)

    def _make_items(self) -> list[Fate]:
        delay_us = np.zeros_like(self.code) if self.delay_us is None else self.delay_us
        return [
            Fate(True, delay_ms=us / 1000) if code == PASSED else Fate(False, _CAUSE_NAMES[code])
            for code, us in zip(self.code.tolist(), delay_us.tolist(), strict=True)
        ]


class TableModel(Protocol):
    def fates(self, links: TickLinks) -> FateTable: ...


class BuiltinModel(TableModel, Protocol):
    def delivery_at(self, distance_m: float) -> float:
        """Return the share of frames heard at this distance, on a quiet channel with a clear sight."""


@runtime_checkable
class Scheduler(Protocol):
    """A model that also decides when frames leave. At every tick, `departures` comes before `fates`."""

    def departures(self, frames: TickFrames) -> Ints:
        """Return when each frame leaves, in µs from the start of the tick, or NEVER.

        A frame that is not due in this tick is asked about again in the next.
        """


class ChannelContext(Protocol):
    """What a user's model is built with."""

    step_s: float
    stations: dict[str, int]
    """The station id of each name."""
    message_types: tuple[str, ...]

    def random(self, *name: str | int) -> Random:
        """Return a stream from the run's seed and this name, for state that outlives a frame."""

    def model(self, name: str) -> TableModel:
        """Return one of our models, set up with the scenario's other `channel` keys."""


class ChannelModel:
    """A base for a user's model. By itself it hears every frame in range."""

    def __init__(self, channel: ChannelContext) -> None:
        self.channel = channel

    def fates(self, links: TickLinks) -> Iterable[Fate | bool]:
        """Return one answer for each link, in their order. It is called at every tick."""
        return [True] * len(links)
