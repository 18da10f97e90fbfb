"""A stop line as one leader meets it, and the odds of finding it closed."""

import math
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


class Greens(NamedTuple):
    """A gate's windows as columns, with one more that never ends, for whatever lies beyond them."""

    start_from_s: Array
    start_by_s: Array
    end_from_s: Array
    end_by_s: Array
    held_s: Array
    has_sure_start: Array
    has_sure_end: Array

    @classmethod
    def of(cls, gate: Gate) -> "Greens":
        rows = [(*start, *end, held_s, start.is_sure, end.is_sure) for start, end, held_s in gate.windows]
        last_s = gate.windows[-1].end.latest_s
        rows.append((last_s, last_s + 2 * _UNKNOWN_WAIT_S, _FAR_S, _FAR_S, _FAR_S, False, False))
        return cls(*np.array(rows, float).clip(-_FAR_S, _FAR_S).T)

    def index_at(self, t_s: Array) -> NDArray[np.intp]:
        """Of the green that shows then, or else of the next."""
        ends_s = np.where(self.has_sure_end, self.end_from_s, (self.end_from_s + self.end_by_s) / 2)
        return np.searchsorted(np.maximum.accumulate(ends_s), t_s)

    def odds(self, t_s: Array, deciding_s: Array, amber_s: Array, queue_s: float) -> tuple[Array, Array]:
        """The chance of having to stop, and the mean wait, for each time of arrival.

        A green whose start is in doubt must show `deciding_s` earlier, or the car has braked for the red.
        One that ended less than `amber_s` ago is still made.
        """
        # No arrival waits for a green beyond the first that outlasts them all.
        count = 2 + int((self.end_from_s < t_s.max(initial=-math.inf)).nonzero()[0].max(initial=-1))
        # A row for each green, since NumPy is quick along long rows.
        start_from_s, start_by_s, end_from_s, end_by_s, _, is_sure, has_sure_end = np.array(self)[
            :, :count, None
        ]
        from_s = np.where(is_sure, start_by_s, start_from_s + queue_s)
        by_s = np.where(is_sure, start_by_s, start_by_s + queue_s)
        end_by_s = np.where(has_sure_end, end_from_s, end_by_s)
        closed = -_passed(t_s - deciding_s * (1 - is_sure), from_s, by_s)
        closed[0] += 1
        closed[1:] += _passed(t_s - amber_s, end_from_s[:-1], end_by_s[:-1])
        closed = closed.clip(0.0, 1.0)
        waits_s = ((np.maximum(t_s, from_s) + by_s) / 2 - t_s + queue_s * is_sure).clip(0.0, math.inf)
        return closed.sum(axis=0).clip(0.0, 1.0), (closed * waits_s).sum(axis=0)


def _passed(t_s: Array, from_s: Array, by_s: Array) -> Array:
    return ((t_s - from_s) / np.maximum(by_s - from_s, 1e-9)).clip(0.0, 1.0)
