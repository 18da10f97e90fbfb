"""The warnings of a study: what a reader of its figures must know, each thing said once."""

import functools
import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence

from agents.strategy_table import BASELINE
from orchestrator.scenario.keys import is_within
from orchestrator.scores import Harm
from platoonlab.jobs.worker import JobResult
from platoonlab.study.axes import varied
from platoonlab.study.design import Cell, Combination, Design, RunId, cell_text, settings_text
from platoonlab.study.estimates import Point, savings_of
from platoonlab.study.measures import FASTSIM_SAVINGS, SAVING

_MOST_PLACES = 3
_NOTABLE_DELAY_MS = 0.9
_SAME_RUN = ("seed", "age_ms", "fuel_ml", "min_gap_m")
"""Runs that agree in these read every frame at the same tick, since age is counted in ticks."""
_STORED_NO_EFFECT = re.compile(r"(?P<keys>\S+(, \S+)*) ha(s|ve) no effect (without|beside) [^;]+")
"""Reads the keys back from a warning, for a study that was stored without `Combination.unread`."""


def study_warnings(design: Design, results: Mapping[RunId, JobResult], points: Sequence[Point]) -> list[str]:
    return [
        *_of_unsafe_runs(points),
        *_of_fuel(points),
        *_of_safety_layer(points),
        *_of_baselines(points),
        *_of_ticks(design, points),
        *_of_runs(design, results),
    ]


def _of_unsafe_runs(points: Sequence[Point]) -> Iterator[str]:
    if unsafe := [point for point in points if point.unsafe]:
        is_everywhere = len(unsafe) == len(points)
        where = "every combination" if is_everywhere else _places([settings_text(p.values) for p in unsafe])
        yield Harm(
            f"{sum(point.unsafe for point in unsafe)} of {sum(len(point.runs) for point in points)} runs "
            "had a collision or a red-light violation, and count toward no saving and no trip time. "
            f"They are in {where}."
        )
    if spoiled := [point for point in points if point.baseline_unsafe]:
        yield Harm(
            f"With {_places([settings_text(point.values) for point in spoiled])}: no saving was measured for "
            f"{sum(point.baseline_unsafe for point in spoiled)} run(s), because the baseline with the same "
            "seed was unsafe."
        )


def _of_fuel(points: Sequence[Point]) -> Iterator[str]:
    if (savings := savings_of(points)) != [SAVING, *FASTSIM_SAVINGS]:
        lacking = "energy of FASTSim's cars" if savings[0] == SAVING else "fuel"
        yield (
            f"This study was stored without corrected {lacking}, so those savings are uncorrected and "
            "flatter a fleet that finishes slowly. Run it anew before you quote them."
        )


def _of_safety_layer(points: Sequence[Point]) -> Iterator[str]:
    for point in points:
        if shares := point.high_safety_layer_shares():
            yield (
                f"With {settings_text(point.values)}: the safety layer drove {shares[0]:.0%} of the fleet's "
                f"time, and {shares[1]:.0%} of one car's. The saving and the safety there are partly its "
                "own; set robust.safety_layer=false to see what the controller does alone."
            )


def _of_baselines(points: Sequence[Point]) -> Iterator[str]:
    if unpaired := [point for point in points if point.unpaired]:
        runs = sum(point.unpaired for point in unpaired)
        yield (
            f"With {_places([settings_text(point.values) for point in unpaired])}: no saving was measured "
            f"for {runs} finished run(s), because the baseline with the same seed has not finished. "
            "If it timed out, raise max_time_s, or give a longer recording if one ran out."
        )


