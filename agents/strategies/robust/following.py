"""The follower law of `robust`."""

import math

from agents.settings import DrivingSettings
from agents.strategies.robust.front import FrontEstimate
from agents.strategies.robust.motion import Motion
from agents.types import Ego, Event
from platoonbase.bounds import clamp
from platoonbase.compiled import Copyable
from v2x.messages import PCM

_GAP_GAIN_HZ2 = 0.2
_RATE_GAIN_HZ = 0.7
_FEED_FORWARD_REACH_M = 30.0
"""The car ahead's command counts for less the further it is beyond the wanted gap."""

_FOLLOWING_REACH_M = 60.0
_RECOVERY_S = 3.0
"""The radio must be good for this long to end a fallback, so that the mode does not flap."""
_WIDEN_PER_S = 0.04
_NARROW_PER_S = 0.02
_USUAL_AGE_S = 0.1
_SPARE_HEADWAY_S = 0.2
"""The part of the usual time gap that the safety layer does not need."""
_SILENCE_FACTOR = 1.3
_SILENCE_MEMORY_S = 60.0
_MOST_SILENCE_ALLOWED_S = 4.0
_SPARED_DRIVE_MPS2, _SPARED_BRAKE_MPS2 = 0.09, 0.4
_COAST_SLACK_M = 1.0
"""Coasting takes the place of light braking until the gap is this much too short."""
_RESTING_MPS = 0.3
_SETTING_OFF_MPS2 = 0.6
_REST_SLACK_M = 2.5
_HOLD_MPS2 = -0.3


class AdaptiveFollowing(Copyable):
    """Follows with a time gap that widens as the data of the car ahead grows old, and narrows again after."""

    def __init__(self, settings: DrivingSettings, motion: Motion) -> None:
        self._motion, self._step_s = motion, settings.step_s
        self._has_radar, self._brake_mps2 = settings.fleet.radar, settings.car.max_brake_mps2
        self._fallback_after_s = settings.messages.timeout_s(settings.robust.fallback_after_s, PCM)
        self._most_silence_s = settings.messages.timeout_s(_MOST_SILENCE_ALLOWED_S, PCM)
        self._bad_radio_s = 0.0
        self._unheard_since_s = math.inf
        self.silence_allowed_s = 0.0
        self.in_fallback = False
        # The car ahead may have braked since the last echo, so leave room for the longest dropout.
        dropout_s = settings.sensors.longest_dropout_ticks(settings.step_s) * settings.step_s
        blind_s = max(0.0, dropout_s - _SPARE_HEADWAY_S) if self._has_radar and dropout_s < math.inf else 0.0
        self.headway_s = self._usual_headway_s = motion.headway_s + blind_s
        self._fallback_headway_s = max(settings.robust.fallback_headway_s, motion.headway_s) + blind_s

    def watch_radio(self, ego: Ego, front: FrontEstimate | None, has_listened: bool) -> list[Event]:
        """Adapt the time gap to the age of the car ahead's data. Return an event if the mode changes."""
        t_s, age_s, is_near, is_unequipped = ego.t_s, 0.0, False, False
        # A car that is far off is not being followed, so its silence is no fault of the radio.
        if front is not None and front.gap_m < _FOLLOWING_REACH_M + self.headway_s * ego.speed_mps:
            age_s, is_near = front.age_s, True
        if age_s == math.inf:
            # Nor is that of a car that has never spoken, where others have.
            is_unequipped, self._unheard_since_s = has_listened, min(self._unheard_since_s, t_s)
            age_s = 0.0 if is_unequipped else t_s - self._unheard_since_s
        else:
            self._unheard_since_s = math.inf
        was_in_fallback = self.in_fallback
        if age_s > self._fallback_after_s / 2:
            self._bad_radio_s = t_s
        if age_s > self._fallback_after_s:
            self.in_fallback = True
        elif t_s - self._bad_radio_s > _RECOVERY_S:
            self.in_fallback = False

        if self._has_radar:
            wanted_s = (
                self._fallback_headway_s if self.in_fallback or is_unequipped else self._usual_headway_s
            )
            if change_s := wanted_s - self.headway_s:
                change_s = clamp(change_s, -_NARROW_PER_S * self._step_s, _WIDEN_PER_S * self._step_s)
        else:
            # Every silence is room for the car ahead to have braked in, so leave room for the recent longest.
            faded_s = self.silence_allowed_s * (1 - self._step_s / _SILENCE_MEMORY_S)
            room_age_s = front.room_age_s if front is not None and is_near else 0.0
            self.silence_allowed_s = min(max(faded_s, room_age_s), self._most_silence_s)
            wanted_s = self._motion.headway_s + _SILENCE_FACTOR * max(
                0.0, self.silence_allowed_s - _USUAL_AGE_S
            )
            change_s = (wanted_s - self.headway_s) * self._step_s
        self.headway_s += change_s
        if self.in_fallback == was_in_fallback:
            return []
        return [{"type": "fallback" if self.in_fallback else "recovery"}]

    def time_gap_s(self, ego: Ego, front: FrontEstimate) -> float:
        """Return the time gap to keep. It is wider behind a car whose stronger brake stops it sooner."""
        if front.brake_mps2 <= self._brake_mps2:
            return self.headway_s
        sooner_s = ego.speed_mps / 2 * (1 / self._brake_mps2 - 1 / front.brake_mps2)
        if self._has_radar:
            return max(self.headway_s, self._usual_headway_s + sooner_s)
        return self.headway_s + sooner_s

    def excess_m(self, ego: Ego, front: FrontEstimate) -> float:
        """Return how much longer the gap is than wanted."""
        return front.gap_m - self._motion.gap_m(ego.speed_mps, self.time_gap_s(ego, front))

    def accel_mps2(self, ego: Ego, front: FrontEstimate, command_mps2: float) -> float:
        """Return the command: Ploeg's law near the wanted gap, and a steady approach from far off."""
        motion, headway_s = self._motion, self.time_gap_s(ego, front)
        excess_m = front.gap_m - motion.gap_m(ego.speed_mps, headway_s)
        both_rest = ego.speed_mps < _RESTING_MPS and front.speed_mps < _RESTING_MPS
        if both_rest and front.intended_mps2 < _SETTING_OFF_MPS2 and excess_m < _REST_SLACK_M:
            return _HOLD_MPS2
        closing_mps = ego.speed_mps - front.speed_mps
        goal_mps2 = (
            _GAP_GAIN_HZ2 * excess_m
            - _RATE_GAIN_HZ * (closing_mps + headway_s * ego.accel_mps2)
            + front.intended_mps2 * clamp(1 - excess_m / _FEED_FORWARD_REACH_M, 0.0, 1.0)
        )
        if excess_m > _REST_SLACK_M:
            room_m = front.gap_m - motion.gap_m(front.speed_mps, headway_s)
            goal_mps2 = min(goal_mps2, motion.approach_mps2(ego, front.speed_mps, room_m))
        coast_mps2 = motion.coast_mps2(ego.speed_mps)
        spared_brake_mps2 = _SPARED_BRAKE_MPS2 if excess_m > -_COAST_SLACK_M else 0.0
        if coast_mps2 - spared_brake_mps2 < goal_mps2 < coast_mps2 + _SPARED_DRIVE_MPS2:
            goal_mps2 = coast_mps2  # the gap can take up the difference
        return command_mps2 + (goal_mps2 - command_mps2) * -math.expm1(-self._step_s / headway_s)
