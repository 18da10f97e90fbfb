"""Puts a run's events in words, for the report and the dashboard."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from platoonlab.explanation.wording import GIVING_UP, station_id_words

_HARMFUL = ("collision", "collision_suffered", "red_violation")
MOST_LISTED = 300


class EventLine(NamedTuple):
    t_s: float
    kind: str
    vehicle: int | None
    text: str
    harmful: bool


def event_lines(events: Sequence[Mapping[str, Any]]) -> list[EventLine]:
    """Return the events in words, in time order.

    Of too many, collisions, violations and faults are kept first.
    """
    kept = sorted(events, key=lambda event: (event["type"] not in _HARMFUL, event["type"] != "fault"))
    return [
        EventLine(event["t"], event["type"], event.get("vehicle"), _tell(event), event["type"] in _HARMFUL)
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
        case {"type": "lane_change", "vehicle": vehicle, "from_lane": from_lane, "lane": lane}:
            return f"Car {vehicle} changes from lane {from_lane} to lane {lane}"
        case {"type": "changes_alone", "vehicle": vehicle, "lane": lane, "reason": str(reason)}:
            why = GIVING_UP.get(reason, "its own lane ends soon")
            return f"Car {vehicle} goes for lane {lane} without its platoon, as {why}"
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
        case {"type": "outside_joined", "station": station, "address": address}:
            return f"Station {station} is on the air, with the address {address}"
        case {"type": "outside_left", "station": station}:
            return f"Station {station} has left"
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
