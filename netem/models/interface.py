"""The one interface behind which every channel model sits, ours and the user's."""

from collections.abc import Iterable
from dataclasses import dataclass
from random import Random
from typing import NamedTuple, Protocol, runtime_checkable

import numpy as np

from netem.traffic.arrays import Floats, Ints
from netem.traffic.fates import CAUSES, PASSED
from netem.traffic.lazy_list import LazyList
from netem.traffic.tick_frames import TickFrames
from netem.traffic.tick_links import TickLinks

_CAUSE_NAMES = {code: name for name, code in CAUSES.items()}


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
        """The share of frames heard at this distance on a quiet channel with a clear line of sight."""


@runtime_checkable
class Scheduler(Protocol):
    """A model that also decides when frames leave. At every tick, `departures` comes before `fates`."""

    def departures(self, frames: TickFrames) -> Ints:
        """By frame: µs from the start of the tick, or NEVER. One that is not due in it is asked for again."""


class ChannelContext(Protocol):
    """What a user's model is built with."""

    step_s: float
    stations: dict[str, int]
    """The station id of each name."""
    message_types: tuple[str, ...]

    def random(self, *name: str | int) -> Random:
        """A stream from the run's seed and this name, for state that outlives a frame."""

    def model(self, name: str) -> TableModel:
        """One of ours, with the scenario's other `channel` keys."""


class ChannelModel:
    """A base for a user's model. By itself it hears every frame in range."""

    def __init__(self, channel: ChannelContext) -> None:
        self.channel = channel

    def fates(self, links: TickLinks) -> Iterable[Fate | bool]:
        """Called at every tick. One answer for each link, in their order."""
        return [True] * len(links)
