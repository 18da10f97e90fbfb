"""The record of a run's knowledge, opened for reading."""

import itertools
import math
from bisect import bisect_left
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from netem.interface import DELIVERED, IN_FLIGHT
from orchestrator.record import folder as names
from orchestrator.record.beliefs import Beliefs, Floats, blaming, cure, read_beliefs, read_blocks
from orchestrator.record.reading import RunRecord
from platoonbase.blocks import Block, Table
from platoonbase.errors import InputError

# JOINED orchestrator/record/knowledge.py: Reading frames.bin: a row for each frame and receiver, with its fate.


Ints = NDArray[np.int64]
Mask = NDArray[np.bool_]

RANGE = "range"
NONE = -1
"""In the columns `fault`, `rejected` and `lie`."""

_ROW = np.dtype(
    [
        ("sent_tick", "i4"),
        ("sender", "i2"),
        ("turn", "i2"),
        ("receiver", "i2"),
        ("duplicate", "?"),
        ("type", "i1"),
        ("tick", "i4"),
        ("fate", "i1"),
        ("fault", "i4"),
        ("corrupted", "?"),
        ("rejected", "i1"),
        ("lie", "i4"),
    ]
)
"""`tick` is that at which the frame was read or dropped. The first five tell a copy from all others."""
_IDENTITY = ("receiver", "sender", "sent_tick", "turn", "duplicate")


class Stations(NamedTuple):
    names: list[str]
    listens: Mask


class Rejections(NamedTuple):
    keys: Ints
    """Rising, as `inbox_keys` makes them."""
    reason: Ints
    reasons: list[str]


@dataclass(frozen=True)
class Frames:
    rows: NDArray[np.void]
    """By receiver, sender and time of sending. Words are numbers, which the lists below spell out."""
    types: Sequence[str]
    fates: Sequence[str]
    faults: Mapping[int, str]
    reasons: Sequence[str]

    def between(self, sender: int, receiver: int, message_type: str | None = None) -> "Frames":
        rows = self.rows
        for column, station in (("receiver", receiver), ("sender", sender)):
            first = bisect_left(rows[column], station)
            rows = rows[first : bisect_left(rows[column], station + 1, first)]
        if message_type is not None:
            rows = rows[rows["type"] == self.types.index(message_type)]
        return replace(self, rows=rows)

    def have(self, fate: str) -> Mask:
        having: Mask = self.rows["fate"] == self.fates.index(fate)
        return having


def inbox_keys(tick: Ints, receiver: Ints, place: Ints) -> Ints:
    return tick << 32 | receiver << 20 | place


def stations_of(first: Block) -> Stations:
    return Stations(first.words["station"], first.tables["stations"]["listens"].astype(bool))


def read_frames(blocks: Iterable[Block], links: Mask, rejections: Rejections) -> Frames:
    """Those on the `links`, a square by sender and receiver."""
    parts, kinds = [], _Kinds()
    faults: dict[int, str] = {}
    first, blocks = _peek(blocks)
    links = links & stations_of(first).listens & ~np.eye(len(links), dtype=bool)
    words = first.words
    for block in blocks:
        words = block.words
        faults.update(zip(block.tables["faults"]["number"].tolist(), words["faults"], strict=True))
        parts.append(_sealed(block.tables["fates"], links, rejections))
        kinds.add(block.tables["sent"])
        parts.append(_out_of_range(block, links, parts[-1]))
    rows = _last_of_each(np.concatenate(parts))
    rows["type"], rows["lie"] = kinds.of(rows)
    frames = Frames(rows, words["type"], words["fate"], faults, rejections.reasons)
    _check_numbers(frames)
    return frames


class _Kinds:
    """Each frame's type and the fault that made it false, which are stored once and not for each receiver."""

    def __init__(self) -> None:
        self._keys: list[Ints] = []
        self._kinds: list[Ints] = []

    def add(self, sent: Table) -> None:
        self._keys.append(_frame_keys(sent["tick"], sent["sender"], sent["turn"]))
        self._kinds.append(np.array([sent["type"], sent.get("lie", np.full_like(sent["type"], NONE))]))

    def of(self, rows: NDArray[np.void]) -> Ints:
        keys = _frame_keys(rows["sent_tick"], rows["sender"], rows["turn"])
        kinds: Ints = np.concatenate(self._kinds, axis=1)[:, np.concatenate(self._keys).searchsorted(keys)]
        return kinds


