"""The lanes along a route: which there are at a place, and which of them lead on."""

import math
from bisect import bisect_right
from collections.abc import Sequence

from agents.route_shape import MappedLane, Section
from platoonbase.bounds import clamp

BETTER_BY = 0.5
"""A lane is a better way on than another if its `changes` are fewer by this."""


class LaneMap:
    """Answers questions about a route's sections. The first and the last go on without end."""

    def __init__(self, sections: Sequence[Section]) -> None:
        self.sections = sections
        self.has_choice = any(len(section.lanes) > 1 for section in sections)
        """Whether there is more than one lane anywhere."""
        self._starts_m = [section.from_m for section in sections]
        self._by_number = [{lane.number: lane for lane in section.lanes} for section in sections]
        self._by_chain = [{lane.chain: lane for lane in section.lanes} for section in sections]
        self._spans: dict[int, tuple[int, int]] = {}
        """The first and the last section of each chain."""
        for place, chains in enumerate(self._by_chain):
            for chain in chains:
                self._spans[chain] = self._spans.get(chain, (place, place))[0], place

    def section(self, s_m: float) -> Section:
        return self.sections[self._place(s_m)]

    def lane(self, s_m: float, number: int) -> MappedLane | None:
        return self._by_number[self._place(s_m)].get(number)

    def of_chain(self, s_m: float, chain: int) -> MappedLane | None:
        return self._by_chain[self._place(s_m)].get(chain)

    def chains(self, s_m: float, numbers: Sequence[int | None], doubt_m: float = 0.0) -> set[int]:
        """Return the chains that lanes with these numbers can be, at a place that is known within a doubt."""
        near = self._by_number[self._place(s_m - doubt_m) : self._place(s_m + doubt_m) + 1]
        return {lane.chain for lanes in near for number, lane in lanes.items() if number in numbers}

    def span_m(self, chain: int) -> tuple[float, float]:
        """Return where a chain begins and ends. The end is infinite if it leads to the route's end."""
        first, last = self._spans[chain]
        return self._starts_m[first], self._end_m(last)

    def change_by_m(self, s_m: float, lane: MappedLane) -> float:
        """Return the place by which to leave a lane: its end, or where a change begins to get harder."""
        place, last = self._place(s_m), self._spans[lane.chain][1]
        while place < last and self._by_chain[place + 1][lane.chain].changes < lane.changes + BETTER_BY:
            place += 1
        return self._end_m(place)

    def left_m(self, s_m: float, chain: int) -> float:
        """Return how far a chain's centre is left of the route's line. Beyond its ends, it is as there."""
        first, last = self._spans[chain]
        place = min(max(self._place(s_m), first), last)
        (begin_m, end_m), from_m = self._by_chain[place][chain].left_m, self._starts_m[place]
        return begin_m + (end_m - begin_m) * clamp((s_m - from_m) / (self._end_m(place) - from_m), 0.0, 1.0)

    def _place(self, s_m: float) -> int:
        return max(0, bisect_right(self._starts_m, s_m) - 1)

    def _end_m(self, place: int) -> float:
        return self._starts_m[place + 1] if place + 1 < len(self._starts_m) else math.inf
