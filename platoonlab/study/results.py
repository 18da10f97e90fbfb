"""Builds results.csv: a row for each run, with its savings over the baseline's run with the same seed."""

import csv
import io
import shlex
from collections.abc import Mapping, Sequence
from typing import Any

from orchestrator.record.folder import SCENARIO
from orchestrator.scores import Score, is_unsafe, saved_share
from platoonbase.text import csv_text
from platoonlab.jobs.worker import JobResult
from platoonlab.study.design import Combination, Design, RunId
from platoonlab.study.folder import SCENARIOS
from platoonlab.study.job import study_scores

Row = dict[str, Any]


def result_rows(design: Design, results: Mapping[RunId, JobResult]) -> list[Row]:
    """Return the rows of the runs done so far, in the study's order, whatever order they ended in.

    A score that a run lacks, because it failed or an earlier version stored it, is None.
    """
    scores = study_scores(design)
    return [
        _row(scores, combination, seed, results)
        for combination in design.combinations
        for seed in design.seeds
        if combination.run(seed) in results
    ]


def csv_bytes(rows: Sequence[Mapping[str, Any]]) -> bytes:
    """Write rows as CSV, with no cell that a spreadsheet would run as a formula."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(map(_inert, rows[0]))
    writer.writerows(map(_inert, row.values()) for row in rows)
    return text.getvalue().encode(errors="replace")


def _inert(value: Any) -> Any:
    return csv_text(value) if isinstance(value, str) else value


def _row(
    scores: Sequence[Score], combination: Combination, seed: int, results: Mapping[RunId, JobResult]
) -> Row:
    result, baseline = results[combination.run(seed)], results.get(combination.baseline(seed))
    unsafe, baseline_unsafe = is_unsafe(result), bool(baseline and is_unsafe(baseline))
    baseline_counts = baseline and baseline["status"] == "completed" and not baseline_unsafe
    return {
        "scenario": combination.scenario_name,
        **combination.values,
        "seed": seed,
        "status": result["status"],
        "unsafe": int(unsafe),
        "baseline_unsafe": int(baseline_unsafe),
        **{score.saving.key: _saving(score, result, baseline) for score in scores if score.saving},
        "baseline_fuel_ml": baseline["fuel_ml"] if baseline and baseline_counts else None,
        **{
            each.key: None if unsafe and each.if_unsafe == "hidden" else result.get(each.key)
            for each in scores
        },
        "error": result["error"],
        "command": shlex.join(["platoonlab", "run", *combination.arguments, "--seed", str(seed)]),
        "scenario_file": f"{SCENARIOS}/{combination.scenario_id}/{SCENARIO}",
    }


def _saving(score: Score, result: JobResult, baseline: JobResult | None) -> float | None:
    saving = saved_share(score.key, result, baseline) if baseline else None
    return None if saving is None else round(saving, 6)
