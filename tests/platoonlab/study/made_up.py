"""Scores with chosen figures, for testing what is concluded from them."""

from orchestrator.scores import SCORES
from platoonlab.study.results import result_rows
from tests.platoonlab.study.small import claim, plan

BASELINE_ML = 100.0
_MEASURED = [
    *(key for key, each in SCORES.items() if each.topic == "driving" and key != "cars_per_green"),
    *("offered", "delivered", "delivery_ratio", "longest_silence_s"),
]


def score(status="completed", **figures):
    usual = {"fuel_ml": 80.0, "mean_trip_s": 20.0, "min_gap_m": 5.0, "sim_s": 20.0}
    usual["corrected_fuel_ml"] = figures.get("fuel_ml", usual["fuel_ml"])
    return {"status": status, "error": None, **dict.fromkeys(_MEASURED, 0), **usual, **figures}


def scores_for(design, score_of):
    """`score_of(values, seed)` gives each run's score. The baseline uses 100 mL."""
    scores = {}
    for combination in design.combinations:
        for seed in design.seeds:
            scores[combination.baseline(seed)] = score(fuel_ml=BASELINE_ML)
            scores[combination.run(seed)] = score_of(combination.values, seed)
    return scores


def rows_for(design, score_of):
    return result_rows(design, scores_for(design, score_of))


def store(folder, study, score_of=None):
    """A study's folder with these scores and no report, in place of any that is there."""
    study_plan = plan(study)
    with claim(folder, study_plan, overwrite=True) as journal:
        for run, made_up in (scores_for(study_plan.design, score_of) if score_of else {}).items():
            journal.add(run, made_up)
    return folder
