"""The summary's figures, laid out for a page."""

import json
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from orchestrator.scores import (
    DETECTION,
    Harm,
    Headline,
    amount_text,
    has_suspicion,
    headlines_of,
    is_unsafe,
    time_limit_name,
    unsafe_notices,
)
from platoonlab.explanation.wording import station_id_words
from platoonlab.report.page import Table

# JOINED platoonlab/report/run_tables.py: Events, as a reader is told them.


HARMS = ("collision", "collision_suffered", "red_violation")
MOST_LISTED = 300


class Moment(NamedTuple):
    t_s: float
    kind: str
    vehicle: int | None
    text: str
    harmful: bool


def moments(events: Sequence[Mapping[str, Any]]) -> list[Moment]:
    """In order of time. Of too many, collisions and violations are kept first, then faults."""
    kept = sorted(events, key=lambda event: (event["type"] not in HARMS, event["type"] != "fault"))
    return [
        Moment(event["t"], event["type"], event.get("vehicle"), _tell(event), event["type"] in HARMS)
        for event in sorted(kept[:MOST_LISTED], key=lambda event: event["t"])
    ]


def _tell(event: Mapping[str, Any]) -> str:
    match event:
        case {"type": "collision", "vehicle": vehicle, "stranger": name, "impact_mps": impact_mps}:
            return f"Car {vehicle} hits SUMO's {name} at {impact_mps:.1f} m/s"
        case {"type": "collision_suffered", "vehicle": vehicle, "stranger": name, "impact_mps": impact_mps}:
            return f"SUMO's {name} causes a collision with car {vehicle} at {impact_mps:.1f} m/s"
        case {"type": "cut_in", "vehicle": vehicle, "stranger": name, "gap_m": gap_m}:
            return f"SUMO's {name} cuts in {gap_m:.1f} m ahead of car {vehicle}"
        case {"type": "cut_out", "vehicle": vehicle, "stranger": name}:
            return f"SUMO's {name} is no longer ahead of car {vehicle}"
        case {"type": "collision", "vehicle": vehicle, "other": other, "impact_mps": impact_mps}:
            return f"Car {vehicle} hits car {other} at {impact_mps:.1f} m/s"
        case {"type": "red_violation", "vehicle": vehicle, "signal": signal}:
            return f"Car {vehicle} crosses signal {signal} on red"
        case {"type": "split", "front": front, "rear": rear}:
            return f"Split into {_cars(front)} and {_cars(rear)}"
        case {"type": "merge", "front": front, "rear": rear}:
            return f"Merge of {_cars(front)} and {_cars(rear)}"
        case {"type": "fault", "fault": fault}:
            return f"Fault: {fault}"
        case {"type": "distrust", "vehicle": vehicle, "station": int(station), "reason": reason}:
            return f"Car {vehicle} distrusts {station_id_words(station)}: {reason}"
        case {"type": "trust", "vehicle": vehicle, "station": int(station)}:
            return f"Car {vehicle} trusts {station_id_words(station)} again"
        case {"type": "breakup", "vehicle": vehicle}:
            return f"Car {vehicle} takes the lead, because messages were lost"
        case {"type": "node_lost", "node": node, "cause": cause}:
            return f"Node {node} is lost: {cause}"
        case {"type": "node_returned", "node": node}:
            return f"Node {node} is back in the run"
    what = event["type"].replace("_", " ")
    details = ", ".join(
        f"{key.replace('_', ' ')} {_cars(value) if isinstance(value, list) else value}"
        for key, value in event.items()
        if key not in ("t", "type", "vehicle") and value is not None
    )
    subject = f"Car {event['vehicle']}: {what}" if "vehicle" in event else what.capitalize()
    return f"{subject} ({details})" if details else subject


def _cars(numbers: Sequence[int]) -> str:
    if len(numbers) > 1 and list(numbers) == list(range(numbers[0], numbers[-1] + 1)):
        return f"{numbers[0]}–{numbers[-1]}"
    return ", ".join(map(str, numbers))


# JOINED platoonlab/report/run_tables.py: The lies of a run, and what the cars made of them.


def lie_tables(summary: Mapping[str, Any]) -> list[Table]:
    """None for a run in which nobody lied and nobody was distrusted."""
    if not has_suspicion(summary):
        return []
    found = summary["detection"]
    totals = Table(
        [line.label for line in DETECTION], [[line.text(found) for line in DETECTION]], text_columns=0
    )
    header = ["Lie", "First caught by", "From (s)", "False frames", "Detected after (s)", "Recall (%)"]
    rows = [
        [
            lie["lie"],
            "nobody" if lie["detected_by"] is None else f"car {lie['detected_by']}: {lie['reason']}",
            f"{lie['from_s']:.1f}",
            str(lie["false_frames"]),
            "–" if lie["detection_s"] is None else f"{lie['detection_s']:.1f}",
            f"{100 * lie['recall']:.1f}",
        ]
        for lie in found["by_lie"]
    ]
    return [totals, Table(header, rows, text_columns=2)] if rows else [totals]


# JOINED platoonlab/report/run_tables.py:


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
