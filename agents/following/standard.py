"""The three laws that platoon studies compare with."""

import math

from agents.following.view import FollowView
from agents.settings.follower import AccSettings, PathSettings, PloegSettings


class Acc:
    """Constant time gap, from the radar alone."""

    def __init__(self, settings: AccSettings) -> None:
        self._settings = settings

    def accel_mps2(self, view: FollowView) -> float:
        law = self._settings
        excess_m = view.gap_m - law.standstill_m - law.headway_s * view.speed_mps
        return (view.front_speed_mps - view.speed_mps + law.gap_gain_hz * excess_m) / law.headway_s


class PathCacc:
    """Constant gap, which is string stable only with the leader's data."""

    def __init__(self, settings: PathSettings) -> None:
        self._settings = settings
        root = settings.damping + math.sqrt(settings.damping**2 - 1)
        self._leader_gain_hz = settings.leader_share * root * settings.bandwidth_radps
        self._front_gain_hz = 2 * settings.damping * settings.bandwidth_radps - self._leader_gain_hz

    def accel_mps2(self, view: FollowView) -> float:
        law, told_mps = self._settings, view.front_told_mps
        front_mps = view.front_speed_mps if told_mps is None or law.front_speed == "radar" else told_mps
        return (
            (1 - law.leader_share) * view.front_intended_mps2
            + law.leader_share * view.leader_intended_mps2
            + self._front_gain_hz * (front_mps - view.speed_mps)
            + self._leader_gain_hz * (view.leader_speed_mps - view.speed_mps)
            + law.bandwidth_radps**2 * (view.gap_m - law.gap_m)
        )


class Ploeg:
    """Constant time gap, with the front car's command fed forward through a filter."""

    def __init__(self, settings: PloegSettings) -> None:
        self._settings = settings
        self._command_mps2 = 0.0
        self._asked_s = -math.inf

    def accel_mps2(self, view: FollowView) -> float:
        law = self._settings
        if view.t_s - self._asked_s > 1.5 * view.step_s:
            # Something else drove the car meanwhile: take over without a jolt.
            self._command_mps2 = view.accel_mps2
        self._asked_s = view.t_s
        excess_m = view.gap_m - law.standstill_m - law.headway_s * view.speed_mps
        excess_rate_mps = view.front_speed_mps - view.speed_mps - law.headway_s * view.accel_mps2
        goal_mps2 = (
            law.gap_gain_hz2 * excess_m + law.rate_gain_hz * excess_rate_mps + view.front_intended_mps2
        )
        self._command_mps2 += (goal_mps2 - self._command_mps2) * -math.expm1(-view.step_s / law.headway_s)
        return self._command_mps2
