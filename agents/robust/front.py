"""What a car knows of the car ahead, from radar and radio, and how old that knowledge is."""

import math
from typing import NamedTuple

from agents.driver import Ego
from agents.interface import RadarEcho
from agents.physics.route import Route
from agents.robust.safety import SafetyLayer
from agents.settings.driving import VehicleSetup
from v2x.messages import Pcm

_FULL_TRUST_S = 0.7
"""A command is fed forward in full up to this age, and fades out over as long again."""
_PREDICTION_S = 1.0
_DEAD_RECKONING_S = 4.0
_BORNE_OUT_MPS2 = 0.2
_NOISE_SIGMAS = 3.0
# Time constants of the radar filter.
_GAP_FILTER_S = 0.4
_SPEED_FILTER_S = 0.25
_ACCEL_FILTER_S = 0.8


class Front(NamedTuple):
    gap_m: float
    speed_mps: float
    accel_mps2: float
    intended_mps2: float
    """Its last command while that is fresh, and else the acceleration that it shows."""
    age_s: float
    """Of its newest PCM; infinite if there never was one."""
    room_m: float
    """How far this car may drive even if the car ahead has braked fully since it was last sensed."""


class FrontTracker:
    def __init__(self, setup: VehicleSetup, route: Route, safety: SafetyLayer) -> None:
        settings, fleet = setup.settings, setup.settings.fleet
        self._settings, self._route, self._safety = settings, route, safety
        self.vehicle = fleet.car_ahead(setup.vehicle, route.closed)
        self.free_m = (
            math.inf if self.vehicle is None else safety.room_behind_m(settings.sensors.radar_range_m, 0.0)
        )
        """The room on a road that seems free."""
        self.pcm: Pcm | None = None
        self._doubted: Pcm | None = None
        # Until it is heard, all that is known is that it cannot be behind its place in the line-up.
        lined_up_m = fleet.start_m(self.vehicle or 0) + (route.length_m if setup.vehicle == 0 else 0.0)
        self._heard_rear_m = lined_up_m - settings.car.length_m
        self._track: tuple[float, float, float] | None = None

    def update(self, ego: Ego, pcm: Pcm | None) -> Front | None:
        """None for a free road."""
        if self.vehicle is None:
            return None
        is_news = (
            pcm is not None and pcm is not self.pcm and pcm is not self._doubted and self._take(ego, pcm)
        )
        heard = self._by_radio(ego)
        if not self._settings.fleet.radar:
            return heard
        if ego.radar is None:
            self._track = None
            return None
        return self._by_radar(ego, ego.radar, heard, is_news)

    def _take(self, ego: Ego, pcm: Pcm) -> bool:
        """A PCM that the laws of motion rule out is damaged, unless the next one bears it out."""
        earlier = [known for known in (self.pcm, self._doubted) if known is not None]
        if earlier and not any(self._can_follow(known, pcm) for known in earlier):
            self._doubted = pcm
            return False
        self.pcm, self._doubted = pcm, None
        rear_m = pcm.route_offset_m - self._settings.car.length_m
        if self._route.closed:
            # In the lap that puts it ahead of where this car was when it spoke.
            then_m = ego.s_m - self._settings.speed_limit_mps * (ego.t_s - pcm.generated_s)
            least_m = max(then_m, min(self._heard_rear_m, ego.s_m)) - self._settings.car.length_m / 2
            rear_m = least_m + self._route.ahead_m(least_m, rear_m)
        self._heard_rear_m = rear_m
        return True

    def _can_follow(self, before: Pcm, after: Pcm) -> bool:
        span_s = after.generated_s - before.generated_s
        change_mps = self._settings.car.max_brake_mps2 * span_s + 0.1
        expected_m = before.route_offset_m + (before.speed_mps + after.speed_mps) / 2 * span_s
        return (
            abs(after.speed_mps - before.speed_mps) <= change_mps
            and abs(self._route.separation_m(expected_m, after.route_offset_m)) <= change_mps * span_s + 0.3
        )

    def _by_radio(self, ego: Ego) -> Front:
        gap_m, pcm = self._heard_rear_m - ego.s_m, self.pcm
        if pcm is None:
            speed_mps = self._settings.fleet.start_speed_kmh / 3.6
            return Front(gap_m, 0.0, 0.0, 0.0, math.inf, self._safety.room_behind_m(gap_m, speed_mps))
        age_s = max(0.0, ego.t_s - pcm.generated_s)
        speed_mps = max(0.0, pcm.speed_mps + pcm.accel_mps2 * min(age_s, _PREDICTION_S))
        return Front(
            gap_m=gap_m + (pcm.speed_mps + speed_mps) / 2 * min(age_s, _DEAD_RECKONING_S),
            speed_mps=speed_mps,
            accel_mps2=pcm.accel_mps2,
            intended_mps2=pcm.intended_accel_mps2 * _trust(age_s),
            age_s=age_s,
            room_m=self._safety.room_behind_m(gap_m, pcm.speed_mps),
        )

    def _by_radar(self, ego: Ego, echo: RadarEcho, heard: Front, is_news: bool) -> Front:
        step_s, sensors = self._settings.step_s, self._settings.sensors
        seen_rear_m, seen_mps = ego.s_m + echo.gap_m, ego.speed_mps - echo.closing_mps
        if self._track is None:
            rear_m, speed_mps, accel_mps2 = seen_rear_m, seen_mps, 0.0
        else:
            rear_m, speed_mps, accel_mps2 = self._track
            if is_news and heard.age_s <= _FULL_TRUST_S:
                accel_mps2 = heard.accel_mps2
            rear_m += (speed_mps + accel_mps2 * step_s / 2) * step_s
            speed_mps += accel_mps2 * step_s
            rear_m += (seen_rear_m - rear_m) * step_s / _GAP_FILTER_S
            correction_mps = (seen_mps - speed_mps) * step_s / _SPEED_FILTER_S
            speed_mps += correction_mps
            accel_mps2 += correction_mps / _ACCEL_FILTER_S
        self._track = rear_m, speed_mps, accel_mps2
        # The filter lags, so safety goes by the raw echo, less what its noise might have added.
        room_m = self._safety.room_behind_m(
            echo.gap_m - _NOISE_SIGMAS * sensors.radar_gap_noise_m,
            seen_mps - _NOISE_SIGMAS * sensors.radar_speed_noise_mps,
        )
        intended_mps2 = heard.intended_mps2 + (1 - _trust(heard.age_s)) * accel_mps2
        # A command that the radar still bears out is steadier than the radar's own estimate.
        pcm = self.pcm
        if (
            pcm
            and heard.age_s < _DEAD_RECKONING_S
            and abs(accel_mps2 - pcm.intended_accel_mps2) < _BORNE_OUT_MPS2
        ):
            intended_mps2 = pcm.intended_accel_mps2
        return Front(
            gap_m=rear_m - ego.s_m,
            speed_mps=max(0.0, speed_mps),
            accel_mps2=accel_mps2,
            intended_mps2=intended_mps2,
            age_s=heard.age_s,
            room_m=room_m,
        )


def _trust(age_s: float) -> float:
    return min(1.0, max(0.0, 2 - age_s / _FULL_TRUST_S))
