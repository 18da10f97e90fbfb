"""The summary's figures, laid out for a page."""

import json
from collections.abc import Mapping, Sequence
from typing import Any

from orchestrator.scoring.headlines import (
    Harm,
    Headline,
    amount_text,
    headlines_of,
    is_unsafe,
    time_limit_name,
    unsafe_notices,
)
from platoonlab.report.page import Table

SAFETY_AND_COMFORT = (
    Headline("min_ttc_s", "Least time to collision (s)", 2),
    Headline("max_offset_m", "Furthest from the lane's centre (m)", 2),
    Headline("fallback_s", "Time in fallback, all cars (s)", 1),
    Headline("disagreement_s", "Members disagreed on their platoon (s)", 1),
    Headline("coasting_s", "Coasting or braking, all cars (s)", 1),
)
_PAPER_COUNT = (
    Headline("fuel_ml", "Fleet fuel when the leader finished (mL)", 1),
    Headline("distance_m", "Distance that the fleet had driven by then (m)", 0),
)
_PER_CAR = (
    Headline("corrected_fuel_ml", "Corrected fuel (mL)", 1),
    Headline("fuel_ml", "Uncorrected fuel (mL)", 1),
    Headline("wheel_energy_kj", "Wheel energy (kJ)", 0),
    Headline("trip_s", "Trip (s)", 1),
    Headline("stops", "Stops", 0),
    Headline("rms_jerk_mps3", "RMS jerk (m/s³)", 2),
    Headline("min_gap_m", "Least gap (m)", 2),
    Headline("min_ttc_s", "Least time to collision (s)", 2),
    Headline("fallback_s", "In fallback (s)", 1),
    Headline("safety_layer_share", "Safety layer (%)", 1, scale=100),
    Headline("collisions", "Collisions", 0),
    Headline("red_violations", "Red-light violations", 0),
)


def tiles(fleet: Mapping[str, Any]) -> list[tuple[str, str, bool]]:
    """Each headline's label and value, and whether it tells of harm."""
    texts = {line.label: line.text(fleet, is_unsafe(fleet)) for line in headlines_of([fleet])}
    return [(label, text, isinstance(text, Harm)) for label, text in texts.items()]


def further_rows(summaries: Sequence[Mapping[str, Any]]) -> list[list[str]]:
    fleets = [summary["fleet"] for summary in summaries]
    early = [fleet["at_leader_finish"] or {} for fleet in fleets]
    return [
        *([line.label, *(line.text(fleet) for fleet in fleets)] for line in SAFETY_AND_COMFORT),
        *([line.label, *map(amount_text, map(line.text, early), fleets)] for line in _PAPER_COUNT),
    ]


def vehicle_table(summary: Mapping[str, Any]) -> Table:
    unsafe = is_unsafe(summary["fleet"])
    rows = [
        [f"{car['vehicle']}{' (human)' * car['human']}", *(line.text(car, unsafe) for line in _PER_CAR)]
        for car in summary["vehicles"]
    ]
    return Table(["Car", *(line.label for line in _PER_CAR)], rows)


def differences_table(summary: Mapping[str, Any]) -> Table:
    rows = [
        [str(car["vehicle"]), ", ".join(f"{key}: {_plain(value)}" for key, value in car["differs"].items())]
        for car in summary["vehicles"]
        if "differs" in car
    ]
    return Table(["Car", "Differs from the fleet in"], rows, text_columns=2)


def _plain(value: Any) -> str:
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False).removesuffix(".0")


def notices(summary: Mapping[str, Any]) -> list[str]:
    """What must be read before the figures."""
    unfinished = [] if summary["status"] == "completed" else [_cut_short(summary)]
    return [*map(Harm, unsafe_notices(summary)), *unfinished, *summary.get("warnings", ())]


def _cut_short(summary: Mapping[str, Any]) -> str:
    ending = {"timeout": f"reached {time_limit_name(summary)}", "interrupted": "was interrupted"}.get(
        summary["status"], "failed"
    )
    return (
        f"The run {ending} at {summary['timing']['sim_s']:g} s, when {summary['fleet']['finished']} of "
        f"{len(summary['vehicles'])} cars had finished. Its fuel and stops cover only the distance driven. "
        f"{summary['error'] or ''}"
    ).strip()
