"""One tick's frames, and the links on which they are in range."""

from collections.abc import Iterable, Sequence
from functools import lru_cache
from itertools import chain, compress
from operator import itemgetter
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from netem.interface import ChannelSetup, SentFrame
from platoonbase.seeds import derive_seed
from v2x.frame import FrameReader
from v2x.messages import MAP, MESSAGE_TYPES, PAM, PCM, SPAT, AnyMessageType, message_types
from v2x.messages.custom import MAX_CUSTOM_TYPES

# JOINED netem/links.py: Array types. The channel handles a tick's links all at once, and counts time in whole microseconds.


Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.int64]
Keys: TypeAlias = NDArray[np.uint64]
Mask: TypeAlias = NDArray[np.bool_]


def microseconds(time_s: float) -> int:
    return round(time_s * 1e6)


# JOINED netem/links.py: Random numbers as a hash of seed, link, frame and purpose (SplitMix64).
#
# Nothing is consumed, so no draw depends on which other stations, frames or faults exist.


# NumPy combines an array with another array faster than with a scalar.
_GOLDEN, _FIRST, _SECOND, _30, _27, _31, _11 = (
    np.array(value, np.uint64)
    for value in (0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9, 0x94D049BB133111EB, 30, 27, 31, 11)
)


def nth_key(stream_keys: Keys, counters: Ints) -> Keys:
    return stream_keys + counters.view(np.uint64) * _GOLDEN


class Draws:
    """A link's key for one frame is the sum of the frame's key and the receiver's."""

    def __init__(self, seed: int) -> None:
        self._seed = seed
        self._purposes: dict[str, Keys] = {}

    def keys(self, role: str, station_ids: Iterable[int]) -> Keys:
        return np.array([derive_seed(self._seed, "channel", role, each) for each in station_ids], np.uint64)

    def uniform(self, keys: Keys, purpose: str) -> Floats:
        """In [0, 1), so `uniform < p` is never true for p = 0 and always for p = 1."""
        if purpose not in self._purposes:
            self._purposes[purpose] = np.array(derive_seed(self._seed, "channel", purpose), np.uint64)
        bits = keys + self._purposes[purpose]
        bits ^= bits >> _30
        bits *= _FIRST
        bits ^= bits >> _27
        bits *= _SECOND
        bits ^= bits >> _31
        return (bits >> _11).astype(np.float64) * 2.0**-53

    def normal(self, keys: Keys, purpose: str) -> Floats:
        radius: Floats = np.sqrt(-2 * np.log1p(-self.uniform(keys, f"{purpose} radius")))
        return radius * np.cos(2 * np.pi * self.uniform(keys, f"{purpose} angle"))


# JOINED netem/links.py: What can become of a frame on its way to one receiver.


PASSED, RANGE, DEAD_RADIO, JAMMED, BUILDING, WEAK_SIGNAL, CONGESTION, COLLISION, LOSS = range(9)
HALF_DUPLEX, HELD_BACK = range(9, 11)

CAUSES = {
    "range": RANGE,
    "loss": LOSS,
    "dead_radio": DEAD_RADIO,
    "jammed": JAMMED,
    "building": BUILDING,
    "weak_signal": WEAK_SIGNAL,
    "congestion": CONGESTION,
    "collision": COLLISION,
    "half_duplex": HALF_DUPLEX,
    "held_back": HELD_BACK,
}
MAX_OWN_CAUSES = 16
"""That a user's model may add."""
FATE_COUNT = 1 + len(CAUSES) + MAX_OWN_CAUSES


def drop(fate: Ints, where: Mask, cause: int) -> None:
    """A frame is counted under the first cause that stops it."""
    fate[where & (fate == PASSED)] = cause


# JOINED netem/links.py: Who is near whom, found without looking at every pair.


_FEW_PAIRS = 400
"""Up to here, trying every pair is quicker than building an index."""
_SLACK_M = 1.0
"""Keeps rounding from hiding a pair that is exactly in reach."""


class Places(NamedTuple):
    """Where each station's antenna is."""

    x_m: Floats
    y_m: Floats
    s_m: Floats


