"""What a user changes in a live run, from the server's thread: its pace, and its faults."""

import math
import threading
import time
from concurrent.futures import Future
from typing import Any

from pydantic import Field

from netem.faults import Fault
from orchestrator.plan import RunPlan
from orchestrator.scenario.model import MOST_FAULTS
from orchestrator.simulation import read_fault
from platoonbase.errors import InputError, RunError
from platoonbase.settings import Settings

_MOST_LAG_S = 0.25
"""A run that falls further behind than this carries on from there, and does not sprint to catch up."""
_LONGEST_WAIT_S = 0.2
"""Python sees a Ctrl-C that reached the server's thread only when the run's thread wakes."""
REAL_TIME_ONLY = "A run with --bridge keeps real time, so it cannot be held or hurried."
RUN_IS_OVER = "The run is over, so the fault was not injected."


class Pace(Settings):
    paused: bool = Field(False, description="Whether the run is held before its next tick.")
    speed: float | None = Field(
        1.0, ge=0.01, le=1000, description="Simulated seconds a second; none for as fast as possible."
    )


class Pacer:
    """Holds ticks to the wall clock. `wait_for_tick` belongs to the run's thread, and `change` to any."""

    def __init__(self, pace: Pace, step_s: float) -> None:
        self.pace = pace
        self._step_s = step_s
        self._changed = threading.Condition()
        self._last_due_s = -math.inf

    def change(self, wanted: Pace) -> Pace:
        """Change the keys that `wanted` names, and keep the others."""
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


class FaultQueue:
    """Holds faults from their request until the next tick.

    `submit` and `waiting` may be called from any thread. The rest belongs to the run's.
    """

    def __init__(self, plan: RunPlan) -> None:
        self._plan = plan
        self._lock = threading.Lock()
        self._room = MOST_FAULTS - len(plan.scenario.faults)
        self._next_tick = 0
        self._waiting: list[tuple[Fault, Future[bool]]] = []
        self._taken: list[tuple[Fault, Future[bool]]] = []
        self._closed = False

    def submit(self, keys: Any) -> tuple[Fault, Future[bool]]:
        """Queue a fault. Return it with its `at_s`, and a future: whether the run reached that tick."""
        fault = read_fault(keys, self._plan)
        if "at_s" in fault.model_fields_set:
            raise InputError("at_s: a live fault begins at the next tick. Leave at_s out.")
        recorded: Future[bool] = Future()
        recorded.set_running_or_notify_cancel()  # a client that gives up does not take its fault back
        with self._lock:
            if self._closed:
                raise RunError(RUN_IS_OVER)
            if self._room <= 0:
                raise InputError(f"A scenario holds at most {MOST_FAULTS} faults. Start another run.")
            self._room -= 1
            fault = fault.model_copy(update={"at_s": round(self._next_tick * self._plan.scenario.step_s, 6)})
            self._waiting.append((fault, recorded))
        return fault, recorded

    def waiting(self) -> list[Fault]:
        with self._lock:
            return [fault for fault, _ in (*self._taken, *self._waiting)]

    def take(self) -> list[Fault]:
        """Hand over the faults for the next tick. Call it once before every tick."""
        with self._lock:
            self._next_tick += 1
            self._taken, self._waiting = self._waiting, []
            return [fault for fault, _ in self._taken]

    def confirm(self) -> None:
        with self._lock:
            taken, self._taken = self._taken, []
        for _, recorded in taken:
            recorded.set_result(True)

    def close(self) -> None:
        with self._lock:
            self._closed = True
            missed, self._taken, self._waiting = [*self._taken, *self._waiting], [], []
        for _, recorded in missed:
            recorded.set_result(False)
