"""One tick's frames, and the links on which they are in range, as columns of arrays."""

from collections.abc import Sequence
from itertools import chain, compress
from operator import itemgetter
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from netem.arrays import Floats, Ints, Keys, Mask, microseconds
from netem.draws import Draws, nth_key
from netem.geometry import Positions
from netem.interface import OUTSIDE, ChannelSetup, SentFrame
from platoonbase.compiled import Copyable
from platoonbase.seeds import derive_seed
from v2x.frame import FrameReader
from v2x.messages import DENM, message_types

ETHERNET_EXTRA_BYTES = 14 - 8
"""On the air, LLC/SNAP takes the place of a frame's Ethernet header."""
_WITH_DIGEST_BYTES, _WITH_CERTIFICATE_BYTES = 93, 254
"""What a signature adds, as measured with FlexStack."""
_CERTIFICATE_EVERY_S = 1.0


def kind_names(setup: ChannelSetup) -> tuple[str, ...]:
    """Return the names of a run's message types. A frame's `kind` is an index into them."""
    return (*setup.message_types, "other")


class Frames(NamedTuple):
    """A row for each frame, by sender and then in the order sent. A station is its index in the setup."""

    sender: Ints
    kind: Ints
    tick: Ints
    """The tick in which its station handed it to the radio."""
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


class TickTraffic(NamedTuple):
    """What is on the air in one tick."""

    tick: int
    places: Positions
    frames: Frames
    on_air: Mask
    """By frame: False where it is held back, or the sender's radio is dead."""
    links: Links


class FrameCollector(Copyable):
    """Gives each frame its moment within the tick and its key for random draws."""

    def __init__(self, setup: ChannelSetup, draws: Draws) -> None:
        station_ids, types = [each.station_id for each in setup.stations], message_types(setup.custom_types)
        sender_keys = draws.keys("sender", station_ids)
        offset_us = draws.uniform(sender_keys, "offset") * microseconds(setup.step_s)
        self._offset_us: list[int] = offset_us.astype(np.int64).tolist()
        self._reader = FrameReader(types)
        self._kind_of = {each: kind for kind, each in enumerate((*types, None))}
        # Each sender has a stream for each type, so a PCM's draws do not depend on what else is sent.
        self._keys = np.stack(
            [draws.keys(f"sender of {name}", station_ids) for name in kind_names(setup)], axis=1
        )
        self._sent = [[0] * len(self._kind_of) for _ in setup.stations]
        self._signer = _Signer(setup) if setup.settings.signed else None

    def collect(self, tick: int, outboxes: Sequence[Sequence[bytes]]) -> Frames:
        rows: list[int] = []
        for (sender, offset_us), outbox in zip(enumerate(self._offset_us), outboxes, strict=True):
            if not outbox:
                continue
            sent = self._sent[sender]
            before = sent.copy()
            for turn, frame in enumerate(outbox):
                header = self._reader.header(frame)
                kind = self._kind_of[header[0] if header else None]
                counter = ((sent[kind] - before[kind]) << 40) + tick
                size_bytes = len(frame) - ETHERNET_EXTRA_BYTES
                if self._signer:
                    size_bytes += self._signer.added_bytes(tick, sender, kind)
                rows += sender, kind, tick, turn, sent[kind], offset_us, 0, size_bytes, counter
                sent[kind] += 1
        *columns, counters = np.array(rows, np.int64).reshape(-1, 9).T.copy()
        data = np.fromiter(chain.from_iterable(outboxes), object, len(counters))
        return Frames._make((*columns, nth_key(self._keys[columns[0], columns[1]], counters), data))


class _Signer(Copyable):
    """Says how much longer a frame would be if it were signed as in ETSI TS 103 097.

    A DENM always has the certificate. Any other type has it once a second, and its digest in between.
    """

    def __init__(self, setup: ChannelSetup) -> None:
        self._is_ours = [not station.name.startswith(OUTSIDE) for station in setup.stations]
        self._is_denm = [kind is DENM for kind in (*message_types(setup.custom_types), None)]
        self._every_ticks = round(_CERTIFICATE_EVERY_S / setup.step_s)
        self._due_tick: dict[tuple[int, int], int] = {}
        self._seed = setup.seed

    def added_bytes(self, tick: int, sender: int, kind: int) -> int:
        if not self._is_ours[sender]:
            return 0
        if (sender, kind) not in self._due_tick:  # so that stations do not all send theirs in one tick
            wait_ticks = derive_seed(self._seed, "certificate", sender, kind) % self._every_ticks
            self._due_tick[sender, kind] = tick + wait_ticks
        if tick < self._due_tick[sender, kind] and not self._is_denm[kind]:
            return _WITH_DIGEST_BYTES
        self._due_tick[sender, kind] = tick + self._every_ticks
        return _WITH_CERTIFICATE_BYTES


def sent_frames(t_s: float, frames: Frames, on_air: Mask) -> list[SentFrame]:
    """Return the frames that went on the air, in time order, for the capture."""
    sent_s = ((frames.offset_us + microseconds(t_s)) / 1e6).tolist()
    rows = compress(zip(sent_s, frames.data.tolist(), strict=True), on_air.tolist())
    return list(map(SentFrame._make, sorted(rows, key=itemgetter(0))))