def _peek(blocks: Iterable[Block]) -> tuple[Block, Iterator[Block]]:
    rest = iter(blocks)
    (first,) = itertools.islice(rest, 1)
    return first, itertools.chain([first], rest)


def _frame_keys(tick: Ints, sender: Ints, turn: Ints) -> Ints:
    return tick.astype(np.int64) << 28 | sender.astype(np.int64) << 16 | turn


def _sealed(fates: Table, links: Mask, rejections: Rejections) -> NDArray[np.void]:
    wanted = links[fates["sender"], fates["receiver"]]
    rows = np.zeros(np.count_nonzero(wanted), _ROW)
    for name in ("sender", "turn", "receiver", "duplicate", "tick", "fate", "fault", "corrupted"):
        rows[name] = fates[name][wanted]
    rows["sent_tick"] = rows["tick"] - fates["wait"][wanted]
    rows["rejected"] = _rejected(fates, rejections)[wanted] if len(rejections.keys) else NONE
    return rows


def _rejected(fates: Table, rejections: Rejections) -> Ints:
    """A car names a frame by its place in an inbox, and the deliveries stand in that order."""
    delivered = (fates["fate"] == 0).nonzero()[0]
    inbox = inbox_keys(fates["tick"][delivered], fates["receiver"][delivered], np.zeros_like(delivered))
    keys = inbox + np.arange(len(inbox)) - inbox.searchsorted(inbox)
    found = rejections.keys.searchsorted(keys).clip(max=len(rejections.keys) - 1)
    reason = np.full(len(fates["fate"]), NONE)
    reason[delivered] = np.where(rejections.keys[found] == keys, rejections.reason[found], NONE)
    return reason


def _out_of_range(block: Block, links: Mask, sealed: NDArray[np.void]) -> NDArray[np.void]:
    """A link that has no row in its frame's block."""
    sent, own = block.tables["sent"], sealed[sealed["sent_tick"] >= block.first_tick]
    keys = _frame_keys(sent["tick"], sent["sender"], sent["turn"])
    unlisted = links[sent["sender"]]
    unlisted[
        keys.searchsorted(_frame_keys(own["sent_tick"], own["sender"], own["turn"])), own["receiver"]
    ] = False
    frame, receiver = unlisted.nonzero()
    rows = np.zeros(len(frame), _ROW)
    rows["sent_tick"] = rows["tick"] = sent["tick"][frame]
    rows["sender"], rows["turn"], rows["receiver"] = sent["sender"][frame], sent["turn"][frame], receiver
    rows["fate"], rows["fault"], rows["rejected"] = block.words["fate"].index(RANGE), NONE, NONE
    return rows


def _last_of_each(rows: NDArray[np.void]) -> NDArray[np.void]:
    """A copy that was in flight at the end of its block has a second row, in a later one."""
    rows = rows[np.lexsort([rows[name] for name in reversed(_IDENTITY)])]
    is_last = np.ones(len(rows), bool)
    is_last[:-1] = np.logical_or.reduce([rows[name][1:] != rows[name][:-1] for name in _IDENTITY])
    return rows[is_last]


def _check_numbers(frames: Frames) -> None:
    """Raises ValueError, so that no user of the rows meets a number without its word."""
    spelt = {"type": frames.types, "fate": frames.fates, "rejected": frames.reasons}
    for column, words in spelt.items():
        if ((frames.rows[column] < NONE) | (frames.rows[column] >= len(words))).any():
            raise ValueError(column)
    if not np.isin([frames.rows["fault"], frames.rows["lie"]], [NONE, *frames.faults]).all():
        raise ValueError("fault")
    if not {DELIVERED, IN_FLIGHT, RANGE} <= set(frames.fates):
        raise ValueError("fate")


# JOINED orchestrator/record/knowledge.py: Delivery on some links over time, counted block by block so that a long run needs no more memory.


