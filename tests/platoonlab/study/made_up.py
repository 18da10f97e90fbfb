"""Scores with chosen figures, for testing what is concluded from them."""

from platoonlab.study.results import result_rows
from platoonlab.study.scores import FIGURES

BASELINE_ML = 100.0


def score(status="completed", **figures):
    usual = {"fuel_ml": 80.0, "mean_trip_s": 20.0, "min_gap_m": 5.0, "sim_s": 20.0}
    return {"status": status, "error": None, **dict.fromkeys(FIGURES, 0), **usual, **figures}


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
