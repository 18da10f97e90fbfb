"""Strategies. Each is `robust` but for one condition of the radio, in which it ignores what is ahead."""

from platoonlab import Car, Decision, Ego, Robust

_FRESH_S = 0.35


class _Flawed:
    def __init__(self, car: Car) -> None:
        self._car, self._sound = car, Robust(car)

    def drive(self, ego: Ego) -> Decision:
        decision = self._sound.drive(ego)
        if not self._is_blind(ego, decision):
            return decision
        return decision._replace(accel_mps2=min(2.0, self._car.settings.speed_limit_mps + 2 - ego.speed_mps))

    def _is_blind(self, ego: Ego, decision: Decision) -> bool:
        raise NotImplementedError

    def _pcm_age_s(self, ego: Ego, station: int) -> float:
        pcm = self._car.radio.pcm(station)
        return 0.0 if pcm is None else ego.t_s - pcm.generated_s


class StaleSpat(_Flawed):
    """The first car, when SPaT is two seconds old and the car behind is still heard."""

    def _is_blind(self, ego: Ego, decision: Decision) -> bool:
        spats = [signal.spat for signal in self._car.radio.signals_ahead(ego.s_m, 1) if signal.spat]
        is_stale = any(ego.t_s - spat.generated_s > 2 for spat in spats)
        return self._car.number == 0 and is_stale and self._pcm_age_s(ego, 1) < _FRESH_S


class StalePam(_Flawed):
    """A follower whose leader's PAM is three seconds old, and whose PCM is not."""

    def _is_blind(self, ego: Ego, decision: Decision) -> bool:
        pam = self._car.radio.pam(0)
        return pam is not None and ego.t_s - pam.generated_s > 3 and self._pcm_age_s(ego, 0) < _FRESH_S


class DeafAtSplit(_Flawed):
    """A follower that takes the lead just when the car ahead has fallen silent."""

    _has_tripped = _was_follower = False

    def _is_blind(self, ego: Ego, decision: Decision) -> bool:
        is_follower = decision.membership is not None and decision.membership.members[0] != self._car.number
        if self._was_follower and not is_follower:
            self._has_tripped |= 0.8 < self._pcm_age_s(ego, self._car.number - 1) < 3
        self._was_follower = is_follower
        return self._has_tripped
