"""One tick's frames, and the links on which they are in range."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from netem.arrays import Floats, Ints, Keys, Mask, microseconds
from netem.draws import Draws, frame_key
from netem.geometry import Places
from netem.interface import SentFrame
from netem.setup import ChannelSetup
from v2x.frame import message_type
from v2x.messages import MessageType

KINDS = (*MessageType, None)
"""A frame's kind is its type's index here; None stands for bytes of no known type."""
_KIND_OF = {message: kind for kind, message in enumerate(KINDS)}
ETHERNET_EXTRA_BYTES = 14 - 8
"""On the air, LLC/SNAP takes the place of a frame's Ethernet header."""


class Frames(NamedTuple):
    """By sender, then in the order sent. Stations are numbered by their place in the setup."""

    sender: Ints
    kind: Ints
    turn: Ints
    """0 for a sender's first frame of this tick, 1 for its second."""
    offset_us: Ints
    payload_bytes: Ints
    key: Keys
    data: NDArray[np.object_]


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
    """By frame: False where the sender's radio is dead."""
    links: Links


class Senders:
    """Gives each frame its moment within the tick and its key for random draws."""

    def __init__(self, setup: ChannelSetup, draws: Draws) -> None:
        keys = draws.keys("sender", (station.station_id for station in setup.stations))
        self._keys: list[int] = keys.tolist()
        self._offset_us = (draws.uniform(keys, "offset") * microseconds(setup.step_s)).astype(np.int64)

    def collect(self, tick: int, outboxes: Sequence[Sequence[bytes]]) -> Frames:
        rows, keys, data = [], [], []
        for sender, (sender_key, outbox) in enumerate(zip(self._keys, outboxes, strict=True)):
            earlier = [0] * len(KINDS)
            for turn, frame in enumerate(outbox):
                kind = _KIND_OF[message_type(frame)]
                # Counting by type keeps the draws for a PCM the same whether or not a PAM goes with it.
                keys.append(frame_key(sender_key, (earlier[kind] << 40) + tick * len(KINDS) + kind))
                earlier[kind] += 1
                rows.append((sender, kind, turn, max(len(frame) - ETHERNET_EXTRA_BYTES, 0)))
                data.append(frame)
        senders, kinds, turns, sizes = np.array(rows, np.int64).reshape(-1, 4).T
        offset_us = self._offset_us[senders]
        return Frames(
            senders, kinds, turns, offset_us, sizes, np.array(keys, np.uint64), np.array(data, object)
        )


def sent_frames(t_s: float, traffic: Traffic) -> list[SentFrame]:
    frames = traffic.frames
    order = frames.offset_us.argsort(kind="stable")
    order = order[traffic.on_air[order]]
    sent_s = (microseconds(t_s) + frames.offset_us[order]) / 1e6
    return list(map(SentFrame, sent_s.tolist(), frames.data[order].tolist()))