def _of_ticks(design: Design, points: Sequence[Point]) -> Iterator[str]:
    """Name the values of a key that changed the frames' delay, but not the tick at which any was read."""
    for axis in varied(design.axes[1:]):
        alike = defaultdict(list)
        for row in (row for point in points for row in point.runs if row["age_ms"] is not None):
            held = (row[other.key] for other in design.axes if other is not axis)
            alike[*held, *(row[key] for key in _SAME_RUN)].append(row)
        seeds = defaultdict(set)
        for rows in alike.values():
            # The wire between roadside units is in no radio figure.
            delays = (axis.key,) if axis.key == "roadside.backhaul_ms" else ("latency_ms", "max_latency_ms")
            measured = ([row[key] for row in rows if isinstance(row[key], int | float)] for key in delays)
            if any(each and max(each) - min(each) >= _NOTABLE_DELAY_MS for each in measured):
                seeds[", ".join(cell_text(row[axis.key]) for row in rows)].add(rows[0]["seed"])
        if seeds:
            groups = [
                f"{values} ({len(own)} of {len(design.seeds)} seeds)"
                for values, own in sorted(seeds.items(), key=lambda group: -len(group[1]))
            ]
            yield (
                f"These values of {axis.key} gave one and the same run: {_places(groups)}. Cars read frames "
                "only at ticks, which are step_s apart, and the longer delay made no frame miss one. "
                "To tell such values apart, lower step_s to their difference, or as far as it goes."
            )


def _of_runs(design: Design, results: Mapping[RunId, JobResult]) -> Iterator[str]:
    """Yield the runs' own warnings, with their places. A baseline's counts only if no other run has it."""
    places: dict[str, dict[str, None]] = defaultdict(dict)
    of_baselines: dict[str, None] = {}
    first_alike: dict[str, str] = {}
    is_read = _read_in_study(design, results)

    def warnings(combination: Combination, run: RunId) -> Iterator[str]:
        for text, keys in _with_unread_keys(combination, results.get(run, {})).items():
            if not keys or not all(is_read(key, combination) for key in keys):
                yield text
        # FASTSim's differ from run to run in their numbers.
        for text in results.get(run, {}).get("energy_warnings", ()):
            yield first_alike.setdefault(
                re.sub(r"[\d.]+", "", text), f"in one run or more, as in this: {text}"
            )

    for combination in design.combinations:
        for seed in design.seeds:
            of_baselines |= dict.fromkeys(warnings(combination, combination.baseline(seed)))
            for text in warnings(combination, combination.run(seed)):
                places[text][settings_text(combination.values)] = None
    for text, where in places.items():
        is_everywhere = len(where) == len(design.combinations)
        yield f"With {'every combination' if is_everywhere else _places(list(where))}: {text}"
    yield from (f"With the baseline: {text}" for text in of_baselines if text not in places)


def _with_unread_keys(combination: Combination, result: JobResult) -> dict[str, Sequence[str]]:
    """Return a run's warnings, each with the keys of which it says that they have no effect."""
    own, unread = result.get("warnings", ()), combination.unread
    if unread is None:
        unread = {
            text: match["keys"].split(", ") for text in own if (match := _STORED_NO_EFFECT.fullmatch(text))
        }
    return {text: unread.get(text, ()) for text in (*unread, *own)}


def _read_in_study(design: Design, results: Mapping[RunId, JobResult]) -> Callable[[str, Combination], bool]:
    """Make a test of whether some run reads a key at the value that it has in a given combination.

    A setting for one of several laws, strategies or radios is no mistake, though the others ignore it.
    """
    unused = [
        (combination, {key for keys in _with_unread_keys(combination, result).values() for key in keys})
        for combination in design.combinations
        if combination.strategy != BASELINE  # it is silent about what it ignores
        for seed in design.seeds
        if "warnings" in (result := results.get(combination.run(seed), {}))
    ]

    def setting(key: str, combination: Combination) -> tuple[Cell, ...]:
        values = combination.values.items()
        return tuple(value for name, value in values if is_within(key, name) or is_within(name, key))

    @functools.cache
    def read_at(key: str) -> set[tuple[Cell, ...]]:
        return {setting(key, combination) for combination, keys in unused if key not in keys}

    return lambda key, combination: setting(key, combination) in read_at(key)


def _places(settings: Sequence[str]) -> str:
    more = len(settings) - _MOST_PLACES
    return "; ".join(settings[:_MOST_PLACES]) + (f"; and {more} more" if more > 0 else "")
