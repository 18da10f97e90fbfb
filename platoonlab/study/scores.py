"""What a study keeps of a run."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from netem.fates import CAUSES
from orchestrator.energy import POWERTRAINS
from orchestrator.scores import safety_layer_warnings
from platoonbase.settings import NoEffect
from platoonlab.study.design import value_at
from v2x.messages import MESSAGE_NAMES

Score = dict[str, Any]
"""`status`, `error`, `warnings` and the FIGURES. It holds nothing that depends on the machine or the clock.

One that an earlier version stored may lack any but the first two.
"""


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
CORRECTED_BY_FASTSIM = tuple(
    Consumption(f"corrected_{each.key}", f"corrected_{each.name}", f"{each.label} corrected")
    for each in BY_FASTSIM
)
OF_OTHERS = (
    Consumption("others_delay_s", "others_delay", "Others' delay"),
    Consumption("others_fuel_ml", "others_fuel", "Others' fuel"),
)

_OF_TRAFFIC = ("cars_per_green", "collisions_suffered", "cut_ins", *(each.key for each in OF_OTHERS))
_OF_FLEET = (
    *("fuel_ml", "mean_trip_s", "finished", "distance_m", "stops", "collisions", "red_violations"),
    *("min_gap_m", "min_ttc_s", "max_offset_m", "rms_jerk_mps3", "splits", "merges"),
    *("fallback_s", "disagreement_s"),
)
_OF_CHANNEL = ("offered", "delivered", "delivery_ratio", "longest_silence_s")
_MORE_OF_FLEET = ("corrected_fuel_ml", "wheel_energy_kj", "breakups", "safety_layer_share")
FIGURES = (*_OF_FLEET, "sim_s", *_OF_CHANNEL, *_MORE_OF_FLEET, "worst_car_safety_layer_share")

_OF_EACH_TYPE = {
    "delivery_ratio": "delivery_ratio",
    "age_ms": "age_ms.mean",
    "latency_ms": "latency_ms.mean",
    "longest_silence_s": "longest_silence_s",
}
LATER_FIGURES = {
    "coasting_s": "fleet.coasting_s",
    "age_ms": "channel.age_ms.mean",
    "max_age_ms": "channel.age_ms.max",
    "latency_ms": "channel.latency_ms.mean",
    **{f"{part}_latency_ms": f"channel.latency_ms.{part}" for part in ("p50", "p95", "p99", "max")},
    "busy_ratio": "channel.busy_ratio.mean",
    "max_busy_ratio": "channel.busy_ratio.max",
    **{
        f"{kind.lower()}_{key}": f"channel.by_type.{kind}.{place}"
        for kind in MESSAGE_NAMES
        for key, place in _OF_EACH_TYPE.items()
    },
    "held_back": "channel.held_back",
    **{f"dropped_{cause}": f"channel.dropped.{cause}" for cause in CAUSES},
    **{key: f"detection.{key}" for key in ("detection_s", "recall", "false_alarms", "false_alarm_share")},
    **{key: f"fleet.{key}" for key in _OF_TRAFFIC},
}
"""With their places in a summary."""


def score_of(summary: Mapping[str, Any]) -> Score:
    """A failed run keeps what it scored, but for what it consumed: half a trip's would spoil any mean."""
    fleet, vehicles, channel = summary["fleet"], summary["vehicles"], summary["channel"]
    # The study judges the safety layer over all the seeds of a combination.
    warnings = [text for text in summary["warnings"] if text not in safety_layer_warnings(fleet, vehicles)]
    # The design has those of unread keys in full. A run's copy of its scenario names no unused file.
    warnings = [text for text in warnings if not isinstance(text, NoEffect)]
    # Such as that bursts were lengthened. Of unused keys the run has warned already.
    warnings += (note for note in (channel["notes"] if channel else ()) if " was not used: " not in note)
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
        **{key: value_at(summary, place) for key, place in LATER_FIGURES.items()},
    }


def failure(error: str) -> Score:
    """Of a run that left nothing to score."""
    return {"status": "failed", "error": error, **dict.fromkeys(FIGURES)}