def read_delivery(
    blocks: Iterable[Block], stations: int, links: Sequence[tuple[int, int]], ticks: Ints, window: int
) -> NDArray[np.float64]:
    """By link and tick: the share not dropped, of the frames sent in range in the `window` up to it."""
    row_of = np.full((stations, stations), NONE)
    for number, link in enumerate(links):
        row_of[link] = number
    changes = np.zeros((2, len(links), len(ticks) + 1), np.int64)
    for block in blocks:
        fates, names = block.tables["fates"], np.array(block.words["fate"])
        row, sent_tick = row_of[fates["sender"], fates["receiver"]], fates["tick"] - fates["wait"]
        listed = (row != NONE) & (fates["duplicate"] == 0)
        passed = np.isin(names, (DELIVERED, IN_FLIGHT))[fates["fate"]].astype(np.int64)
        # In its own block, a frame has one row for each receiver. A later row replaces one in flight.
        for counts, outcome, sign in (
            (listed & (names != RANGE)[fates["fate"]], passed, 1),
            (listed & (sent_tick < block.first_tick), np.ones_like(passed), -1),
        ):
            for delay, change in ((0, sign), (window, -sign)):
                at = ticks.searchsorted(sent_tick[counts] + delay)
                np.add.at(changes, (outcome[counts], row[counts], at), change)
    dropped, passed = changes.cumsum(axis=2)[..., :-1]
    shares: NDArray[np.float64] = passed / np.where(dropped + passed, dropped + passed, np.nan)
    return shares


# JOINED orchestrator/record/knowledge.py:


_ENDED_IN_ORDER = ("completed", "timeout")


class Knowledge:
    """Raises InputError where the record is missing, damaged or cut off. A killed run's merely ends early."""

    def __init__(self, run: RunRecord) -> None:
        self.run = run
        self.vehicles = len(run.summary["vehicles"])
        self._frames_path, self._beliefs_path = (run.folder / name for name in names.KNOWLEDGE)
        if missing := [name for name in names.KNOWLEDGE if not (run.folder / name).exists()]:
            raise InputError(
                f"{run.folder}: has no {' and no '.join(missing)}, so what its cars heard and believed "
                f"is not known. Earlier versions did not record that. {cure(run.folder)}"
            )
        self.step_s = self._step_s()
        with blaming(self._beliefs_path):
            self._rejections, believed_until = self._read_rejections()
        self._check_length(names.BELIEFS, believed_until)
        with blaming(self._frames_path):
            blocks = read_blocks(self._frames_path, with_tables=False)
            heard_until = max((block.last_tick for block in blocks), default=-1)
            self._check_length(names.FRAMES, heard_until)
            self.stations = stations_of(next(read_blocks(self._frames_path)))
        # A run that breaks may be scored for one more tick, in which nothing is sent or read.
        has_reported = run.summary.get("channel") is not None
        self.last_tick = min(believed_until, heard_until + has_reported)
        """Of which both files tell."""

    def tick(self, t_s: float) -> int:
        return round(t_s / self.step_s)

    def seconds(self, tick: int) -> float:
        return round(int(tick) * self.step_s, 6)

    def checked_vehicle(self, vehicle: object, key: str = "vehicle") -> int:
        if (
            isinstance(vehicle, bool)
            or not isinstance(vehicle, Integral)
            or not 0 <= int(vehicle) < self.vehicles
        ):
            raise InputError(
                f"{self.run.folder}: {key} is {vehicle!r:.40}, and this run has the vehicles 0 to "
                f"{self.vehicles - 1}. Give one of those numbers."
            )
        return int(vehicle)

    def beliefs(self, ticks: Iterable[int]) -> Beliefs:
        with blaming(self._beliefs_path):
            rising = np.array(sorted(set(ticks)), np.int64)
            return read_beliefs(read_blocks(self._beliefs_path), self.vehicles, rising)

    def frames(self, links: Iterable[tuple[int, int]]) -> Frames:
        """On these links, each a sender and a receiver by their places among the stations."""
        wanted = np.zeros((len(self.stations.names),) * 2, bool)
        with blaming(self._frames_path):
            for link in links:
                wanted[link] = True
            return read_frames(read_blocks(self._frames_path), wanted, self._rejections)

    def delivery(self, links: Sequence[tuple[int, int]], ticks: Ints, window_s: float) -> Floats:
        """By link and tick, over the time up to it. NaN where no frame was sent in range."""
        stations, window = len(self.stations.names), max(1, self.tick(window_s))
        with blaming(self._frames_path):
            return read_delivery(read_blocks(self._frames_path), stations, links, ticks, window)

    def _step_s(self) -> float:
        step_s = self.run.settings.get("step_s")
        if not isinstance(step_s, int | float) or not 0 < step_s < np.inf:
            raise InputError(f"{self.run.folder / names.SCENARIO}: is missing, or has no step_s. Restore it.")
        return step_s

    def _read_rejections(self) -> tuple[Rejections, int]:
        """And the last tick."""
        keys, reason, last_tick = [np.empty(0, np.int64)], [], -1
        numbers: dict[str, int] = {}
        for block in read_blocks(self._beliefs_path):
            table, last_tick = block.tables["rejections"], block.last_tick
            keys.append(inbox_keys(table["tick"], table["vehicle"], table["place"]))
            own = [numbers.setdefault(word, len(numbers)) for word in block.words["reason"]]
            reason += [own[number] for number in table["reason"].tolist()]
        rising, first = np.unique(np.concatenate(keys), return_index=True)
        return Rejections(rising, np.array(reason, np.int64)[first], list(numbers)), last_tick

    def _check_length(self, name: str, last_tick: int) -> None:
        summary, path = self.run.summary, self.run.folder / name
        if last_tick < 0:
            raise InputError(
                f"{path}: holds no tick: it is cut off, or the run broke at once. {cure(path.parent)}"
            )
        if summary["status"] in _ENDED_IN_ORDER and last_tick < self.tick(summary["timing"]["sim_s"]):
            raise InputError(
                f"{path}: is cut off after {self.seconds(last_tick):g} s of the run's "
                f"{summary['timing']['sim_s']:g} s. {cure(path.parent)}"
            )


