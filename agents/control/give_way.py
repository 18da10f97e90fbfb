"""Stopping to give way, which the car does by itself under any strategy."""

from agents.driver import Ego

_BRAKE_MPS2 = 2.0
_STIFFNESS = 3.0
_SHORT_M = 0.4
_LEAST_ROOM_M = 0.05
_HOLD_MPS2 = -0.5


def give_way_mps2(ego: Ego, within_m: float, lag_s: float) -> float:
    """The greatest acceleration that still stops within that distance, gently if there is room."""
    settling_mps = max(0.0, ego.speed_mps + lag_s * ego.accel_mps2)
    room_m = within_m - _SHORT_M - lag_s * ego.speed_mps
    needed_mps2 = settling_mps**2 / (2 * max(room_m, _LEAST_ROOM_M))
    if room_m < _LEAST_ROOM_M:
        return min(-needed_mps2, _HOLD_MPS2)
    return -needed_mps2 + min(_STIFFNESS * max(0.0, _BRAKE_MPS2 - needed_mps2), room_m)
