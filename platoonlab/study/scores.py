"""What a study keeps of a run: its status, its warnings and its scores."""

from collections.abc import Mapping
from typing import Any

from orchestrator.powertrains import POWERTRAINS
from orchestrator.scores import SCORES, Saving, Score, Shown, safety_layer_warnings, values_of
from platoonbase.settings import NoEffect
from platoonlab.study.design import Design

JobResult = dict[str, Any]
"""What a worker answers: `status`, `error` and more. It holds nothing that depends on machine or clock."""


def _fastsim_score(name: str, label: str, saving_label: str) -> Score:
    saving = Saving(f"{name}_saving", saving_label)
    return Score(f"{name}_mj", label, "MJ", 2, if_unsafe="left out", saving=saving, shown=Shown.ON_REQUEST)


BY_FASTSIM = tuple(
    _fastsim_score(name, f"{name.title()} car's energy", f"{name.title()} car's uncorrected saving")
    for name in POWERTRAINS
)
CORRECTED_BY_FASTSIM = tuple(
    _fastsim_score(
        f"corrected_{name}",
        f"{name.title()} car's corrected energy",
        f"{name.title()} car's corrected saving",
    )
    for name in POWERTRAINS
)


def study_scores(design: Design) -> list[Score]:
    """Return the scores that a study's runs can have: those of the table, and with `energy` FASTSim's."""
    return [*SCORES.values(), *((*CORRECTED_BY_FASTSIM, *BY_FASTSIM) if design.energy else ())]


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


def failure(error: str) -> JobResult:
    """Return the result of a run that left nothing to score."""
    return {"status": "failed", "error": error}