# JOINED orchestrator/record/knowledge.py: The record as plain columns, for the Python API.


Columns = dict[str, NDArray[Any]]


def frame_columns(knowledge: Knowledge, receiver: int | str) -> Columns:
    """In the order of sending."""
    stations = knowledge.stations.names
    place = (
        stations.index(receiver) if receiver in stations else knowledge.checked_vehicle(receiver, "receiver")
    )
    frames = knowledge.frames((sender, place) for sender in range(len(stations)))
    order = frames.rows["sent_tick"].argsort(kind="stable")
    rows, is_read = frames.rows[order], frames.have(DELIVERED)[order]
    return {
        "sent": (rows["sent_tick"] * knowledge.step_s).round(6),
        "sender": _spelt(stations, rows["sender"]),
        "type": _spelt(frames.types, rows["type"]),
        "fate": _spelt(frames.fates, rows["fate"]),
        "read": np.where(is_read, (rows["tick"] * knowledge.step_s).round(6), math.nan),
        "fault": np.where(rows["fault"] == NONE, math.nan, rows["fault"]),
        "duplicate": rows["duplicate"].copy(),
        "corrupted": rows["corrupted"].copy(),
        "rejected": _spelt([*frames.reasons, ""], rows["rejected"]),
        "lie": np.where(rows["lie"] == NONE, math.nan, rows["lie"]),
    }


def belief_columns(knowledge: Knowledge) -> Columns:
    """With the rows of trajectories.csv."""
    beliefs = knowledge.beliefs(range(knowledge.last_tick + 1))
    return {
        "t": (beliefs.ticks * knowledge.step_s).round(6).repeat(knowledge.vehicles),
        "vehicle": np.tile(np.arange(knowledge.vehicles), len(beliefs.ticks)),
        **{name: values.ravel() for name, values in beliefs.columns.items()},
        "winner": beliefs.winner.ravel().astype(str),
        **{f"ask_{layer}_mps2": values.ravel() for layer, values in beliefs.asks_mps2.items()},
    }


def _spelt(words: Sequence[str], numbers: NDArray[Any]) -> NDArray[np.str_]:
    spelt: NDArray[np.str_] = np.array(words)[numbers]
    return spelt
