"""Delivery on some links over time, counted block by block so that a long run needs no more memory."""

from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import NDArray

from netem.interface import DELIVERED, IN_FLIGHT
from orchestrator.record.knowledge.frames import NONE, RANGE, Ints
from v2x.link.blocks import Block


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
