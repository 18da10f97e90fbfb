"""A sensible driver with no radio: every car of `baseline`, and the cars in `fleet.humans`."""

import math

from agents.braking import STOP_SHORT_M, SignalWatch
from agents.car import Car
from agents.settings import DrivingSettings
from agents.types import Belief, Decision, Ego


class Human:
    """Drives by the Intelligent Driver Model, and stops for the signals that it sees."""

    def __init__(self, car: Car) -> None:
        settings = car.settings
        self._idm = settings.driver
        self._limit_mps = settings.speed_limit_mps
        self._signals = SignalWatch(car.road, settings.car, self._idm.brake_mps2)

    def drive(self, ego: Ego) -> Decision:
        idm, speed_mps = self._idm, ego.speed_mps
        free_mps2 = idm.free_mps2(speed_mps, self._limit_mps)
        asks_mps2, belief = {"cruise": free_mps2}, None
        if ego.radar is not None:
            belief = Belief(ego.radar.gap_m, speed_mps - ego.radar.closing_mps)
            asks_mps2["following"] = free_mps2 - idm.caution_mps2(
                speed_mps, ego.radar.gap_m, ego.radar.closing_mps, idm.standstill_m
            )
        if (line_m := self._signals.stop_within_m(ego)) is not None:
            asks_mps2["signal"] = free_mps2 - idm.caution_mps2(speed_mps, line_m, speed_mps, STOP_SHORT_M)
        return Decision(min(asks_mps2.values()), "human", belief=belief, asks_mps2=asks_mps2)


def steady_gap_m(settings: DrivingSettings, speed_mps: float) -> float:
    """Return the gap at which a driver keeps this speed. Toward the limit it would grow without bound."""
    idm, limit_mps = settings.driver, settings.speed_limit_mps
    free_mps2 = idm.free_mps2(min(speed_mps, 0.95 * limit_mps), limit_mps)
    return math.sqrt(idm.caution_mps2(speed_mps, 1.0, 0.0, idm.standstill_m) / free_mps2)
