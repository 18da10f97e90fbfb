"""Says what held the fleet when its time was up."""

import math
from collections.abc import Sequence

from agents.types import LOST_MODE, SCRIPT_MODE
from orchestrator.sensors import StopLines
from orchestrator.snapshot import Snapshot
from platoonbase.text import printable
from v2x.messages import Colour

_STANDING_MPS = 0.5
_NEAR_M = 15.0
"""A car that stands further than this from something is not held by it."""


def hold_up(snapshot: Snapshot, unfinished: Sequence[int], lines: StopLines) -> str:
    """Describe the car at the head of the foremost queue that holds an unfinished car."""
    cars = snapshot.cars
    if not (standing := [vehicle for vehicle in unfinished if cars[vehicle].speed_mps < _STANDING_MPS]):
        return f"Nothing held the fleet at the end: it was driving, {snapshot.progress:.0%} into its trip."
    vehicle = max(standing, key=lambda each: cars[each].s_m)
    queue = {vehicle}
    while (reason := _reason(snapshot, vehicle, lines)) is None:
        ahead = snapshot.road.ahead[vehicle].vehicle
        if ahead is None or ahead in queue:
            return "The cars stood in a closed ring, each behind the next."
        vehicle = ahead
        queue.add(vehicle)
    return printable(f"Car {vehicle} stood at s = {cars[vehicle].s_m:.0f} m, where it {reason}.")


def _reason(snapshot: Snapshot, vehicle: int, lines: StopLines) -> str | None:
    """Return why a car stands, or None if it only waits behind another of ours."""
    road, decision = snapshot.road, snapshot.controls[vehicle].decision
    ahead, (line_m, signal) = road.ahead[vehicle], lines.next[vehicle]
    if decision.mode in (LOST_MODE, SCRIPT_MODE):
        return "has lost its node" if decision.mode == LOST_MODE else "is held by the script"
    is_parked = bool(road.lanes) and road.lanes[vehicle].obstacle == "parked"
    behind = f"waits behind '{ahead.name}'{', which is parked' * is_parked}"
    causes: list[tuple[float, str | None]] = [(ahead.gap_m, None if ahead.vehicle is not None else behind)]
    if line_m < math.inf and snapshot.colours[signal] is not Colour.GREEN and signal not in road.stop_signs:
        causes.insert(0, (line_m - road.users[vehicle].s_m, f"waits for the green of signal {signal}"))
    if vehicle in road.give_way:
        causes.append(road.give_way[vehicle])
    distance_m, reason = min(causes, key=lambda cause: cause[0])
    if decision.lane is not None:
        gap = f"finds no gap in lane {decision.lane}"
        return gap if distance_m > _NEAR_M else reason and f"{reason} and {gap}"
    return reason if distance_m <= _NEAR_M else f"is held by its own strategy, in mode {decision.mode}"
