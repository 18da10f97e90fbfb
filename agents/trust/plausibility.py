"""Our detector: what is heard must fit the laws of motion, the radar and the camera."""

from agents.driver import Ego
from agents.onboard import Car
from agents.trust.motion_check import MotionCheck
from agents.trust.radar_check import RadarCheck
from agents.trust.signal_check import SignalCheck
from v2x.messages import Pcm, Spat


class Plausibility:
    def __init__(self, car: Car) -> None:
        self._motion, self._radar, self._signals = MotionCheck(car), RadarCheck(car), SignalCheck(car)
        self._suspects: set[int] = set()
        """The cars whose last PCM failed."""

    def sense(self, ego: Ego) -> dict[int, str]:
        self._radar.sense(ego)
        return self._signals.sense(ego)

    def check(self, ego: Ego, message: Pcm | Spat) -> str | None:
        if isinstance(message, Spat):
            return self._signals.check(message)
        sender = message.station_id
        by_motion = self._motion.check(ego.s_m, message)
        by_radar = self._radar.check(ego.t_s, message, sender in self._suspects)
        if reason := by_motion or by_radar:
            self._suspects.add(sender)
        else:
            self._suspects.discard(sender)
        return reason
