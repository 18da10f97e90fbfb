"""results.csv: a row a run, beside the baseline's run with the same seed."""

import csv
import io
import shlex
from collections.abc import Mapping, Sequence
from typing import Any

from orchestrator.record.folder import SCENARIO
from orchestrator.scores import fuel_saving, is_unsafe
from platoonbase.text import csv_text
from platoonlab.study.design import Combination, Design, RunId
from platoonlab.study.folder import SCENARIOS
from platoonlab.study.scores import (
    BY_FASTSIM,
    CORRECTED,
    CORRECTED_BY_FASTSIM,
    FIGURES,
    FUEL,
    LATER_FIGURES,
    OF_OTHERS,
    Consumption,
    Score,
)

Row = dict[str, Any]


def result_rows(design: Design, scores: Mapping[RunId, Score]) -> list[Row]:
    """Of the runs done so far, in the study's order, whatever order they ended in."""
    return [
        _row(design, combination, seed, scores)
        for combination in design.combinations
        for seed in design.seeds
        if combination.run(seed) in scores
    ]


def csv_bytes(rows: Sequence[Mapping[str, Any]]) -> bytes:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(map(_inert, rows[0]))
    writer.writerows(map(_inert, row.values()) for row in rows)
    return text.getvalue().encode(errors="replace")


def _inert(value: Any) -> Any:
    return csv_text(value) if isinstance(value, str) else value


def _row(design: Design, combination: Combination, seed: int, scores: Mapping[RunId, Score]) -> Row:
    score, baseline = scores[combination.run(seed)], scores.get(combination.baseline(seed))
    unsafe, baseline_unsafe = is_unsafe(score), bool(baseline and is_unsafe(baseline))
    by_fastsim = (*BY_FASTSIM, *CORRECTED_BY_FASTSIM) if design.energy else ()
    return {
        "scenario": combination.scenario_name,
        **combination.values,
        "seed": seed,
        "status": score["status"],
        "unsafe": int(unsafe),
        "baseline_unsafe": int(baseline_unsafe),
        **{
            each.saving_key: _saving(each, score, baseline)
            for each in (*CORRECTED, FUEL, *OF_OTHERS, *by_fastsim)
        },
        "baseline_fuel_ml": baseline["fuel_ml"]
        if baseline and baseline["status"] == "completed" and not baseline_unsafe
        else None,
        **{key: score.get(key) for key in (*FIGURES, *LATER_FIGURES)},
        **({"mean_trip_s": None} if unsafe else {}),
        **{each.key: score.get(each.key) for each in by_fastsim},
        "error": score["error"],
        "command": shlex.join(["platoonlab", "run", *combination.arguments, "--seed", str(seed)]),
        "scenario_file": f"{SCENARIOS}/{combination.scenario_id}/{SCENARIO}",
    }


def _saving(consumption: Consumption, score: Score, baseline: Score | None) -> float | None:
    saving = fuel_saving(_as_summary(score), _as_summary(baseline), consumption.key) if baseline else None
    return None if saving is None else round(saving, 6)


def _as_summary(score: Score) -> dict[str, Any]:
    return {"status": score["status"], "fleet": score}
