"""A study's findings as tables, for the report and the terminal."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from orchestrator.report.page import Table, number
from orchestrator.study.breaking_points import Walk, mostly_unfinished, walks, worst_runs
from orchestrator.study.design import Cell, Design, cell_text
from orchestrator.study.estimates import MEASURES, SAVING, Measure, Point, is_unsafe
from orchestrator.study.results import Row

_MOST_WORST_RUNS = 10


class BadRun(NamedTuple):
    settings: str
    outcome: str
    harmful: bool
    command: str


def settings_text(values: Mapping[str, Cell]) -> str:
    return ", ".join(
        cell_text(value) if key == "strategy" else f"{key} = {cell_text(value)}"
        for key, value in values.items()
    )


def breaking_tables(design: Design, points: Sequence[Point]) -> dict[str, Table]:
    """One for each varied key."""
    rows = defaultdict(list)
    for walk in walks(design, points):
        way = f"{walk.place(walk.points[0])} → {walk.place(walk.points[-1])}"
        rows[walk.key].append([settings_text(walk.held), way, _unsafe_text(walk), _saving_text(walk)])
    return {
        key: Table(["With", key, "First unsafe", "Half the saving lost"], lines, text_columns=4)
        for key, lines in rows.items()
    }


def estimate_table(design: Design, points: Sequence[Point], measures: Sequence[Measure] = MEASURES) -> Table:
    keys = [axis.key for axis in design.axes]
    rows = [
        [
            *(cell_text(point.values[key]) for key in keys),
            f"{len(point.scored)}{f' + {point.failed} failed' if point.failed else ''}",
            *(_estimate_text(point, measure) for measure in measures),
        ]
        for point in points
    ]
    return Table([*keys, "Runs", *(measure.label for measure in measures)], rows, len(keys))


def bad_runs(design: Design, rows: Sequence[Row]) -> list[BadRun]:
    keys = [*(axis.key for axis in design.axes), "seed"]
    return [
        BadRun(settings_text({key: row[key] for key in keys}), _outcome(row), is_unsafe(row), row["command"])
        for row in worst_runs(rows, _MOST_WORST_RUNS)
    ]


def _unsafe_text(walk: Walk) -> str:
    if (point := walk.first_unsafe()) is None:
        return f"in none of {sum(len(point.scored) for point in walk.points)} runs"
    return f"at {walk.place(point)}: {point.unsafe} of {len(point.scored)} runs"


def _saving_text(walk: Walk) -> str:
    if (first := walk.first_saving()) is None:
        measured = walk.points[0].estimates[SAVING.key] and not mostly_unfinished(walk.points[0])
        return f"{'no saving' if measured else 'too few runs finish'} at {walk.place(walk.points[0])}"
    point = walk.half_saving_lost()
    if point and mostly_unfinished(point):
        return f"at {walk.place(point)}: {point.finished} of {len(point.scored)} runs finish"
    savings = [
        saving.mean for each in ([point] if point else walk.points) if (saving := each.estimates[SAVING.key])
    ]
    if point:
        return f"at {walk.place(point)}: from {first:.1f}% to {savings[0]:z.1f}%"
    unfinished = sum(len(each.scored) - each.finished for each in walk.points)
    return f"nowhere: at least {min(savings):.1f}%" + f" ({unfinished} unfinished)" * bool(unfinished)


def _estimate_text(point: Point, measure: Measure) -> str:
    if (estimate := point.estimates[measure.key]) is None:
        return "–"
    mean, low, high = (number(value, f".{measure.digits}f") for value in estimate[:3])
    return mean if estimate.low is None else f"{mean} [{low}, {high}]"


def _outcome(row: Row) -> str:
    if row["status"] == "failed":
        return f"Failed: {row['error']}"
    counts = {"collisions": row["collisions"], "red-light violations": row["red_violations"]}
    parts = [f"{name}: {count}" for name, count in counts.items() if count]
    if row["status"] == "timeout":
        parts.append(f"timed out with {row['finished']} cars finished")
    return ", ".join([*parts, f"least gap {number(row['min_gap_m'], '.2f')} m"]).capitalize()
