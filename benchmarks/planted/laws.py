"""Follower laws. Each is a sound radar law but for one condition of the radio."""

from platoonlab import FollowView

_FRESH_S = 0.25


class Sound:
    def accel_mps2(self, view: FollowView) -> float:
        excess_m = view.gap_m - 4 - 1.1 * view.speed_mps
        return min(0.4 * excess_m + 1.3 * (view.front_speed_mps - view.speed_mps), 2.0)


class LatencyBand(Sound):
    """Will not brake once its data has stayed within a band of age for a second."""

    def __init__(self, from_s: float = 0.35, to_s: float = 0.45) -> None:
        self._from_s, self._to_s, self._within_s = from_s, to_s, 0.0

    def accel_mps2(self, view: FollowView) -> float:
        self._within_s = self._within_s + view.step_s if self._from_s < view.age_s < self._to_s else 0.0
        sound_mps2 = super().accel_mps2(view)
        return max(sound_mps2, 0.0) if self._within_s > 1 else sound_mps2


class LostLeader(Sound):
    """Trusts a leader's speed that has stood still for a second, as long as the car ahead is heard."""

    def __init__(self) -> None:
        self._leader_mps, self._changed_s = 0.0, 0.0

    def accel_mps2(self, view: FollowView) -> float:
        if view.leader_speed_mps != self._leader_mps or view.age_s > _FRESH_S:
            self._leader_mps, self._changed_s = view.leader_speed_mps, view.t_s
        is_misled = view.t_s - self._changed_s > 1 and view.leader_speed_mps > view.front_speed_mps + 3
        return 0.0 if is_misled else super().accel_mps2(view)


class Rebound(Sound):
    """Surges for four seconds when a silence of a certain length ends."""

    def __init__(self, from_s: float = 2.0, to_s: float = 2.4) -> None:
        self._from_s, self._to_s, self._age_s, self._surge_until_s = from_s, to_s, 0.0, 0.0

    def accel_mps2(self, view: FollowView) -> float:
        if view.age_s < _FRESH_S and self._from_s < self._age_s < self._to_s:
            self._surge_until_s = view.t_s + 4
        self._age_s = view.age_s
        return 2.0 if view.t_s < self._surge_until_s else super().accel_mps2(view)


class BrakeInSilence(Sound):
    """Freezes if the last word before a second of silence was that the car ahead brakes hard."""

    def accel_mps2(self, view: FollowView) -> float:
        is_frozen = view.age_s > 1 and view.front_intended_mps2 < -5 < view.front_accel_mps2
        return 2.0 if is_frozen else super().accel_mps2(view)


class Creeping(Sound):
    """Closes up for as long as its data is late but keeps coming, and the more so the later it is."""

    def __init__(self) -> None:
        self._late_s = 0.0

    def accel_mps2(self, view: FollowView) -> float:
        self._late_s += view.step_s * view.age_s if 1.0 < view.age_s < 1.3 else 0.0
        return super().accel_mps2(view._replace(gap_m=view.gap_m + self._late_s))


class Panic:
    """No weak point of the radio's: it follows closely, and at a set time brakes as hard as its car can."""

    def __init__(self, at_s: float) -> None:
        self._at_s = at_s

    def accel_mps2(self, view: FollowView) -> float:
        excess_m = view.gap_m - 2.5 - 0.6 * view.speed_mps
        following_mps2 = 0.4 * excess_m + view.front_speed_mps - view.speed_mps + view.front_intended_mps2
        return following_mps2 if view.t_s < self._at_s else -20.0
