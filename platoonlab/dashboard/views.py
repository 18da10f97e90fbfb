"""Turns a plan, a tick and the faults in force into the JSON that the page gets."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from statistics import fmean
from typing import Any, get_args

from agents.types import Event
from netem.faults import LINK_KEYS, Fault, JammedZone
from netem.interface import TRAFFIC
from orchestrator.following import Role
from orchestrator.plan import RunPlan
from orchestrator.snapshot import Snapshot

Json = dict[str, Any]

_STRETCH_POINTS = 60
_SCOPE_KEYS = ("sender", "receiver", "link", "messages")


def setup_view(plan: RunPlan, history_s: float, is_bridged: bool) -> Json:
    scenario = plan.scenario
    return {
        "name": scenario.name,
        "description": scenario.description,
        "strategy": scenario.strategy,
        "seed": str(scenario.seed),  # beyond 2**53 a JavaScript number would round it
        "car_length_m": scenario.car.length_m,
        "car_lengths_m": [scenario.car_length_m(vehicle) for vehicle in range(scenario.fleet.size)],
        "fleet_size": scenario.fleet.size,
        "stations": [{"name": station.name, "listens": station.listens} for station in plan.stations],
        "channel": {key: getattr(scenario.channel, key) for key in LINK_KEYS},
        "layout": plan.layout(),
        "warnings": plan.warnings,
        "history_s": history_s,
        "is_bridged": is_bridged,
        "has_equipped_traffic": any(station.name == TRAFFIC for station in plan.channel.stations),
        "message_types": plan.channel.message_types,
    }


def cars_view(snapshot: Snapshot) -> list[Json]:
    per_car = zip(snapshot.cars, snapshot.controls, snapshot.gaps_m, snapshot.fuel_ml, strict=True)
    return [
        {
            "x_m": round(car.x_m, 2),
            "y_m": round(car.y_m, 2),
            "heading_rad": round(car.heading_rad, 3),
            "s_m": round(car.s_m, 2),
            "speed_mps": round(car.speed_mps, 2),
            "accel_mps2": round(car.accel_mps2, 2),
            "gap_m": _rounded(gap_m),
            "fuel_ml": round(fuel_ml, 2),
            "platoon": control.decision.platoon,
            "mode": control.decision.mode,
        }
        for car, control, gap_m, fuel_ml in per_car
    ]


def others_view(snapshot: Snapshot, hears: Mapping[int | str, float]) -> list[Json]:
    """Return SUMO's cars, and then the outside stations. Those have a `label`."""
    labels = {
        each.name: {
            "label": f"{each.name}, hears {hears[each.name]:.0%}" if each.name in hears else each.name
        }
        for each in snapshot.outside
    }
    return [
        {
            "name": car.name,
            "x_m": round(car.x_m, 2),
            "y_m": round(car.y_m, 2),
            "heading_rad": round(car.heading_rad, 3),
            "s_m": _rounded(car.s_m),
            "length_m": car.length_m,
            "width_m": car.width_m,
            **labels.get(car.name, {}),
        }
        for car in (*snapshot.road.strangers, *snapshot.outside)
    ]


def outside_hears(plan: RunPlan, snapshot: Snapshot) -> dict[int | str, float]:
    """Return each outside station's delivery in the last second, as a mean over the senders in range."""
    names = {station.station_id: station.name for station in plan.channel.stations if station.is_visitor}
    shares: defaultdict[str, list[float]] = defaultdict(list)
    for _, receiver, share in (snapshot.channel or {}).get("links", ()):
        if receiver in names:
            shares[names[receiver]].append(share)
    return {name: fmean(each) for name, each in shares.items()}


def lost_view(before: dict[str, str], events: Sequence[Event]) -> dict[str, str]:
    lost = dict(before)
    for event in events:
        if event["type"] == "node_lost":
            lost[str(event.get("node"))] = str(event.get("cause"))
        elif event["type"] == "node_returned":
            lost.pop(str(event.get("node")), None)
    return lost