class Ruler(NamedTuple):
    along_route: bool
    lap_m: float | None

    def route_distance_m(self, difference_m: Floats) -> Floats:
        if self.lap_m is None:
            return np.abs(difference_m)
        ahead_m = np.abs(difference_m) % self.lap_m
        return np.minimum(ahead_m, self.lap_m - ahead_m)

    def between(self, places: Places, source: Ints, target: Ints) -> Floats:
        x_m, y_m, s_m = places
        if self.along_route:
            return self.route_distance_m(s_m[source] - s_m[target])
        return np.sqrt((x_m[source] - x_m[target]) ** 2 + (y_m[source] - y_m[target]) ** 2)

    def within(
        self, places: Places, sources: Ints, targets: Ints, reach_m: float
    ) -> tuple[Ints, Ints, Floats]:
        """Each pair of two stations in reach: its row in `sources` (rising), its target, its distance."""
        row, column = self._candidates(places, sources, targets, reach_m + _SLACK_M)
        source, target = sources[row], targets[column]
        distance_m = self.between(places, source, target)
        near = ((distance_m <= reach_m) & (source != target)).nonzero()[0]
        return row[near], target[near], distance_m[near]

    def _candidates(self, places: Places, sources: Ints, targets: Ints, reach_m: float) -> tuple[Ints, Ints]:
        pairs = len(sources) * len(targets)
        whole_lap = self.along_route and self.lap_m is not None and 2 * (reach_m + _SLACK_M) >= self.lap_m
        if pairs <= _FEW_PAIRS or whole_lap:
            return _all_pairs(len(sources), len(targets))
        if not self.along_route:
            return _in_neighbouring_cells(places, sources, targets, reach_m)
        s_m = places.s_m if self.lap_m is None else places.s_m % self.lap_m
        laps_m = [0.0] if self.lap_m is None else [-self.lap_m, 0.0, self.lap_m]
        return _in_windows(s_m[targets], np.add.outer(s_m[sources], laps_m), reach_m)


@lru_cache(maxsize=16)
def _all_pairs(rows: int, columns: int) -> tuple[Ints, Ints]:
    return np.divmod(np.arange(rows * columns), columns)


def _in_neighbouring_cells(places: Places, sources: Ints, targets: Ints, cell_m: float) -> tuple[Ints, Ints]:
    # Cells are numbered column by column, so the nine around a source are three runs of numbers.
    column, row = np.floor(places.x_m / cell_m), np.floor(places.y_m / cell_m)
    height = row.max() - row.min() + 3
    cell = (column - column.min()) * height + row - row.min()
    return _in_windows(cell[targets], np.add.outer(cell[sources], [-height, 0, height]), 1)


def _in_windows(values: Floats, centres: Floats, half_width: float) -> tuple[Ints, Ints]:
    """For each row of `centres`, the indices of the values that lie close to one of them."""
    order = values.argsort(kind="stable")
    ranked = values[order]
    first = ranked.searchsorted(centres.ravel() - half_width, "left")
    counts = ranked.searchsorted(centres.ravel() + half_width, "right") - first
    row = (np.arange(centres.size) // centres.shape[1]).repeat(counts)
    return row, order[np.arange(len(row)) + (first - counts.cumsum() + counts).repeat(counts)]


# JOINED netem/links.py:


_FIXED_KINDS = (PAM, PCM, SPAT, MAP, None)
"""None stands for bytes of no known type."""
_LATER_KINDS = tuple(kind for kind in MESSAGE_TYPES if kind not in _FIXED_KINDS)
"""They come after a user's own, since a frame's draws depend on the place of its kind."""
ETHERNET_EXTRA_BYTES = 14 - 8
"""On the air, LLC/SNAP takes the place of a frame's Ethernet header."""


def kind_names(setup: ChannelSetup) -> tuple[str, ...]:
    """A frame's kind is its type's index here."""
    return tuple(kind.name if kind else "other" for kind in _kinds(setup))


def _kinds(setup: ChannelSetup) -> tuple[AnyMessageType | None, ...]:
    return (*_FIXED_KINDS, *message_types(setup.custom_types)[len(MESSAGE_TYPES) :], *_LATER_KINDS)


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
        on_wire = _kinds(setup)
        self._reader = FrameReader(filter(None, on_wire))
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
                header = self._reader.header(frame)
                kind = self._kind_of[header[0] if header else None]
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
