"""Holding ticks to the wall clock."""

import math
import threading
import time

from pydantic import Field

from platoonbase.inputs.settings import Settings

_MOST_LAG_S = 0.25
"""A run that falls further behind than this carries on from there, and does not sprint to catch up."""
_LONGEST_WAIT_S = 0.2
"""Python sees a Ctrl-C that reached the server's thread only when the run's thread wakes."""


class Pace(Settings):
    paused: bool = Field(False, description="Whether the run is held before its next tick.")
    speed: float | None = Field(
        1.0, ge=0.01, le=1000, description="Simulated seconds a second; none for as fast as possible."
    )


class Pacer:
    """`wait_for_tick` belongs to the run's thread; `change` may be called from any."""

    def __init__(self, pace: Pace, step_s: float) -> None:
        self.pace = pace
        self._step_s = step_s
        self._changed = threading.Condition()
        self._last_due_s = -math.inf

    def change(self, wanted: Pace) -> Pace:
        """Takes only the keys that `wanted` names."""
        with self._changed:
            self.pace = self.pace.model_copy(update=wanted.model_dump(exclude_unset=True))
            self._changed.notify_all()
            return self.pace

    def wait_for_tick(self) -> None:
        with self._changed:
            while self.pace.paused or self._due_s() > time.monotonic():
                left_s = math.inf if self.pace.paused else self._due_s() - time.monotonic()
                self._changed.wait(min(left_s, _LONGEST_WAIT_S))
            now_s = time.monotonic()
            # Counting from when the tick was due, not from when it began, keeps the run from drifting.
            self._last_due_s = self._due_s() if now_s - self._due_s() < _MOST_LAG_S else now_s

    def _due_s(self) -> float:
        return self._last_due_s + (self._step_s / self.pace.speed if self.pace.speed else 0.0)
