"""A study's findings as tables, for the report and the terminal: its means, its limits, what breaks first."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from orchestrator.scores import NO_VALUE, SCORES, UNSAFE, Harm, is_unsafe
from platoonbase.text import number
from platoonlab.report.tables import TextTable
from platoonlab.study.axes import axis_label, chooses_controller, setting_words, value_texts, varied
from platoonlab.study.design import Axis, Cell, Design, cell_text, settings_text
from platoonlab.study.estimates import (
    PairedPoint,
    Point,
    lane_measures,
    paired_points,
    saving_of,
    savings_of,
    usual_contrasts,
    worst_runs,
)
from platoonlab.study.intervals import Estimate
from platoonlab.study.limits import Limit, limits_of, lines_along
from platoonlab.study.measures import (
    SAFETY_LAYER,
    SAVING,
    STRING_GAIN,
    Measure,
    estimated_measures,
    usual_measures,
)
from platoonlab.study.results import Row

_MOST_WORST_RUNS = 10
_LIMIT_HEADINGS = {"unsafe": "Runs turn unsafe", "string_gain": "String gain passes 1"}
_PARTIAL_NOTE = (
    "(N of M): the mean of only N runs. The others, or their baselines, were unsafe or unfinished."
)


class _Sweep(NamedTuple):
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
        return saving if saving and saving > 0 and not _mostly_lost(self.points[0]) else None

    def half_saving_lost(self) -> Point | None:
        """Find the first point with half the saving or less, or with most runs unsafe or unfinished."""
        if (first := self.first_saving()) is None:
            return None
        for point in self.points[1:]:
            saving = self.saving(point)
            if _mostly_lost(point) or (saving is not None and saving <= first / 2):
                return point
        return None

    def place(self, point: Point) -> str:
        return cell_text(point.values[self.key])


class BadRun(NamedTuple):
    settings: str
    outcome: str
    harmful: bool
    command: str


def limit_tables(design: Design, points: Sequence[Point]) -> dict[str, TextTable]:
    """Tell how much each contender can take, in a table for each key that holds numbers."""
    cells: dict[str, dict[str, dict[str, str]]] = defaultdict(lambda: defaultdict(dict))
    for limit in limits_of(design, points):
        cells[limit.axis.key][settings_text(limit.held)][limit.criterion] = _limit_text(limit)
    tables = {}
    for key, lines in cells.items():
        criteria = [each for each in _LIMIT_HEADINGS if any(each in line for line in lines.values())]
        rows = [[held, *(line.get(each, NO_VALUE) for each in criteria)] for held, line in lines.items()]
        header = [f"Along {key}, with", *(_LIMIT_HEADINGS[each] for each in criteria)]
        tables[key] = TextTable(header, rows, text_columns=len(header))
    return tables


def _limit_text(limit: Limit) -> str:
    """Say between which values a criterion is crossed, or that it is on the same side at all of them."""

    def place(point: Point) -> str:
        return value_texts(limit.axis)[point.values[limit.axis.key]]

    def evidence(point: Point) -> str:
        if limit.criterion == "unsafe":
            return f"{point.unsafe} of {len(point.runs)} runs"
        return _estimate_text(point.estimates[STRING_GAIN.key], STRING_GAIN)

    if crossings := limit.crossings():
        pairs = (sorted(pair, key=limit.value) for pair in crossings)
        text = "; ".join(
            f"between {place(lower)} and {place(upper)}: {evidence(lower)}, then {evidence(upper)}"
            for lower, upper in pairs
        )
    else:
        first, *others = limit.holding or limit.failing
        text = f"{'already' if limit.failing else 'not'} at {place(first)}"
        if others:
            text += f"{', and at every' if limit.failing else ', nor at any'} value up to {place(others[-1])}"
        if limit.failing:
            text += f": {' to '.join(map(evidence, [first, *others[-1:]]))}"
    if limit.criterion != "unsafe":
        return text
    if timeouts := sum(len(point.runs) - point.finished for point in limit.holding):
        text += f" ({timeouts} of the safe runs timed out)"
    return Harm(text) if limit.failing else text


def breaking_tables(design: Design, points: Sequence[Point]) -> dict[str, TextTable]:
    """Tell what breaks first, in a table for each varied key. Keys that hold numbers come first."""
    rows = defaultdict(list)
    for sweep in _sweeps(design, points):
        way = f"{sweep.place(sweep.points[0])} → {sweep.place(sweep.points[-1])}"
        saving = _saving_text(sweep) + _safety_layer_text(sweep)
        rows[sweep.key].append([settings_text(sweep.held), way, _unsafe_text(sweep), saving])
    lost = f"Half the {'corrected' if saving_of(points) == SAVING else 'uncorrected'} saving lost"
    return {
        key: TextTable(["With", key, "First unsafe", lost], lines, text_columns=4)
        for key, lines in rows.items()
    }


def brief_table(points: Sequence[Point]) -> TextTable:
    """Make a table of means alone, which fits a terminal. A high share of the safety layer is marked."""
    saving = saving_of(points)
    rows = [
        [
            _brief_text(point),
            f"{point.finished}/{len(point.runs)}",
            _count_text(point.unsafe),
            _percent_text(point, saving),
            "high " * bool(point.high_safety_layer_shares()) + _percent_text(point, SAFETY_LAYER),
        ]
        for point in points
    ]
    fuel = f"{'Corrected' if saving == SAVING else 'Uncorrected'} fuel saved"
    header = ["With", "Done", "Unsafe", fuel, "Safety layer"]
    return TextTable(header, rows, note=_partial_note(points, [saving]))


def fastsim_table(points: Sequence[Point]) -> TextTable:
    savings = savings_of(points)[1:]
    rows = [
        [
            _brief_text(point),
            _count_text(point.unsafe),
            *(_percent_text(point, measure) for measure in savings),
        ]
        for point in points
    ]
    header = ["With", "Unsafe", *(measure.words for measure in savings)]
    return TextTable(header, rows, note=_partial_note(points, savings))


def estimate_tables(design: Design, points: Sequence[Point]) -> list[TextTable]:
    """Make the tables of all estimates: savings, driving, radio, and any lies, traffic and lanes."""
    radio = [
        measure
        for measure in usual_measures(design, "radio")
        if any(point.estimates[measure.key] for point in points)
    ]
    has_suspicion = any(
        row["recall"] is not None or row["false_alarms"] for point in points for row in point.runs
    )
    savings = [each for each in estimated_measures(design) if each.is_saving and each.topic == "driving"]
    of_fastsim = savings_of(points)[1:] if design.energy else []
    groups = (
        [*(each for each in savings if each.of_trip in SCORES), *of_fastsim, SAFETY_LAYER],
        [measure for measure in usual_measures(design, "driving") if measure != SAFETY_LAYER],
        radio,
        usual_measures(design, "lies") * has_suspicion,
        usual_measures(design, "traffic"),
        lane_measures(design, points),
    )
    return [_estimate_table(design, points, measures) for measures in groups if measures]


def difference_tables(
    design: Design, points: Sequence[Point], measures: Sequence[Measure]
) -> dict[str, TextTable]:
    """Make a table of paired differences for each key whose values are names, by its title."""
    labels = [each.difference_label for each in measures]
    tables = {}
    for contrast in usual_contrasts(design):
        paired = paired_points(contrast, points)
        rows = [
            [
                setting_words(point.values, varied(design.axes)),
                f"{len(point.pairs)}",
                _count_text(point.own.unsafe),
                _count_text(point.reference.unsafe),
                *(_difference_text(point, measure) for measure in measures),
            ]
            for point in paired
        ]
        if any(point.pairs for point in paired):
            reference = value_texts(contrast.axis)[contrast.reference]
            header = ["With", "Pairs", "Unsafe", f"Unsafe: {reference}", *labels]
            tables[f"{axis_label(contrast.axis)}: minus {reference}"] = TextTable(header, rows)
    return tables


def _estimate_table(design: Design, points: Sequence[Point], measures: Sequence[Measure]) -> TextTable:
    keys = [axis.key for axis in design.axes]
    rows = [
        [
            *(cell_text(point.values[key]) for key in keys),
            str(len(point.runs)) + f" ({point.failed} failed)" * bool(point.failed),
            _count_text(point.unsafe),
            *(
                _mean_text(point, measure, _estimate_text(point.estimates[measure.key], measure))
                for measure in measures
            ),
        ]
        for point in points
    ]
    header = [*keys, "Runs", "Unsafe", *(measure.label for measure in measures)]
    return TextTable(header, rows, len(keys), _partial_note(points, measures))


def bad_runs(design: Design, rows: Sequence[Row]) -> list[BadRun]:
    keys = [*(axis.key for axis in design.axes), "seed"]
    return [
        BadRun(settings_text({key: row[key] for key in keys}), _outcome(row), is_unsafe(row), row["command"])
        for row in worst_runs(rows, _MOST_WORST_RUNS)
    ]


def _sweeps(design: Design, points: Sequence[Point]) -> Iterator[_Sweep]:
    """Yield the sweeps along each key that holds numbers, and then along the others, controllers last."""
    saving = saving_of(points)
    for axis in sorted(
        varied(design.axes[1:]), key=lambda axis: (not axis.is_numeric, chooses_controller(axis.key))
    ):
        for held, line in lines_along(axis, points).items():
            for order in _outward(axis):
                if on_the_way := [line[value] for value in order if value in line]:
                    yield _Sweep(axis.key, dict(held), on_the_way, saving)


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


def _mostly_lost(point: Point) -> bool:
    """Whether most runs were unsafe or did not finish."""
    return 2 * point.finished_safely < len(point.runs)


def _unsafe_text(sweep: _Sweep) -> str:
    point = sweep.first_unsafe()
    if point:
        text = f"at {sweep.place(point)}: {point.unsafe} of {len(point.runs)} runs"
    else:
        text = f"in none of {sum(len(each.runs) for each in sweep.points)} runs"
    failed = [f"{each.failed} failed at {sweep.place(each)}" for each in _up_to(sweep, point) if each.failed]
    text += f" ({', '.join(failed)})" * bool(failed)
    return Harm(text) if point else text


def _saving_text(sweep: _Sweep) -> str:
    """Say where along a sweep half the saving is lost, or why that is not known."""
    start = sweep.points[0]
    if _mostly_lost(start):
        return f"already at {_lost_text(sweep, start)}"
    if sweep.saving(start) is None:
        return _unmeasured(sweep, [start])
    point = sweep.half_saving_lost()
    passed = _up_to(sweep, point)
    gaps = [each for each in passed if sweep.saving(each) is None and not _mostly_lost(each)]
    measured = [each for each in passed if sweep.saving(each) is not None and not _mostly_lost(each)]
    least = min(measured, key=lambda each: sweep.saving(each) or 0)
    first, lowest = (_percent_text(each, sweep.measure) for each in (start, least))
    if sweep.first_saving() is None:
        # There is no half to lose, but what it wastes may still grow.
        text = f"no saving at {sweep.place(start)}: {first}"
        text += f", and {lowest} at {sweep.place(least)}" * (lowest != first)
        text += "".join(f"; at {_lost_text(sweep, each)}" for each in [*filter(_mostly_lost, passed)][:1])
    elif point and _mostly_lost(point):
        text = f"at {_lost_text(sweep, point)}"
    elif point:
        text = f"at {sweep.place(point)}: from {first} to {lowest}"
    else:
        text = f"not at {', '.join(map(sweep.place, measured))}" if gaps else "nowhere"
        text += f": at least {sweep.saving(least):.1f}%"
        counts = {
            "unsafe": sum(each.unsafe for each in measured),
            "unfinished": sum(len(each.runs) - each.finished for each in measured),
            "with an unsafe baseline": sum(each.baseline_unsafe for each in measured),
        }
        if left_out := [f"{count} {why}" for why, count in counts.items() if count]:
            text += f" (without {', '.join(left_out)})"
    return f"{text}; {_unmeasured(sweep, gaps)}" if gaps else text


def _lost_text(sweep: _Sweep, point: Point) -> str:
    safely = " safely" * bool(point.unsafe)
    return f"{sweep.place(point)}: {point.finished_safely} of {len(point.runs)} runs finish{safely}"


def _unmeasured(sweep: _Sweep, points: Sequence[Point]) -> str:
    whys = ["was unsafe"] * any(each.baseline_unsafe for each in points)
    whys += ["did not finish"] * (not whys or any(each.unpaired for each in points))
    return f"none measured at {', '.join(map(sweep.place, points))}, where the baseline {' or '.join(whys)}"


def _safety_layer_text(sweep: _Sweep) -> str:
    high = [
        f"{shares[0]:.0%} at {sweep.place(point)}"
        for point in sweep.points
        if (shares := point.high_safety_layer_shares())
    ]
    return f"; but the safety layer drove {', '.join(high)}" if high else ""


def _up_to(sweep: _Sweep, last: Point | None) -> Sequence[Point]:
    return sweep.points if last is None else sweep.points[: sweep.points.index(last) + 1]


def _brief_text(point: Point) -> str:
    """Write a combination with only the last part of each key, if that tells them apart."""
    brief = {
        key if key[-1].isdigit() else key.rpartition(".")[2]: value for key, value in point.values.items()
    }
    return settings_text(brief if len(brief) == len(point.values) else point.values)


def _count_text(unsafe: int) -> str:
    return Harm(unsafe) if unsafe else "0"


def _percent_text(point: Point, measure: Measure) -> str:
    estimate = point.estimates[measure.key]
    return _mean_text(point, measure, f"{estimate.mean:z.1f}%" if estimate else "–")


def _mean_text(point: Point, measure: Measure, text: str) -> str:
    estimate = point.estimates[measure.key]
    return _qualified(text, estimate, len(point.runs), measure, point.runs) if measure.of_trip else text


def _difference_text(point: PairedPoint, measure: Measure) -> str:
    estimate, runs = measure.difference(point.pairs), [row for pair in point.pairs for row in pair]
    return _qualified(_estimate_text(estimate, measure), estimate, len(point.pairs), measure, runs)


def _qualified(
    text: str, estimate: Estimate | None, count: int, measure: Measure, runs: Sequence[Row]
) -> str:
    """Add to a mean's text how many of `count` runs it rests on, if not all, or say why there is none."""
    withheld = list(filter(measure.is_withheld, runs))
    if estimate and estimate.runs < count:
        text += f" ({estimate.runs} of {count})"
    elif withheld:
        text = UNSAFE if any(map(is_unsafe, withheld)) else f"baseline {UNSAFE}"
    return Harm(text) if withheld else text


def _partial_note(points: Sequence[Point], measures: Sequence[Measure]) -> str:
    is_needed = any(
        measure.of_trip and (estimate := point.estimates[measure.key]) and estimate.runs < len(point.runs)
        for point in points
        for measure in measures
    )
    return _PARTIAL_NOTE * is_needed


def _estimate_text(estimate: Estimate | None, measure: Measure) -> str:
    return " ".join(estimate.texts(measure.digits)) if estimate else NO_VALUE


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
