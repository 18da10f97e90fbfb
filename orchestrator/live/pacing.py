"""Holding ticks to the wall clock."""

import threading
import time
from collections.abc import Callable

from pydantic import Field

from v2x.inputs.settings import Settings

_MOST_LAG_S = 0.25
"""A run that falls further behind than this carries on from there, and does not sprint to catch up."""


class Pace(Settings):
    paused: bool = Field(False, description="Whether the run is held before its next tick.")
    speed: float | None = Field(
        1.0, ge=0.01, le=1000, description="Simulated seconds a second; none for as fast as possible."
    )


class Pacer:
    """`wait_for_tick` belongs to the run's thread; `change` may be called from any."""

    def __init__(self, pace: Pace, step_s: float, clock: Callable[[], float] = time.monotonic) -> None:
        self.pace = pace
        self._step_s, self._clock = step_s, clock
        self._changed = threading.Condition()
        self._last_due_s = -float("inf")

    def change(self, wanted: Pace) -> Pace:
        """Takes only the keys that `wanted` names."""
        with self._changed:
            self.pace = self.pace.model_copy(update=wanted.model_dump(exclude_unset=True))
            self._changed.notify_all()
            return self.pace

    def wait_for_tick(self) -> None:
        with self._changed:
            while self.pace.paused or self._due_s() > self._clock():
                self._changed.wait(None if self.pace.paused else self._due_s() - self._clock())
            now_s = self._clock()
            # Counting from when the tick was due, not from when it began, keeps the run from drifting.
            self._last_due_s = self._due_s() if now_s - self._due_s() < _MOST_LAG_S else now_s

    def _due_s(self) -> float:
        return self._last_due_s + (self._step_s / self.pace.speed if self.pace.speed else 0.0)
