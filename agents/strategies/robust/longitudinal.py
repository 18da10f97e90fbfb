"""The acceleration that a car commands: the least that road, signal and traffic allow, made safe."""

import math
from dataclasses import dataclass

from agents.braking import SAME_LINE_M
from agents.car import Car
from agents.following import CarAhead, follow_view, make_law
from agents.strategies.robust.advisory import SpeedAdvisory
from agents.strategies.robust.brake_lights import BrakeLights
from agents.strategies.robust.following import AdaptiveFollowing
from agents.strategies.robust.front import FrontEstimate
from agents.strategies.robust.motion import BRISKNESS, Motion
from agents.strategies.robust.safety import SafetyLayer
from agents.strategies.robust.stop_lines import SeenLine
from agents.types import SAFETY_MODE, Belief, Ego
from platoonbase.bounds import clamp
from platoonbase.compiled import Copyable
from v2x.messages import Colour, Pcm

_LAW_REACH_S, _LAW_REACH_M = 3.0, 30.0
"""A selected follower law drives a leader too, while it is this near the car ahead."""
_BRAKE_BUILD_UP_S = 0.2
_GREEN_OVERDUE_S = 0.15
_UNUSUAL_SILENCE_S = 0.15
_REST_COMMAND_MPS2 = -0.3
_LAGGING_MPS = 0.1


@dataclass
class Situation:
    """What the command of one tick is made from."""

    ego: Ego
    leads: bool
    front: FrontEstimate | None
    front_pcm: Pcm | None
    leader_pcm: Pcm | None
    """The leader's PCM, for a selected law. A leader takes the car ahead as its own leader."""


