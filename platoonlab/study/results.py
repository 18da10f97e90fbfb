"""A study's runs: what is kept of each, and results.csv, where each has its savings over the baseline."""

import csv
import io
import shlex
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from orchestrator.energy import EnergyMeter
from orchestrator.powertrains import POWERTRAINS
from orchestrator.record.folder import SCENARIO
from orchestrator.scores import (
    SCORES,
    Saving,
    Score,
    Shown,
    is_unsafe,
    own_score,
    safety_layer_warnings,
    saved_share,
    values_of,
)
from platoonbase.settings import NoEffect
from platoonbase.text import csv_text
from platoonlab.jobs.beginnings import Beginning, watched_run
from platoonlab.jobs.worker import JobResult, failure
from platoonlab.study.design import CONTENDER, SCENARIOS, STRATEGY, Combination, Design, RunId

Row = dict[str, Any]
"""A row of results.csv."""
OTHER_FIELDS = (
    *("scenario", "unsafe", "baseline_unsafe", "baseline_fuel_ml", "command", "scenario_file"),
    *("warnings", "energy_warnings"),
)
"""The names in a row or a job's result that are neither scores nor keys."""


def _fastsim_score(car: str, corrected: bool) -> Score:
    key, whose = f"corrected_{car}" if corrected else car, f"{car.title()} car's"
    saving = Saving(f"{key}_saving", f"{whose} {'corrected' if corrected else 'uncorrected'} saving")
    label = f"{whose} {'corrected energy' if corrected else 'energy'}"
    return Score(f"{key}_mj", label, "MJ", 2, if_unsafe="left out", saving=saving, shown=Shown.ON_REQUEST)


BY_FASTSIM = tuple(_fastsim_score(car, corrected=False) for car in POWERTRAINS)
CORRECTED_BY_FASTSIM = tuple(_fastsim_score(car, corrected=True) for car in POWERTRAINS)


def study_scores(design: Design) -> list[Score]:
    """Return the scores that a study's runs can have: ours, the user's own, and with `energy` FASTSim's."""
    own = (own_score(name, look, design.digits.get(name, 0)) for name, look in design.measures.items())
    return [*SCORES.values(), *own, *((*CORRECTED_BY_FASTSIM, *BY_FASTSIM) if design.energy else ())]


def score_run(scenario: Path, job: Mapping[str, Any]) -> JobResult:
    """Perform one run of a study, in a worker."""
    seed, beginning = {"seed": job["seed"]}, job["beginning"] and Beginning(*job["beginning"])
    with watched_run(scenario, seed, EnergyMeter, beginning, in_process=not job["sockets"]) as (run, meter):
        for snapshot in run.ticks():
            if job["energy"]:
                meter.add(snapshot)
    summary = run.summary
    if not job["energy"] or summary["status"] != "completed":
        return result_of(summary)
    energy = meter.score(summary)
    megajoules = {f"{name}_mj": used_mj for name, used_mj in energy.megajoules.items()}
    megajoules |= {f"corrected_{name}_mj": used_mj for name, used_mj in energy.corrected_megajoules.items()}
    return result_of(summary) | megajoules | {"energy_warnings": energy.warnings}


def result_of(summary: Mapping[str, Any]) -> JobResult:
    """Reduce a summary to what a study keeps.

    A run that failed keeps its scores, but not what it consumed: half a trip's fuel would spoil any mean.
    """
    fleet, vehicles, channel = summary["fleet"], summary["vehicles"], summary["channel"]
    # The study judges the safety layer over all the seeds of a combination.
    warnings = [text for text in summary["warnings"] if text not in safety_layer_warnings(fleet, vehicles)]
    # The design has those of unread keys in full. A run's copy of its scenario names no unused file.
    warnings = [text for text in warnings if not isinstance(text, NoEffect)]
    # Such as that bursts were lengthened. Of unused keys the run has warned already.
    warnings += (note for note in (channel["notes"] if channel else ()) if " was not used: " not in note)
    if summary["status"] == "failed" and not summary["timing"]["sim_s"]:
        return failure(summary["error"]) | {"warnings": warnings}
    unknown = [key for key, score in SCORES.items() if score.saving and summary["status"] == "failed"]
    return values_of(summary) | dict.fromkeys(unknown) | {"error": summary["error"], "warnings": warnings}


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
        **{key: value for key, value in combination.values.items() if key == CONTENDER},
        STRATEGY: combination.strategy,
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
