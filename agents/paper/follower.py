"""A platoon member behind the leader: the paper's CACC, or the law that the scenario selects."""

from agents.driver import Ego
from agents.following.laws import follow_view, make_law
from agents.paper.cacc import Cacc
from agents.paper.front import Front, with_radar
from agents.settings import DrivingSettings
from v2x.messages import Pcm

_CRUISE_GAIN_HZ = 1.0
_CATCH_UP_SHARE = 0.1
"""A selected law may drive this much of the limit faster than the car ahead, even past the limit."""


class Follower:
    def __init__(self, settings: DrivingSettings) -> None:
        self._settings = settings
        self._limit_mps = settings.speed_limit_mps
        selected = make_law(settings)
        self._is_selected = selected is not None
        self._law = Cacc(settings.cacc, settings.car) if selected is None else selected

    def perceive(self, heard: Front | None, ego: Ego) -> Front | None:
        """The paper's law goes by the radio alone; the others are defined with a radar."""
        return with_radar(heard, ego) if self._is_selected else heard

    def accel_mps2(self, ego: Ego, front: Front | None, leader: Pcm | None) -> float:
        if front is None:
            return 0.0
        accel_mps2 = self._law.accel_mps2(follow_view(self._settings, ego, front, leader))
        if not self._is_selected:
            return accel_mps2
        ceiling_mps = max(self._limit_mps, front.speed_mps) + _CATCH_UP_SHARE * self._limit_mps
        return min(accel_mps2, _CRUISE_GAIN_HZ * (ceiling_mps - ego.speed_mps))
