"""Whether one of our cars must stop for one foe, and where."""

import math
from typing import NamedTuple

import libsumo

from orchestrator.sumo_client.inside.conflicts import Conflict
from orchestrator.sumo_client.inside.junction import MOVING_MPS, Foe, Junction
from orchestrator.sumo_client.records import Berth

_WILLING_BRAKE_MPS2 = 3.5
"""For a stop at the waiting place. Else a car stops short of the foe's path, or drives on if it cannot."""
_HARD_SHARE = 0.8
_BRISK_MPS2, _SLOW_MPS2 = 2.5, 1.2
_CLEAR_BEFORE_S, _CLEAR_AFTER_S = 2.0, 0.7
_HEAD_OF_QUEUE_M = 4.0
_FOE_BRAKE_MPS2 = 4.5


class Obstacle(NamedTuple):
    gap_m: float
    speed_mps: float


class Approach(NamedTuple):
    """One of our cars at one junction."""

    at_m: float
    speed_mps: float
    berth: Berth
    junction: Junction
    is_waiting: bool

    def obstacle(self, conflict: Conflict, foe: Foe, goes_first: bool) -> Obstacle | None:
        at_m, from_m, passage = self.at_m, float(conflict.zone_m[0]), self.junction.passage
        is_moving = foe.speed_mps > MOVING_MPS
        is_committed = conflict.foe_zone_m[0] - foe.front_m < foe.speed_mps**2 / (2 * _FOE_BRAKE_MPS2)
        if conflict.merges and is_committed and is_moving:
            # It is about to be the car ahead, so it is followed as one.
            rear_m = passage.to_m - passage.from_m - conflict.foe_length_m + foe.front_m - foe.length_m
            if rear_m > at_m:
                return Obstacle(max(rear_m, from_m) - at_m, foe.speed_mps)
        if not self._would_meet(conflict, foe):
            return None
        blocked_m = conflict.blocked_at_m(foe.name, at_m) if foe.front_m > 0 else None
        has_its_turn = goes_first and (is_moving or foe.front_m > -_HEAD_OF_QUEUE_M)
        must_stop = blocked_m is not None or (is_committed and is_moving)
        if (has_its_turn or must_stop) and self._can_stop_by(conflict.wait_m, _WILLING_BRAKE_MPS2):
            return Obstacle(min(conflict.wait_m, from_m) - at_m, 0.0)
        if at_m < from_m and (
            must_stop or (has_its_turn and self._can_stop_by(from_m, _HARD_SHARE * self.berth.max_brake_mps2))
        ):
            return Obstacle(from_m - at_m, 0.0)
        return None if blocked_m is None else Obstacle(blocked_m - at_m, 0.0)

    def _can_stop_by(self, place_m: float, brake_mps2: float) -> bool:
        """A car that is already stopping keeps to it."""
        brake_mps2 = self.berth.max_brake_mps2 if self.is_waiting else brake_mps2
        reaction_s = 0.0 if self.is_waiting else self.berth.reaction_s
        return self.at_m + self.speed_mps * (reaction_s + self.speed_mps / (2 * brake_mps2)) < place_m

    def _would_meet(self, conflict: Conflict, foe: Foe) -> bool:
        """Unless one of the two is through the zone well before the other can be there."""
        limit_mps, (foe_from_m, foe_to_m) = self.junction.limit_mps, conflict.foe_zone_m
        enter_s = _time_s(conflict.zone_m[0] - self.at_m, self.speed_mps, _BRISK_MPS2, limit_mps)
        if foe_to_m + foe.length_m - foe.front_m < foe.speed_mps * max(0.0, enter_s - _CLEAR_AFTER_S):
            return False
        clear_m = conflict.zone_m[-1] + self.berth.length_m - self.at_m
        clear_s = _time_s(clear_m, min(self.speed_mps, limit_mps), _SLOW_MPS2, limit_mps)
        foe_top_mps = libsumo.vehicle.getAllowedSpeed(foe.name)
        return (
            _time_s(foe_from_m - foe.front_m, foe.speed_mps, _BRISK_MPS2, foe_top_mps)
            < clear_s + _CLEAR_BEFORE_S
        )


def _time_s(distance_m: float, speed_mps: float, accel_mps2: float, top_mps: float) -> float:
    top_mps, distance_m = max(top_mps, speed_mps, MOVING_MPS), max(distance_m, 0.0)
    end_mps = min(top_mps, math.sqrt(speed_mps**2 + 2 * accel_mps2 * distance_m))
    ramp_m = (end_mps**2 - speed_mps**2) / (2 * accel_mps2)
    return (end_mps - speed_mps) / accel_mps2 + (distance_m - ramp_m) / top_mps
