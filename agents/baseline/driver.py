"""A sensible driver with no radio: every car of `baseline`, and the cars in `fleet.humans`."""

from agents.control.signal_watch import STOP_SHORT_M, SignalWatch
from agents.driver import Decision, Ego
from agents.onboard import Car


class Human:
    def __init__(self, car: Car) -> None:
        settings = car.settings
        self._idm = settings.driver
        self._limit_mps = settings.speed_limit_mps
        self._signals = SignalWatch(settings.car, self._idm.brake_mps2)

    def drive(self, ego: Ego) -> Decision:
        idm, speed_mps = self._idm, ego.speed_mps
        caution_mps2 = 0.0
        if ego.radar is not None:
            caution_mps2 = idm.caution_mps2(
                speed_mps, ego.radar.gap_m, ego.radar.closing_mps, idm.standstill_m
            )
        if (line_m := self._signals.stop_within_m(ego)) is not None:
            caution_mps2 = max(caution_mps2, idm.caution_mps2(speed_mps, line_m, speed_mps, STOP_SHORT_M))
        return Decision(idm.free_mps2(speed_mps, self._limit_mps) - caution_mps2, "human")
