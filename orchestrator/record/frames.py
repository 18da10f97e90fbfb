"""Reads frames.bin, which tells what became of each frame on its way to each receiver."""

import itertools
from bisect import bisect_left
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from netem.interface import DELIVERED, IN_FLIGHT
from platoonbase.blocks import Block, Columns

Ints = NDArray[np.int64]
Mask = NDArray[np.bool_]
RANGE = "range"
NONE = -1
"""Stands for no value in the columns `fault`, `rejected` and `lie`."""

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
    """The frames that reached a car and that it did not use, with its reasons."""

    keys: Ints
    """The frames' `inbox_keys`, in rising order."""
    reason: Ints
    reasons: list[str]


@dataclass(frozen=True)
class FrameFates:
    """A row for each frame and receiver, with its fate."""

    rows: NDArray[np.void]
    """By receiver, sender and time of sending. Words are numbers, which the lists below spell out."""
    types: Sequence[str]
    fates: Sequence[str]
    faults: Mapping[int, str]
    reasons: Sequence[str]

    def between(self, sender: int, receiver: int, message_type: str) -> "FrameFates":
        rows = self.rows
        for column, station in (("receiver", receiver), ("sender", sender)):
            first = bisect_left(rows[column], station)
            rows = rows[first : bisect_left(rows[column], station + 1, first)]
        return replace(self, rows=rows[rows["type"] == self.types.index(message_type)])

    def have(self, fate: str) -> Mask:
        """Return which rows have that fate."""
        having: Mask = self.rows["fate"] == self.fates.index(fate)
        return having


def read_frames(blocks: Iterable[Block], links: Mask, rejections: Rejections) -> FrameFates:
    """Read the frames on some links. `links` is a square mask, by sender and receiver."""
    parts, sent_keys, kinds = [], [], []
    faults: dict[int, str] = {}
    (first,) = itertools.islice(blocks := iter(blocks), 1)
    links = links & stations_of(first).listens & ~np.eye(len(links), dtype=bool)
    words = first.words
    for block in itertools.chain([first], blocks):
        words = block.words
        faults.update(zip(block.tables["faults"]["number"].tolist(), words["faults"], strict=True))
        parts.append(_listed_rows(block.tables["fates"], links, rejections))
        parts.append(_out_of_range(block, links, parts[-1]))
        # A frame's type and the fault that made it false are stored once, and not for each receiver.
        sent = block.tables["sent"]
        sent_keys.append(_frame_keys(sent["tick"], sent["sender"], sent["turn"]))
        kinds.append(np.array([sent["type"], sent.get("lie", np.full_like(sent["type"], NONE))]))
    rows = _last_of_each(np.concatenate(parts))
    keys = _frame_keys(rows["sent_tick"], rows["sender"], rows["turn"])
    rows["type"], rows["lie"] = np.concatenate(kinds, axis=1)[:, np.concatenate(sent_keys).searchsorted(keys)]
    frames = FrameFates(rows, words["type"], words["fate"], faults, rejections.reasons)
    _check_numbers(frames)
    return frames


def read_delivery(
    blocks: Iterable[Block], stations: int, links: Sequence[tuple[int, int]], ticks: Ints, window: int
) -> NDArray[np.float64]:
    """Return the share of frames delivered, by link and tick, of those sent in range in the `window` before.

    It counts block by block, so that a long run needs no more memory.
    """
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


def inbox_keys(tick: Ints, receiver: Ints, place: Ints) -> Ints:
    """Return a number for each frame, from the tick, the receiver and its place in that tick's inbox."""
    return tick << 32 | receiver << 20 | place


def stations_of(first: Block) -> Stations:
    return Stations(first.words["station"], first.tables["stations"]["listens"].astype(bool))


def _frame_keys(tick: Ints, sender: Ints, turn: Ints) -> Ints:
    return tick.astype(np.int64) << 28 | sender.astype(np.int64) << 16 | turn


def _listed_rows(fates: Columns, links: Mask, rejections: Rejections) -> NDArray[np.void]:
    """Return the rows that a block lists for the wanted links."""
    wanted = links[fates["sender"], fates["receiver"]]
    rows = np.zeros(np.count_nonzero(wanted), _ROW)
    for name in ("sender", "turn", "receiver", "duplicate", "tick", "fate", "fault", "corrupted"):
        rows[name] = fates[name][wanted]
    rows["sent_tick"] = rows["tick"] - fates["wait"][wanted]
    rows["rejected"] = _rejection_reasons(fates, rejections)[wanted] if len(rejections.keys) else NONE
    return rows


def _rejection_reasons(fates: Columns, rejections: Rejections) -> Ints:
    """Return why each frame was rejected. A car names a frame by its place among the deliveries."""
    delivered = (fates["fate"] == 0).nonzero()[0]
    inbox = inbox_keys(fates["tick"][delivered], fates["receiver"][delivered], np.zeros_like(delivered))
    keys = inbox + np.arange(len(inbox)) - inbox.searchsorted(inbox)
    found = rejections.keys.searchsorted(keys).clip(max=len(rejections.keys) - 1)
    reason = np.full(len(fates["fate"]), NONE)
    reason[delivered] = np.where(rejections.keys[found] == keys, rejections.reason[found], NONE)
    return reason


def _out_of_range(block: Block, links: Mask, listed: NDArray[np.void]) -> NDArray[np.void]:
    """Return rows for the links that a block does not list, since those were out of range."""
    sent, own = block.tables["sent"], listed[listed["sent_tick"] >= block.first_tick]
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
    """Keep the last row of each frame. One that was in flight when its block ended has two."""
    rows = rows[np.lexsort([rows[name] for name in reversed(_IDENTITY)])]
    is_last = np.ones(len(rows), bool)
    is_last[:-1] = np.logical_or.reduce([rows[name][1:] != rows[name][:-1] for name in _IDENTITY])
    return rows[is_last]


def _check_numbers(frames: FrameFates) -> None:
    """Raise ValueError if a number in the rows has no word."""
    spelt = {"type": frames.types, "fate": frames.fates, "rejected": frames.reasons}
    for column, words in spelt.items():
        if ((frames.rows[column] < NONE) | (frames.rows[column] >= len(words))).any():
            raise ValueError(column)
    if not np.isin([frames.rows["fault"], frames.rows["lie"]], [NONE, *frames.faults]).all():
        raise ValueError("fault")
    if not {DELIVERED, IN_FLIGHT, RANGE} <= set(frames.fates):
        raise ValueError("fate")
