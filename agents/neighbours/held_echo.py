"""Carrying the radar's last echo through a dropout."""

import math

from agents.driver import Ego
from agents.interface import RadarEcho
from agents.settings.driving import DrivingSettings


class HeldEcho:
    """A missing echo means a free road only once it has outlasted the longest dropout."""

    def __init__(self, settings: DrivingSettings) -> None:
        self._step_s = settings.step_s
        self._longest_ticks = settings.sensors.longest_dropout_ticks(settings.step_s)
        self._missed_ticks = 0
        self._rear_m = self._speed_mps = 0.0
        self._has_seen = False
        self.echo: RadarEcho | None = None
        """This tick's, or the last one moved on at its speed."""

    @property
    def age_s(self) -> float:
        return self._missed_ticks * self._step_s

    @property
    def longest_s(self) -> float:
        return self._longest_ticks * self._step_s

    @property
    def has_looked(self) -> bool:
        """Whether the radar has surely worked once."""
        return self._has_seen or self._missed_ticks > self._longest_ticks

    @property
    def is_blind(self) -> bool:
        return self._longest_ticks == math.inf

    def update(self, ego: Ego) -> None:
        self.echo = ego.radar
        if ego.radar is not None:
            self._rear_m, self._speed_mps = ego.s_m + ego.radar.gap_m, ego.speed_mps - ego.radar.closing_mps
            self._missed_ticks, self._has_seen = 0, True
            return
        self._missed_ticks += 1
        if self._has_seen and self._missed_ticks <= self._longest_ticks:
            gap_m = self._rear_m + max(self._speed_mps, 0.0) * self.age_s - ego.s_m
            self.echo = RadarEcho(gap_m, ego.speed_mps - self._speed_mps)
