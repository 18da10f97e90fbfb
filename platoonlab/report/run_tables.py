"""The summary's figures, laid out for a page."""

import json
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from orchestrator.scores import Harm, Shown, is_unsafe
from platoonlab.explanation.wording import station_id_words
from platoonlab.report.page import TextTable
from platoonlab.report.score_tables import shown_scores, time_limit_name, unsafe_notices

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


def lie_tables(summary: Mapping[str, Any]) -> list[TextTable]:
    """None for a run in which nobody lied and nobody was distrusted."""
    scores = [score for score in shown_scores(Shown.HEADLINE, [summary]) if score.topic == "lies"]
    if not scores:
        return []
    values = [score.text(score.value(summary)) for score in scores]
    totals = TextTable([score.heading for score in scores], [values], text_columns=0)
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
        for lie in summary["detection"]["by_lie"]
    ]
    return [totals, TextTable(header, rows, text_columns=2)] if rows else [totals]


# JOINED platoonlab/report/run_tables.py:


def tiles(summary: Mapping[str, Any]) -> list[tuple[str, str, bool]]:
    """Return each headline's label and value, and whether it tells of harm. Lies have their own tables."""
    scores = [score for score in shown_scores(Shown.HEADLINE, [summary]) if score.topic != "lies"]
    texts = {score.heading: score.text(score.value(summary), is_unsafe(summary["fleet"])) for score in scores}
    return [(label, text, isinstance(text, Harm)) for label, text in texts.items()]


def vehicle_table(summary: Mapping[str, Any]) -> TextTable:
    scores = [score.for_car() for score in shown_scores(Shown.BY_CAR, [summary]) if score.of_car]
    unsafe = is_unsafe(summary["fleet"])
    rows = [
        [
            f"{car['vehicle']}{' (human)' * car['human']}",
            *(each.text(car.get(each.key), unsafe) for each in scores),
        ]
        for car in summary["vehicles"]
    ]
    return TextTable(["Car", *(score.heading for score in scores)], rows)


def differences_table(summary: Mapping[str, Any]) -> TextTable:
    rows = [
        [str(car["vehicle"]), ", ".join(f"{key}: {_plain(value)}" for key, value in car["differs"].items())]
        for car in summary["vehicles"]
        if "differs" in car
    ]
    return TextTable(["Car", "Differs from the fleet in"], rows, text_columns=2)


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
