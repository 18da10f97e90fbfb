"""The scenario's `sensors:` keys, and the errors that a car must allow for."""

import math
from typing import NamedTuple

from pydantic import Field

from platoonbase.inputs.settings import Probability, Settings

TOLERATED_SIGMAS = 4.0
"""GNSS and clock errors last, so their margins are wider than that for the radar's noise."""


class SensorSettings(Settings):
    radar_range_m: float = Field(150.0, ge=10, le=1000, description="How far the radar sees along the lane.")
    radar_gap_noise_m: float = Field(0.1, ge=0, le=5, description="Standard deviation of the measured gap.")
    radar_speed_noise_mps: float = Field(0.05, ge=0, le=5, description="Likewise, of the closing speed.")
    radar_dropout: Probability = Field(0.0, description="Share of the time for which the echo is missing.")
    radar_dropout_s: float = Field(0.5, ge=0.1, le=10, description="The longest run of missing echoes.")
    camera_range_m: float = Field(100.0, ge=10, le=1000, description="From where a signal's colour is seen.")
    gnss_error_m: float = Field(
        0.0, ge=0, le=10, description="Standard deviation of the drifting position error, east and north."
    )
    clock_error_ms: float = Field(
        0.0, ge=0, le=500, description="Standard deviation of the fixed offset of a car's clock."
    )

    def longest_dropout_ticks(self, step_s: float) -> float:
        """An echo parts each run from the next, so a large share takes longer runs than were asked for."""
        share = self.radar_dropout
        if share in (0, 1):
            return math.inf if share else 0
        return max(round(self.radar_dropout_s / step_s), math.ceil(2 * share / (1 - share) - 1))


class Tolerances(NamedTuple):
    """How far off what a car hears may be, by its own errors and those of the fleet's worst equipment."""

    own_place_m: float = 0.0
    """Against a surveyed place, such as a stop line."""
    place_m: float = 0.0
    """Against another car's. The part that the two share is not counted on."""
    own_time_s: float = 0.0
    time_s: float = 0.0


EXACT = Tolerances()


def tolerances(own: SensorSettings, worst_gnss_m: float, worst_clock_ms: float) -> Tolerances:
    gnss_m, clock_ms = own.gnss_error_m, own.clock_error_ms
    return Tolerances(
        TOLERATED_SIGMAS * gnss_m,
        TOLERATED_SIGMAS * math.hypot(gnss_m, worst_gnss_m),
        TOLERATED_SIGMAS * clock_ms / 1000,
        TOLERATED_SIGMAS * math.hypot(clock_ms, worst_clock_ms) / 1000,
    )