class LongitudinalControl(Copyable):
    """Asks each layer for an acceleration, and commands the least."""

    def __init__(
        self,
        car: Car,
        motion: Motion,
        advisory: SpeedAdvisory,
        following: AdaptiveFollowing,
        safety: SafetyLayer,
    ) -> None:
        self._settings = settings = car.settings
        self._motion, self._brake_lights = motion, BrakeLights(car, motion)
        self._advisory, self._following = advisory, following
        self._safety, self._guard = safety, safety.guard
        self._jerk_step_mps2 = settings.robust.jerk_mps3 * settings.step_s
        self._has_layer, self._has_radar = settings.robust.safety_layer, settings.fleet.radar
        self.law = make_law(settings)
        self.command_mps2 = 0.0
        """The last command, from which the next is eased."""
        self.safety_ticks = 0
        self.asks_mps2: dict[str, float] = {}
        self.belief: Belief | None = None
        """The car ahead as the last command assumed it, for the record."""

    def command(self, now: Situation) -> tuple[float, bool]:
        """Return the acceleration, and whether the safety layer set it."""
        ego, has_layer = now.ego, self._has_layer
        self.asks_mps2 = {
            "plan" if now.leads and self._advisory.plan else "cruise": self._road_mps2(now),
            "pace": self._pace_mps2(now),
            "following": self._behind_mps2(now),
            "listening": self._safety.tracker.finder.most_mps2(ego),
        }
        wanted_mps2, line_mps2 = min(self.asks_mps2.values()), self._guard.pace_mps2
        if (line := self._guard.closed) is not None:
            line_mps2 = min(self._line_mps2(now, line), line_mps2)
        if line_mps2 < math.inf:
            wanted_mps2 = self._eased_mps2(wanted_mps2, "signal", line_mps2)
        if (warned_mps2 := self._brake_lights.most_mps2(ego)) < math.inf:
            wanted_mps2 = self._eased_mps2(wanted_mps2, "brake_light", warned_mps2)
        safe_mps2 = wanted_mps2
        if not self._has_radar and (has_layer or self.law is None):
            safe_mps2 = self._eased_mps2(wanted_mps2, "silence", self._blind_mps2(now))
        if self.law is None:
            # Stopping for a silence is part of our own law. Under any other, it is the layer's doing.
            wanted_mps2 = safe_mps2
        if has_layer and (allowed_mps2 := self._safety.made_safe_mps2(ego, safe_mps2)) != safe_mps2:
            # First, so that it has won where another layer happens to ask for the same.
            safe_mps2, self.asks_mps2 = allowed_mps2, {SAFETY_MODE: allowed_mps2, **self.asks_mps2}
        is_overruled, is_moving = safe_mps2 != wanted_mps2, ego.speed_mps > 0
        self.safety_ticks += is_overruled and is_moving
        self.command_mps2 = safe_mps2 if is_moving else max(safe_mps2, _REST_COMMAND_MPS2)
        return safe_mps2, is_overruled

    def _eased_mps2(self, accel_mps2: float, layer: str, stop_mps2: float) -> float:
        """Limit an acceleration to what a stop allows, with the braking built up smoothly."""
        if stop_mps2 < accel_mps2:
            build_up_mps2 = (self.command_mps2 - stop_mps2) * self._settings.step_s / _BRAKE_BUILD_UP_S
            stop_mps2 = max(stop_mps2, self.command_mps2 - max(self._jerk_step_mps2, build_up_mps2))
        self.asks_mps2[layer] = stop_mps2
        return min(accel_mps2, stop_mps2)

    def _road_mps2(self, now: Situation) -> float:
        if now.leads:
            # Hard braking is let go of faster than the planned jerk would.
            haste = max(1.0 if self._advisory.plan else BRISKNESS, -2 * self.command_mps2)
            last_mps2, step_mps2 = self.command_mps2, self._jerk_step_mps2
            return clamp(
                self._advisory.accel_mps2(now.ego), last_mps2 - step_mps2, last_mps2 + step_mps2 * haste
            )
        if self.law is None or now.front is None:
            return self._motion.towards_mps2(now.ego, self._motion.top_mps, brisk=True)
        return math.inf

    def _pace_mps2(self, now: Situation) -> float:
        ego, front = now.ego, now.front
        if (self.law is not None and not now.leads) or not self._advisory.may_need_pace(ego, front):
            return math.inf
        # A follower that coasts behind a leader in a hurry would miss the green.
        must_keep_up = (
            not now.leads
            and front is not None
            and (bool(ego.signals) or front.speed_mps > ego.speed_mps + _LAGGING_MPS)
        )
        pace_mps2 = self._advisory.pace_mps2(ego, front, must_keep_up)
        return max(pace_mps2, self.command_mps2 - self._jerk_step_mps2)

    def _behind_mps2(self, now: Situation) -> float:
        ego, front, pcm = now.ego, now.front, now.front_pcm
        self.belief = None if front is None else Belief(front.gap_m, front.speed_mps, pcm)
        if front is None:
            return math.inf
        if self.law is None or (now.leads and front.gap_m > _LAW_REACH_M + _LAW_REACH_S * ego.speed_mps):
            return self._following.accel_mps2(ego, front, self.command_mps2)
        # A law gets the raw data, so that what is studied is the law and not our filter.
        raw = CarAhead(front.gap_m, front.speed_mps, front.age_s, pcm)
        if ego.radar is not None:
            raw = raw._replace(gap_m=ego.radar.gap_m, speed_mps=ego.speed_mps - ego.radar.closing_mps)
            self.belief = Belief(raw.gap_m, raw.speed_mps, pcm)
        return self.law.accel_mps2(follow_view(self._settings, ego, raw, now.leader_pcm))

    def _line_mps2(self, now: Situation, line: SeenLine) -> float:
        """Return a gentle stop for a closed line, unless a plan or the car ahead times the approach."""
        ego, plan = now.ego, self._advisory.plan
        if not now.leads:
            is_led = now.front is not None and now.front.gap_m < line.sight.distance_m
            is_timed = is_led and line.sight.colour is not Colour.AMBER
        elif plan is None or plan.gate.line_m > line.at_m + SAME_LINE_M / 2:
            return self._guard.stop_mps2(ego, line, coasts=True)
        elif plan.gate.line_m < line.at_m - SAME_LINE_M / 2:
            is_timed = self._safety.timing.is_timed(line.at_m)
        else:
            start = plan.window.start
            green_is_coming = (
                start.is_sure and not plan.may_stop and ego.t_s < start.latest_s + _GREEN_OVERDUE_S
            )
            is_timed = green_is_coming and not self._guard.is_waiting(ego, line)
        return math.inf if is_timed else self._guard.stop_mps2(ego, line, coasts=False)

    def _blind_mps2(self, now: Situation) -> float:
        """Return a gentle stop, for a car without radar in an unusually long silence."""
        usual_s = self._following.silence_allowed_s + _UNUSUAL_SILENCE_S
        if now.front is None or now.front.room_age_s < usual_s:
            return math.inf
        return self._motion.approach_mps2(
            now.ego, 0.0, now.front.room_m - self._settings.robust.standstill_m / 2
        )
