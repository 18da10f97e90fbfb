"""Finds how much each contender can take: between which two values of a numeric key it stops coping."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise
from typing import Any, Literal, NamedTuple

from platoonlab.study.axes import varied
from platoonlab.study.design import Axis, Cell, Design
from platoonlab.study.estimates import Point
from platoonlab.study.measures import STRING_GAIN

Criterion = Literal["unsafe", "string_gain"]


class Limit(NamedTuple):
    """One criterion along one key, with every other key held."""

    axis: Axis
    held: Mapping[str, Cell]
    criterion: Criterion
    holding: Sequence[Point]
    failing: Sequence[Point]
    """With `holding`, the combinations that could be judged, by rising value."""

    def value(self, point: Point) -> float:
        return float(point.values[self.axis.key])

    def crossings(self) -> list[tuple[Point, Point]]:
        """Return each pair of neighbouring values of which the first holds and the second fails."""
        marked = [*((point, False) for point in self.holding), *((point, True) for point in self.failing)]
        return [
            (upper, lower) if lower_fails else (lower, upper)
            for (lower, lower_fails), (upper, upper_fails) in pairwise(
                sorted(marked, key=lambda each: self.value(each[0]))
            )
            if lower_fails != upper_fails
        ]


def limits_of(design: Design, points: Sequence[Point]) -> Iterator[Limit]:
    criteria: tuple[Criterion, ...] = ("unsafe", "string_gain")
    for axis in (axis for axis in varied(design.axes) if axis.is_numeric):
        for held, line in lines_along(axis, points).items():
            rising = [line[value] for value in sorted(line, key=float)]
            for criterion in criteria:
                holding, failing = (
                    [point for point in rising if _fails(criterion, point) is verdict]
                    for verdict in (False, True)
                )
                if holding or failing:
                    yield Limit(axis, dict(held), criterion, holding, failing)


def lines_along(axis: Axis, points: Sequence[Point]) -> dict[tuple[tuple[str, Cell], ...], dict[Cell, Point]]:
    """Group the combinations that have runs by their other keys, and then by their value of this one."""
    lines: dict[tuple[tuple[str, Cell], ...], dict[Cell, Point]] = defaultdict(dict)
    for point in (point for point in points if point.runs):
        held = tuple((key, value) for key, value in point.values.items() if key != axis.key)
        lines[held][point.values[axis.key]] = point
    return lines


def limit_rows(design: Design, points: Sequence[Point]) -> list[dict[str, Any]]:
    """Build limits.csv: a row for each crossing, or one with an empty side if there is none."""
    rows = []
    for limit in limits_of(design, points):
        key = limit.axis.key
        sides: Sequence[tuple[Point | None, Point | None]] = limit.crossings() or [
            (limit.holding[-1], None) if limit.holding else (None, limit.failing[0])
        ]
        for holds, fails in sides:
            row = {axis.key: limit.held.get(axis.key) for axis in design.axes}
            ends = {"holds_at": holds and holds.values[key], "fails_at": fails and fails.values[key]}
            rows.append({**row, "key": key, "criterion": limit.criterion, **ends})
    return rows


def _fails(criterion: Criterion, point: Point) -> bool | None:
    """Judge a combination, or return None if it cannot be. A run that broke has not shown itself safe."""
    if criterion == "unsafe":
        return bool(point.unsafe) if point.unsafe or not point.failed else None
    gain = point.estimates[STRING_GAIN.key]
    return gain and gain.mean > 1
