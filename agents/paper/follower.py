"""A platoon member behind the leader: the paper's CACC, or the law that the scenario selects."""

from agents.driver import Decision, Ego
from agents.following.laws import follow_view, make_law
from agents.paper.cacc import Cacc
from agents.paper.front import Front
from agents.paper.reckoning import FORGET_AFTER_S, reckon
from agents.settings.driving import DrivingSettings
from v2x.messages import MessageType, Pcm

_CRUISE_GAIN_HZ = 1.0
_CATCH_UP_SHARE = 0.1
"""A selected law may drive this much of the limit faster than the car ahead, even past the limit."""


class Follower:
    """A selected law drives bare, on messages as they came and with no emergency brake."""

    def __init__(self, settings: DrivingSettings) -> None:
        self._settings = settings
        self._selected = make_law(settings)
        self._forget_after_s = settings.messages.timeout_s(FORGET_AFTER_S, MessageType.PCM)
        self._cacc = Cacc(settings.cacc, settings.car)
        self.reckoning_s = settings.cacc.dead_reckoning_s if self._selected is None else 0.0

    def drive(self, ego: Ego, front: Front | None, leader: Pcm | None) -> Decision:
        settings = self._settings
        if front is None:
            return Decision(0.0, "follower", asks_mps2={"cruise": 0.0})
        if self._selected is not None:
            limit_mps = settings.speed_limit_mps
            ceiling_mps = max(limit_mps, front.speed_mps) + _CATCH_UP_SHARE * limit_mps
            accel_mps2 = self._selected.accel_mps2(follow_view(settings, ego, front, leader, front.told_mps))
            asks_mps2 = {"following": accel_mps2, "cruise": _CRUISE_GAIN_HZ * (ceiling_mps - ego.speed_mps)}
            return Decision(min(asks_mps2.values()), "follower", asks_mps2=asks_mps2)
        accel_mps2 = self._cacc.accel_mps2(follow_view(settings, ego, front, self._now(leader, ego.t_s)))
        echo = ego.radar
        if (
            echo is not None
            and echo.gap_m < settings.cacc.emergency_gap_m
            and ego.speed_mps > front.speed_mps
        ):
            asks_mps2 = {"emergency": -settings.car.max_brake_mps2, "following": accel_mps2}
            return Decision(asks_mps2["emergency"], "emergency", asks_mps2=asks_mps2)
        return Decision(accel_mps2, "follower", asks_mps2={"following": accel_mps2})

    def _now(self, leader: Pcm | None, t_s: float) -> Pcm | None:
        if leader is None or t_s - leader.generated_s > self._forget_after_s:
            return None
        return leader._replace(speed_mps=reckon(leader, t_s, self.reckoning_s).speed_mps)
