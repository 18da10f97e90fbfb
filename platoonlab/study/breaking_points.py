"""Where, along each varied key, a strategy first becomes unsafe and where it has lost half its saving."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from platoonlab.study.design import Axis, Cell, Design, cell_text
from platoonlab.study.estimates import Point, is_unsafe, saving_of
from platoonlab.study.figures import varied
from platoonlab.study.key_words import names_controller
from platoonlab.study.measures import Measure
from platoonlab.study.results import Row


class Walk(NamedTuple):
    """One key, from its mildest value outward, with every other key held."""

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
        """None unless there is a saving to lose."""
        saving = self.saving(self.points[0])
        return saving if saving and saving > 0 and not mostly_lost(self.points[0]) else None

    def half_saving_lost(self) -> Point | None:
        """A fleet that mostly fails to arrive safely has lost its saving, whatever its other runs used."""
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


def walks(design: Design, points: Sequence[Point]) -> Iterator[Walk]:
    """Along each key that holds numbers, and then along the others, with controllers last."""
    saving = saving_of(points)
    for axis in sorted(
        varied(design.axes[1:]), key=lambda axis: (not axis.is_numeric, names_controller(axis.key))
    ):
        lines: dict[tuple[tuple[str, Cell], ...], dict[Cell, Point]] = defaultdict(dict)
        for point in points:
            if point.runs:
                held = tuple((key, value) for key, value in point.values.items() if key != axis.key)
                lines[held][point.values[axis.key]] = point
        for held, line in lines.items():
            for order in _outward(axis):
                if on_the_way := [line[value] for value in order if value in line]:
                    yield Walk(axis.key, dict(held), on_the_way, saving)


def worst_runs(rows: Sequence[Row], most: int) -> list[Row]:
    """Unsafe, failed, unfinished, then the closest calls; within each, the most harm first.

    Where there are too many of a kind, each combination's worst is chosen before any one's second.
    """

    def badness(row: Row) -> tuple[float, ...]:
        kind = 3 if is_unsafe(row) else {"failed": 2, "timeout": 1}.get(row["status"], 0)
        gap_m = float("inf") if row["min_gap_m"] is None else row["min_gap_m"]
        return kind, row["collisions"] or 0, row["red_violations"] or 0, -gap_m

    ranked, seen = [], set()
    for row in sorted(rows, key=badness, reverse=True):
        ranked.append((-badness(row)[0], row["scenario_file"] in seen, row))
        seen.add(row["scenario_file"])
    chosen = [row for *_, row in sorted(ranked, key=lambda entry: entry[:2])[:most]]
    return sorted(chosen, key=badness, reverse=True)


def _outward(axis: Axis) -> list[list[Cell]]:
    """Numbers go away from the scenario's own value: loss upward, range downward.

    Other values have no order, so each is set against the first.
    """
    if not axis.is_numeric:
        return [[axis.values[0], value] for value in axis.values[1:]]
    ordered = sorted(axis.values, key=float)
    usual = float(axis.values[0]) if axis.usual is None else axis.usual
    start = ordered.index(min(ordered, key=lambda value: abs(float(value) - usual)))
    return [order for order in (ordered[start:], ordered[start::-1]) if len(order) > 1]
