"""When a radar misses its echo."""

import math
from random import Random

from agents.settings.sensors import SensorSettings


class Dropouts:
    """Runs of any length up to the longest are equally likely, and begin at random."""

    def __init__(self, settings: SensorSettings, step_s: float, random: Random) -> None:
        self._random, self._share = random, settings.radar_dropout
        self._longest_ticks = settings.longest_dropout_ticks(step_s)
        self._left_ticks = 0

    def next_is_missed(self) -> bool:
        if self._longest_ticks in (0, math.inf):
            return self._longest_ticks > 0
        if self._left_ticks:
            self._left_ticks -= 1
            return True
        mean_ticks = (1 + self._longest_ticks) / 2
        if self._random.random() < self._share / (1 - self._share) / mean_ticks:
            self._left_ticks = self._random.randint(1, int(self._longest_ticks))
        return False
