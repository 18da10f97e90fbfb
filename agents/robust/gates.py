"""A stop line as one leader meets it, and the odds of finding it closed."""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from agents.robust.legs import Array
from agents.signals.forecast import Window

_FAR_S = 1e9
_UNKNOWN_WAIT_S = 30.0


class Gate(NamedTuple):
    intersection_id: int
    line_m: float
    windows: tuple[Window, ...]
    not_before_s: float = -math.inf
    """Until the traffic ahead has crossed."""
    queue_s: float = 0.0
    """From the start of a green until the cars that wait for it have crossed."""
    is_held_up: bool = False
    """A slower car is on the way there."""


class Green(NamedTuple):
    """The one that each of many arrivals meets."""

    start_by_s: Array
    end_from_s: Array
    held_s: Array
    has_sure_start: Array
    has_sure_end: Array
    wait_after_s: Array
    """For the cars that it leaves behind."""


class Greens:
    """A gate's windows as columns, with one more that never ends, for whatever lies beyond them."""

    def __init__(self, windows: Sequence[Window], queue_s: float) -> None:
        rows = [(*start, *end, held_s, start.is_sure, end.is_sure) for start, end, held_s in windows]
        last_s = windows[-1].end.latest_s
        rows.append((last_s, last_s + 2 * _UNKNOWN_WAIT_S, _FAR_S, _FAR_S, _FAR_S, False, False))
        table = np.array(rows, float).clip(-_FAR_S, _FAR_S).T
        start_from_s, start_by_s, end_from_s, end_by_s, held_s, has_sure_start, has_sure_end = table
        wait_after_s = np.append(start_by_s[1:] - end_from_s[:-1], 0.0).clip(0.0, _UNKNOWN_WAIT_S)
        self._greens = np.array([start_by_s, end_from_s, held_s, has_sure_start, has_sure_end, wait_after_s])
        self._ends_s = np.maximum.accumulate(np.where(has_sure_end, end_from_s, (end_from_s + end_by_s) / 2))
        self._earliest_ends_s: list[float] = end_from_s.tolist()
        open_from_s = np.where(has_sure_start, start_by_s, start_from_s + queue_s)
        open_by_s = np.where(has_sure_start, start_by_s, start_by_s + queue_s)
        opening_s = np.maximum(open_by_s - open_from_s, 1e-9)
        closing_s = np.maximum(np.where(has_sure_end, 0.0, end_by_s - end_from_s), 1e-9)
        edges = open_from_s, open_by_s, opening_s, end_from_s, closing_s, 1 - has_sure_start
        # A row for each green, since NumPy is quick along long rows.
        self._edges = np.array([*edges, queue_s * has_sure_start])[:, :, None]

    def index_at(self, t_s: Array) -> NDArray[np.intp]:
        """Of the green that shows then, or else of the next."""
        return self._ends_s.searchsorted(t_s)

    def green_at(self, t_s: Array) -> Green:
        return Green(*self._greens.take(self.index_at(t_s), axis=1))

    def odds(self, t_s: Array, deciding_s: Array, amber_s: Array) -> tuple[Array, Array]:
        """The chance of having to stop, and the mean wait, for each time of arrival.

        A green whose start is in doubt must show `deciding_s` earlier, or the car has braked for the red.
        One that ended less than `amber_s` ago is still made.
        """
        last_s = float(t_s.max(initial=-math.inf))
        # No arrival waits for a green beyond the first that outlasts them all.
        count = max([place + 2 for place, end_s in enumerate(self._earliest_ends_s) if end_s < last_s] or [1])
        from_s, by_s, opening_s, end_from_s, closing_s, is_in_doubt, queue_s = self._edges[:, :count]
        closed = np.ones((len(from_s), len(t_s)))
        closed[1:] = _share((t_s - amber_s - end_from_s[:-1]) / closing_s[:-1])
        closed -= _share((t_s - deciding_s * is_in_doubt - from_s) / opening_s)
        closed = _share(closed)
        waits_s = ((np.maximum(t_s, from_s) + by_s) / 2 - t_s + queue_s).clip(0.0, math.inf)
        return _share(closed.sum(axis=0)), (closed * waits_s).sum(axis=0)


@lru_cache(maxsize=64)
def greens_of(windows: tuple[Window, ...], queue_s: float) -> Greens:
    return Greens(windows, queue_s)


def _share(values: Array) -> Array:
    return values.clip(0.0, 1.0, out=values)
