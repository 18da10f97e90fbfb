"""One tick's frames, and the links on which they are in range."""

from collections.abc import Sequence
from itertools import chain, compress
from operator import itemgetter
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from netem.interface import SentFrame
from netem.settings.setup import ChannelSetup
from netem.traffic.arrays import Floats, Ints, Keys, Mask, microseconds
from netem.traffic.draws import Draws, nth_key
from netem.traffic.geometry import Places
from v2x.messages import MAX_CUSTOM_TYPES, MessageType
from v2x.wire.frame import Kind, message_type

_FIXED_KINDS = (MessageType.PAM, MessageType.PCM, MessageType.SPAT, MessageType.MAP, None)
"""None stands for bytes of no known type."""
_LATER_KINDS = tuple(kind for kind in MessageType if kind not in _FIXED_KINDS)
"""They come after a user's own, since a frame's draws depend on the place of its kind."""
_OTHER = _FIXED_KINDS.index(None)
ETHERNET_EXTRA_BYTES = 14 - 8
"""On the air, LLC/SNAP takes the place of a frame's Ethernet header."""


def kind_names(setup: ChannelSetup) -> tuple[str, ...]:
    """A frame's kind is its type's index here."""
    return (*(str(kind or "other") for kind in _FIXED_KINDS), *setup.custom_types, *map(str, _LATER_KINDS))


class Frames(NamedTuple):
    """By sender, then in the order sent. Stations are numbered by their place in the setup."""

    sender: Ints
    kind: Ints
    tick: Ints
    """That in which its station handed it to the radio."""
    turn: Ints
    """0 for a sender's first frame of that tick, 1 for its second."""
    number: Ints
    """How many frames of this kind its sender has sent before."""
    offset_us: Ints
    """From the start of the present tick to when it leaves. While it waits: to when it was ready."""
    wait_us: Ints
    """How long schedulers had kept it by then."""
    payload_bytes: Ints
    key: Keys
    data: NDArray[np.object_]

    def only(self, rows: Mask | Ints) -> "Frames":
        return Frames._make(column[rows] for column in self)

    def order(self) -> Ints:
        return np.lexsort((self.turn, self.tick, self.offset_us, self.sender))


NO_FRAMES = Frames._make((*np.empty((8, 0), np.int64), np.empty(0, np.uint64), np.empty(0, object)))


def joined(*parts: Frames) -> Frames:
    return Frames._make(map(np.concatenate, zip(*parts, strict=True)))


class Links(NamedTuple):
    """A row for each frame and each receiver that it could reach."""

    frame: Ints
    sender: Ints
    receiver: Ints
    kind: Ints
    distance_m: Floats
    key: Keys

    def only(self, rows: Mask | Ints) -> "Links":
        return Links._make(column[rows] for column in self)


class Traffic(NamedTuple):
    tick: int
    places: Places
    frames: Frames
    on_air: Mask
    """By frame: False where it is held back, or the sender's radio is dead."""
    links: Links


class Senders:
    """Gives each frame its moment within the tick and its key for random draws."""

    def __init__(self, setup: ChannelSetup, draws: Draws) -> None:
        self._keys = draws.keys("sender", (station.station_id for station in setup.stations))
        offset_us = draws.uniform(self._keys, "offset") * microseconds(setup.step_s)
        self._offset_us: list[int] = offset_us.astype(np.int64).tolist()
        on_wire: list[Kind | None] = [*_FIXED_KINDS, *range(len(setup.custom_types)), *_LATER_KINDS]
        self._kind_of = {each: kind for kind, each in enumerate(on_wire)}
        # A user's types count far from the fixed ones, so that adding one changes no other frame's draws.
        own = range(len(_FIXED_KINDS), len(_FIXED_KINDS) + MAX_CUSTOM_TYPES)
        far = (*own[: len(setup.custom_types)], *range(own.stop, own.stop + len(_LATER_KINDS)))
        self._first_counter = [*range(len(_FIXED_KINDS)), *(place << 58 for place in far)]
        self._sent = [[0] * len(on_wire) for _ in setup.stations]

    def collect(self, tick: int, outboxes: Sequence[Sequence[bytes]]) -> Frames:
        rows: list[int] = []
        for (sender, offset_us), outbox in zip(enumerate(self._offset_us), outboxes, strict=True):
            sent = self._sent[sender]
            before = sent.copy()
            for turn, frame in enumerate(outbox):
                kind = self._kind_of.get(message_type(frame), _OTHER)
                # Counting by type keeps the draws for a PCM the same whether or not a PAM goes with it.
                earlier = sent[kind] - before[kind]
                counter = (earlier << 40) + tick * len(_FIXED_KINDS) + self._first_counter[kind]
                rows += sender, kind, turn, sent[kind], offset_us, len(frame) - ETHERNET_EXTRA_BYTES, counter
                sent[kind] += 1
        senders, kinds, turns, numbers, offsets_us, sizes, counters = (
            np.array(rows, np.int64).reshape(-1, 7).T
        )
        data = np.fromiter(chain.from_iterable(outboxes), object, len(senders))
        keys = nth_key(self._keys[senders], counters)
        ticks, waits_us = np.full(len(senders), tick), np.zeros(len(senders), np.int64)
        return Frames(senders, kinds, ticks, turns, numbers, offsets_us, waits_us, sizes, keys, data)


def sent_frames(t_s: float, frames: Frames, on_air: Mask) -> list[SentFrame]:
    now_us = microseconds(t_s)
    rows = compress(zip(frames.offset_us.tolist(), frames.data, strict=True), on_air.tolist())
    return [
        SentFrame((now_us + offset_us) / 1e6, data) for offset_us, data in sorted(rows, key=itemgetter(0))
    ]
