"""Which frames overlap at each station."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from netem.traffic.arrays import Floats, Ints, Mask


class Overlaps(NamedTuple):
    interference_mw: Floats
    """By signal: the power of all other frames at its worst moment."""
    occupied: Mask
    """By signal: the station was sending, or did not lock on to this frame."""
    busy_us: Floats
    """By station."""


def overlaps(
    station: Ints,
    start_us: Ints,
    end_us: Ints,
    power_mw: Floats,
    detected: Mask,
    own: Mask,
    station_count: int,
) -> Overlaps:
    """A row is one frame as it appears at one station, its own sender included."""
    # Each station gets a stretch of one long time line, so that a single sort orders everything.
    origin_us = station * (int(end_us.max(initial=0)) + 1)
    # Of frames that start together, a radio locks on to the strongest.
    order = np.lexsort((-power_mw, origin_us + start_us))
    start, end = (origin_us + start_us)[order], (origin_us + end_us)[order]
    power_mw, detected, own = power_mw[order], detected[order], own[order]

    # The power at a station rises only when a frame starts, so those are the moments to look at.
    pairs = list(_overlapping(start, end))
    others_at_start_mw, sending = np.zeros(len(order)), np.zeros(len(order), bool)
    for earlier, later in pairs:
        others_at_start_mw[later] += power_mw[earlier]
        sending[earlier] |= own[later]
    interference_mw = others_at_start_mw.copy()
    for earlier, later in pairs:
        others_mw = others_at_start_mw[later] - power_mw[earlier] + power_mw[later]
        interference_mw[earlier] = np.maximum(interference_mw[earlier], others_mw)

    # A frame that a radio never locked on to does not keep it from the next one.
    locked, candidates = detected, detected & ~own
    while not np.array_equal(locked, settled := own | candidates & (start >= _held_until(end, locked))):
        locked = settled

    busy_us = np.maximum(end - np.maximum(start, _held_until(end, detected)), 0) * detected
    back = np.empty_like(order)
    back[order] = np.arange(len(order))
    return Overlaps(
        interference_mw[back],
        (sending | ~locked)[back],
        np.bincount(station[order], busy_us, station_count).astype(np.float64),
    )


def _overlapping(start: Ints, end: Ints) -> Iterator[tuple[Ints, Ints]]:
    """Pairs of rows that overlap, in batches within which no row is twice on the same side."""
    earlier, gap = np.arange(len(start)), 1
    while len(earlier := earlier[earlier + gap < len(start)]):
        earlier = earlier[start[earlier + gap] < end[earlier]]
        yield earlier, earlier + gap
        gap += 1


def _held_until(end: Ints, holds: Mask) -> Ints:
    """For each row, the last end among the earlier rows that hold the radio."""
    return np.concatenate([[0], np.maximum.accumulate(end * holds)])[:-1]
