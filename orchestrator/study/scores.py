"""What a study keeps of a run."""

from collections.abc import Mapping
from typing import Any

Score = dict[str, Any]
"""`status`, `error` and the FIGURES. It holds nothing that depends on the machine or the clock."""

_OF_FLEET = (
    *("fuel_ml", "mean_trip_s", "finished", "distance_m", "stops", "collisions", "red_violations"),
    *("min_gap_m", "min_ttc_s", "max_offset_m", "rms_jerk_mps3", "splits", "merges"),
    *("fallback_s", "disagreement_s"),
)
_OF_CHANNEL = ("offered", "delivered", "delivery_ratio", "longest_silence_s")
FIGURES = (*_OF_FLEET, "sim_s", *_OF_CHANNEL)


def score_of(summary: Mapping[str, Any]) -> Score:
    if summary["status"] == "failed":
        return failure(summary["error"])
    channel = summary["channel"]
    return {
        "status": summary["status"],
        "error": None,
        **{key: summary["fleet"][key] for key in _OF_FLEET},
        "sim_s": summary["timing"]["sim_s"],
        **{key: channel and channel[key] for key in _OF_CHANNEL},
    }


def failure(error: str) -> Score:
    """Without figures: those of half a run would spoil any mean."""
    return {"status": "failed", "error": error, **dict.fromkeys(FIGURES)}
