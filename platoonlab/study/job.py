"""One run of a study: performing it, and the status, warnings and scores that are kept of it."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from orchestrator.energy import EnergyMeter
from orchestrator.planning import plan_run
from orchestrator.powertrains import POWERTRAINS
from orchestrator.runner import choose_fleet, execute, open_run
from orchestrator.scenario.loading import load_scenario
from orchestrator.scores import SCORES, Saving, Score, Shown, safety_layer_warnings, values_of
from platoonbase.settings import NoEffect
from platoonlab.jobs.worker import JobResult, failure
from platoonlab.study.design import Design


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


def score_run(scenario: Path, job: Mapping[str, Any]) -> JobResult:
    """Perform one run of a study, in a worker."""
    plan = plan_run(load_scenario(scenario, {"seed": job["seed"]}))
    make_fleet = choose_fleet(in_process=not job["sockets"])
    if not job["energy"]:
        return result_of(execute(plan, None, make_fleet).summary)
    with open_run(plan, None, make_fleet) as run:
        meter = EnergyMeter(run.plan)
        for snapshot in run.ticks():
            meter.add(snapshot)
    summary = run.summary
    if summary["status"] != "completed":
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