def sample_view(snapshot: Snapshot, delivery_ratio: float | None, faulty: bool) -> Json:
    """Return one point of every plot."""
    return {
        "t_s": snapshot.t_s,
        "speed_mps": [round(car.speed_mps, 2) for car in snapshot.cars],
        "gap_m": [_rounded(gap_m) for gap_m in snapshot.gaps_m],
        "fuel_ml": [round(fuel_ml, 2) for fuel_ml in snapshot.fuel_ml],
        **{
            f"{role}_age_ms": [snapshot.ages_ms.get((car, role)) for car in range(len(snapshot.cars))]
            for role in get_args(Role)
        },
        "platoon": [control.decision.platoon for control in snapshot.controls],
        "delivery_ratio": delivery_ratio,
        "faulty": faulty,
    }


def links_view(plan: RunPlan, snapshot: Snapshot) -> list[list[float]]:
    """Return the links that a car drives by: from the car ahead, its leader and its next signal.

    Each is [sender, receiver, delivery], with stations by their place in the plan. Links out of range are
    left out.
    """
    place = {station.station_id: index for index, station in enumerate(plan.stations)}
    range_m = plan.scenario.channel.range_m
    heeded = [
        (
            ahead.vehicle if ahead.gap_m < range_m else None,
            control.decision.platoon,
            _next_roadside_unit(plan, car.s_m),
        )
        for car, ahead, control in zip(snapshot.cars, snapshot.road.ahead, snapshot.controls, strict=True)
    ]
    return [
        [place[sender], place[receiver], share]
        for sender, receiver, share in (snapshot.channel or {}).get("links", ())
        if sender in place
        and place.get(receiver, len(heeded)) < len(heeded)
        and place[sender] in heeded[place[receiver]]
    ]


def faults_view(plan: RunPlan, in_force: Sequence[Fault], waiting: Sequence[Fault]) -> list[Json]:
    """List the faults, oldest first, without those that a later one overrides for good, as a slider's do."""
    faults = [*in_force, *waiting]
    latest_end_s: dict[tuple[Any, ...], float] = {}
    shown = []
    for index, fault in reversed(list(enumerate(faults))):
        effect = (
            *fault.changes,
            fault.jam,
            fault.dead,
            fault.lie,
            *(getattr(fault, key) for key in _SCOPE_KEYS),
        )
        end_s = fault.at_s + (fault.for_s or math.inf)
        if end_s > latest_end_s.get(effect, -math.inf):
            latest_end_s[effect] = end_s
            view = {**fault_view(fault), "begun": index < len(in_force)}
            if fault.jam and fault.jam.at_m is not None:
                view["stretch_m"] = _jammed_stretch(plan, fault.jam, fault.jam.at_m)
            shown.append(view)
    return shown[::-1]


def fault_view(fault: Fault) -> Json:
    return {"fault": fault.model_dump(mode="json", exclude_none=True), "description": fault.describe()}


def _rounded(distance_m: float) -> float | None:
    return round(distance_m, 2) if math.isfinite(distance_m) else None


def _next_roadside_unit(plan: RunPlan, s_m: float) -> int | None:
    lap_m = plan.route.length_m if plan.route.closed else math.inf
    ahead = [
        ((at_m - s_m) % lap_m, signal)  # on an open route, a signal behind is infinitely far
        for at_m, signal in plan.stop_lines
    ]
    distance_m, signal = min(ahead, default=(math.inf, 0))
    return plan.scenario.fleet.size + signal if math.isfinite(distance_m) else None


def _jammed_stretch(plan: RunPlan, zone: JammedZone, at_m: float) -> list[list[float]]:
    reach_m = min(zone.radius_m, plan.route.length_m / 2) if plan.route.closed else zone.radius_m
    along_m = (at_m + reach_m * (2 * step / _STRETCH_POINTS - 1) for step in range(_STRETCH_POINTS + 1))
    return [[round(value, 1) for value in plan.route.pose_at(s_m)[:2]] for s_m in along_m]
