"""Doing something at a fixed rate, whatever the length of a tick."""

import math

from platoonbase.compiled import Copyable

TIME_SLACK_S = 1e-6
"""The slack in comparing times. Tick times are floats, and may fall just short of the true instant."""


class Periodic(Copyable):
    """A timer that is due at the first tick of each period.

    Periods count from time zero, so it never drifts.
    """

    def __init__(self, period_s: float) -> None:
        self._period_s = period_s
        self._due_s = -math.inf

    def due(self, t_s: float) -> bool:
        if t_s < self._due_s:
            return False
        self._due_s = ((t_s + TIME_SLACK_S) // self._period_s + 1) * self._period_s - TIME_SLACK_S
        return True
