"""What a study keeps of a run."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from orchestrator.scoring.headlines import safety_layer_warnings

Score = dict[str, Any]
"""`status`, `error`, `warnings` and the FIGURES. It holds nothing that depends on the machine or the clock.

One that an earlier version stored may lack any but the first two.
"""

POWERTRAINS = ("petrol", "hybrid", "electric")


class Consumption(NamedTuple):
    """A figure that is set against the baseline's."""

    key: str
    name: str
    label: str

    @property
    def saving_key(self) -> str:
        return f"{self.name}_saving"


FUEL = Consumption("fuel_ml", "fuel", "Fuel")
CORRECTED = (
    Consumption("corrected_fuel_ml", "corrected_fuel", "Corrected fuel"),
    Consumption("wheel_energy_kj", "wheel_energy", "Wheel energy"),
)
BY_FASTSIM = tuple(Consumption(f"{name}_mj", name, f"{name.capitalize()} car's") for name in POWERTRAINS)

_OF_FLEET = (
    *("fuel_ml", "mean_trip_s", "finished", "distance_m", "stops", "collisions", "red_violations"),
    *("min_gap_m", "min_ttc_s", "max_offset_m", "rms_jerk_mps3", "splits", "merges"),
    *("fallback_s", "disagreement_s"),
)
_OF_CHANNEL = ("offered", "delivered", "delivery_ratio", "longest_silence_s")
_MORE_OF_FLEET = ("corrected_fuel_ml", "wheel_energy_kj", "breakups", "safety_layer_share")
FIGURES = (*_OF_FLEET, "sim_s", *_OF_CHANNEL, *_MORE_OF_FLEET, "worst_car_safety_layer_share")


def score_of(summary: Mapping[str, Any]) -> Score:
    """A failed run keeps what it scored, but for what it consumed: half a trip's would spoil any mean."""
    fleet, vehicles, channel = summary["fleet"], summary["vehicles"], summary["channel"]
    # The study judges the safety layer over all the seeds of a combination.
    warnings = [text for text in summary["warnings"] if text not in safety_layer_warnings(fleet, vehicles)]
    if summary["status"] == "failed" and not summary["timing"]["sim_s"]:
        return failure(summary["error"]) | {"warnings": warnings}
    shares = [share for car in vehicles if (share := car["safety_layer_share"]) is not None]
    unknown = (FUEL, *CORRECTED) if summary["status"] == "failed" else ()
    return {
        "status": summary["status"],
        "error": summary["error"],
        "warnings": warnings,
        **{key: fleet[key] for key in (*_OF_FLEET, *_MORE_OF_FLEET)},
        **{consumption.key: None for consumption in unknown},
        "worst_car_safety_layer_share": max(shares, default=None),
        "sim_s": summary["timing"]["sim_s"],
        **{key: channel and channel[key] for key in _OF_CHANNEL},
    }


def failure(error: str) -> Score:
    """Of a run that left nothing to score."""
    return {"status": "failed", "error": error, **dict.fromkeys(FIGURES)}
