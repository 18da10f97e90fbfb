"""What a reader of a study's figures must be told, each thing once."""

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence

from orchestrator.planning.unused_settings import is_for_one_of
from orchestrator.scoring.headlines import Harm
from platoonlab.study.design import Design, RunId, settings_text
from platoonlab.study.estimates import Point, saving_of
from platoonlab.study.measures import SAVING
from platoonlab.study.scores import Score

_MOST_PLACES = 3


def study_warnings(design: Design, scores: Mapping[RunId, Score], points: Sequence[Point]) -> list[str]:
    return [
        *_of_unsafe_runs(points),
        *_of_fuel(points),
        *_of_safety_layer(points),
        *_of_baselines(points),
        *_of_runs(design, scores),
    ]


def _of_unsafe_runs(points: Sequence[Point]) -> Iterator[str]:
    if unsafe := [point for point in points if point.unsafe]:
        yield Harm(
            f"With {_places([settings_text(point.values) for point in unsafe])}: "
            f"{sum(point.unsafe for point in unsafe)} of {sum(len(point.runs) for point in unsafe)} runs "
            "had a collision or a red-light violation. Unsafe runs count toward no saving and no trip time."
        )
    if spoiled := [point for point in points if point.baseline_unsafe]:
        yield Harm(
            f"With {_places([settings_text(point.values) for point in spoiled])}: no saving was measured for "
            f"{sum(point.baseline_unsafe for point in spoiled)} run(s), because the baseline with the same "
            "seed was unsafe."
        )


def _of_fuel(points: Sequence[Point]) -> Iterator[str]:
    if saving_of(points) is not SAVING:
        yield (
            "This study was stored without corrected fuel, so its savings are uncorrected and flatter a "
            "fleet that finishes slowly. Run it anew before you quote them."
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


def _of_runs(design: Design, scores: Mapping[RunId, Score]) -> Iterator[str]:
    """A baseline's warning is told only if no other run gives it."""
    places: dict[str, dict[str, None]] = defaultdict(dict)
    of_baselines: dict[str, None] = {}
    first_alike: dict[str, str] = {}

    def warnings(run: RunId) -> Iterator[str]:
        told = scores.get(run, {}).get("warnings", ())
        yield from (text for text in told if not is_for_one_of(text, design.axes[0].values))
        # FASTSim's differ from run to run in their numbers.
        for text in scores.get(run, {}).get("energy_warnings", ()):
            yield first_alike.setdefault(
                re.sub(r"[\d.]+", "", text), f"in one run or more, as in this: {text}"
            )

    for combination in design.combinations:
        for seed in design.seeds:
            of_baselines |= dict.fromkeys(warnings(combination.baseline(seed)))
            for text in warnings(combination.run(seed)):
                places[text][settings_text(combination.values)] = None
    for text, where in places.items():
        is_everywhere = len(where) == len(design.combinations)
        yield f"With {'every combination' if is_everywhere else _places(list(where))}: {text}"
    yield from (f"With the baseline: {text}" for text in of_baselines if text not in places)


def _places(settings: Sequence[str]) -> str:
    more = len(settings) - _MOST_PLACES
    return "; ".join(settings[:_MOST_PLACES]) + (f"; and {more} more" if more > 0 else "")
