"""A study's findings as tables, for the report and the terminal."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from platoonlab.report.page import Table, number
from platoonlab.study.breaking_points import Walk, mostly_unfinished, walks, worst_runs
from platoonlab.study.design import Design, cell_text, settings_text
from platoonlab.study.differences import PairedPoint, paired_points, usual_contrasts
from platoonlab.study.estimates import Point, is_unsafe
from platoonlab.study.figures import varied
from platoonlab.study.intervals import Estimate
from platoonlab.study.key_words import axis_label, setting_words, value_texts
from platoonlab.study.measures import (
    DETECTION,
    DRIVING,
    FASTSIM_SAVINGS,
    RADIO,
    SAFETY_LAYER,
    SAVING,
    SAVINGS,
    Measure,
    savings_of,
    traffic_measures,
)
from platoonlab.study.results import Row

_MOST_WORST_RUNS = 10


class BadRun(NamedTuple):
    settings: str
    outcome: str
    harmful: bool
    command: str


def breaking_tables(design: Design, points: Sequence[Point]) -> dict[str, Table]:
    """One for each varied key."""
    rows = defaultdict(list)
    for walk in walks(design, points):
        way = f"{walk.place(walk.points[0])} → {walk.place(walk.points[-1])}"
        saving = _saving_text(walk) + _safety_layer_text(walk)
        rows[walk.key].append([settings_text(walk.held), way, _unsafe_text(walk), saving])
    return {
        key: Table(["With", key, "First unsafe", "Half the saving lost"], lines, text_columns=4)
        for key, lines in rows.items()
    }


def brief_table(points: Sequence[Point]) -> Table:
    """Means alone, to fit a terminal. A share that is high is marked."""
    rows = [
        [
            _brief_text(point),
            f"{point.finished}/{len(point.runs)}",
            str(point.unsafe),
            *(_percent_text(point, measure) for measure in SAVINGS),
            "high " * bool(point.high_safety_layer_shares()) + _percent_text(point, SAFETY_LAYER),
        ]
        for point in points
    ]
    return Table(["With", "Done", "Unsafe", "Fuel saved", "Corr. saved", "Wheel saved", "Safety layer"], rows)


def fastsim_table(points: Sequence[Point]) -> Table:
    rows = [
        [_brief_text(point), *(_percent_text(point, measure) for measure in FASTSIM_SAVINGS)]
        for point in points
    ]
    return Table(["With", "Petrol saved", "Hybrid saved", "Electric saved"], rows)


def estimate_tables(design: Design, points: Sequence[Point]) -> list[Table]:
    """The savings, beside whose they are; the driving; what was measured of the radio; and of any lies."""
    radio = [measure for measure in RADIO if any(point.estimates[measure.key] for point in points)]
    has_suspicion = any(
        row["recall"] is not None or row["false_alarms"] for point in points for row in point.runs
    )
    groups = (
        [*savings_of(design), SAFETY_LAYER],
        DRIVING,
        radio,
        DETECTION * has_suspicion,
        traffic_measures(design),
    )
    return [estimate_table(design, points, measures) for measures in groups if measures]


def difference_tables(
    design: Design, points: Sequence[Point], measures: Sequence[Measure]
) -> dict[str, Table]:
    """By their titles, for each key whose values are names."""
    labels = [each._replace(unit=each.difference_unit).label for each in measures]
    tables = {}
    for contrast in usual_contrasts(design):
        paired = paired_points(contrast, points)
        rows = [
            [
                setting_words(point.values, varied(design.axes)),
                f"{len(point.pairs)}",
                *(_difference_text(point, measure) for measure in measures),
            ]
            for point in paired
        ]
        if any(point.pairs for point in paired):
            title = f"{axis_label(contrast.axis)}: minus {value_texts(contrast.axis)[contrast.reference]}"
            tables[title] = Table(["With", "Pairs", *labels], rows)
    return tables


def estimate_table(design: Design, points: Sequence[Point], measures: Sequence[Measure]) -> Table:
    keys = [axis.key for axis in design.axes]
    rows = [
        [
            *(cell_text(point.values[key]) for key in keys),
            str(len(point.runs)) + f" ({point.failed} failed)" * bool(point.failed),
            *(_estimate_text(point.estimates[measure.key], measure) for measure in measures),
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
    point = walk.first_unsafe()
    if point:
        text = f"at {walk.place(point)}: {point.unsafe} of {len(point.runs)} runs"
    else:
        text = f"in none of {sum(len(each.runs) for each in walk.points)} runs"
    failed = [f"{each.failed} failed at {walk.place(each)}" for each in _up_to(walk, point) if each.failed]
    return text + f" ({', '.join(failed)})" * bool(failed)


def _saving_text(walk: Walk) -> str:
    start = walk.points[0]
    if mostly_unfinished(start):
        return f"too few runs finish at {walk.place(start)}"
    if (first := walk.first_saving()) is None:
        return (
            f"no saving at {walk.place(start)}" if start.estimates[SAVING.key] else _unmeasured(walk, [start])
        )
    point = walk.half_saving_lost()
    passed = _up_to(walk, point)
    savings = [saving.mean for each in passed if (saving := each.estimates[SAVING.key])]
    gaps = [each for each in passed if each is not point and not each.estimates[SAVING.key]]
    if point and mostly_unfinished(point):
        text = f"at {walk.place(point)}: {point.finished} of {len(point.runs)} runs finish"
    elif point:
        text = f"at {walk.place(point)}: from {first:.1f}% to {savings[-1]:z.1f}%"
    else:
        unfinished = sum(len(each.runs) - each.finished for each in passed)
        measured = ", ".join(walk.place(each) for each in passed if each not in gaps)
        text = f"{f'not at {measured}' if gaps else 'nowhere'}: at least {min(savings):.1f}%"
        text += f" ({unfinished} unfinished)" * bool(unfinished)
    return f"{text}; {_unmeasured(walk, gaps)}" if gaps else text


def _unmeasured(walk: Walk, points: Sequence[Point]) -> str:
    return f"none measured at {', '.join(map(walk.place, points))}, where the baseline did not finish"


def _safety_layer_text(walk: Walk) -> str:
    high = [
        f"{shares[0]:.0%} at {walk.place(point)}"
        for point in walk.points
        if (shares := point.high_safety_layer_shares())
    ]
    return f"; but the safety layer drove {', '.join(high)}" if high else ""


def _up_to(walk: Walk, last: Point | None) -> Sequence[Point]:
    return walk.points if last is None else walk.points[: walk.points.index(last) + 1]


def _brief_text(point: Point) -> str:
    """With the last part of each key, where that tells them apart."""
    brief = {
        key if key[-1].isdigit() else key.rpartition(".")[2]: value for key, value in point.values.items()
    }
    return settings_text(brief if len(brief) == len(point.values) else point.values)


def _percent_text(point: Point, measure: Measure) -> str:
    return f"{estimate.mean:z.1f}%" if (estimate := point.estimates[measure.key]) else "–"


def _difference_text(point: PairedPoint, measure: Measure) -> str:
    text = _estimate_text(estimate := measure.difference(point.pairs), measure)
    return f"{text} ({estimate.runs} left)" if estimate and estimate.runs < len(point.pairs) else text


def _estimate_text(estimate: Estimate | None, measure: Measure) -> str:
    if estimate is None:
        return "–"
    mean, low, high = (number(value, f".{measure.digits}f") for value in estimate[:3])
    return mean if estimate.low is None else f"{mean} [{low}, {high}]"


def _outcome(row: Row) -> str:
    counts = {"collisions": row["collisions"], "red-light violations": row["red_violations"]}
    parts = [f"{name}: {count}" for name, count in counts.items() if count]
    if row["status"] == "failed":
        parts.append(f"failed: {row['error']}")
    else:
        if row["status"] == "timeout":
            parts.append(f"timed out with {row['finished']} cars finished")
        parts.append(f"least gap {number(row['min_gap_m'], '.2f')} m")
    text = ", ".join(parts)
    return text[0].upper() + text[1:]
