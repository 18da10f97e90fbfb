"""Finds where, along each varied key, runs first become unsafe and where half the saving is lost."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from platoonlab.study.axes import varied
from platoonlab.study.design import Axis, Cell, Design, cell_text
from platoonlab.study.estimates import Point, saving_of
from platoonlab.study.labels import chooses_controller
from platoonlab.study.measures import Measure


class Sweep(NamedTuple):
    """The combinations along one key, from its mildest value outward, with every other key held."""

    key: str
    held: Mapping[str, Cell]
    points: Sequence[Point]
    measure: Measure
    """The saving that it goes by."""

    def saving(self, point: Point) -> float | None:
        estimate = point.estimates[self.measure.key]
        return estimate.mean if estimate else None

    def first_unsafe(self) -> Point | None:
        return next((point for point in self.points if point.unsafe), None)

    def first_saving(self) -> float | None:
        """Return the saving at the mildest value, or None if there is none to lose."""
        saving = self.saving(self.points[0])
        return saving if saving and saving > 0 and not mostly_lost(self.points[0]) else None

    def half_saving_lost(self) -> Point | None:
        """Find the first point with half the saving or less, or with most runs unsafe or unfinished."""
        if (first := self.first_saving()) is None:
            return None
        for point in self.points[1:]:
            saving = self.saving(point)
            if mostly_lost(point) or (saving is not None and saving <= first / 2):
                return point
        return None

    def place(self, point: Point) -> str:
        return cell_text(point.values[self.key])


def mostly_lost(point: Point) -> bool:
    """Whether most runs were unsafe or did not finish."""
    return 2 * point.finished_safely < len(point.runs)


def sweeps(design: Design, points: Sequence[Point]) -> Iterator[Sweep]:
    """Yield the sweeps along each key that holds numbers, and then along the others, controllers last."""
    saving = saving_of(points)
    for axis in sorted(
        varied(design.axes[1:]), key=lambda axis: (not axis.is_numeric, chooses_controller(axis.key))
    ):
        lines: dict[tuple[tuple[str, Cell], ...], dict[Cell, Point]] = defaultdict(dict)
        for point in points:
            if point.runs:
                held = tuple((key, value) for key, value in point.values.items() if key != axis.key)
                lines[held][point.values[axis.key]] = point
        for held, line in lines.items():
            for order in _outward(axis):
                if on_the_way := [line[value] for value in order if value in line]:
                    yield Sweep(axis.key, dict(held), on_the_way, saving)


def _outward(axis: Axis) -> list[list[Cell]]:
    """Order a key's values for its sweeps.

    Numbers start at the scenario's own value and go away from it: loss upward, range downward. Other values
    have no order, so each is compared with the first.
    """
    if not axis.is_numeric:
        return [[axis.values[0], value] for value in axis.values[1:]]
    ordered = sorted(axis.values, key=float)
    usual = float(axis.values[0]) if axis.usual is None else axis.usual
    start = ordered.index(min(ordered, key=lambda value: abs(float(value) - usual)))
    return [order for order in (ordered[start:], ordered[start::-1]) if len(order) > 1]
