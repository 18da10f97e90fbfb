"""Faults on their way from a request to the next tick."""

import threading
from concurrent.futures import Future
from typing import Any

from netem.settings.faults import Fault
from netem.settings.setup import checked_fault
from orchestrator.planning.plan import RunPlan
from orchestrator.scenario.model import Scenario
from orchestrator.scenario.validation import validated
from platoonbase.errors import InputError, RunError

RUN_IS_OVER = "The run is over, so the fault was not injected."

_MOST_FAULTS: int = Scenario.model_fields["faults"].metadata[0].max_length


class Injections:
    """`submit` and `waiting` may be called from any thread; the rest belongs to the run's."""

    def __init__(self, plan: RunPlan) -> None:
        self._plan = plan
        self._lock = threading.Lock()
        self._room = _MOST_FAULTS - len(plan.scenario.faults)
        self._next_tick = 0
        self._waiting: list[tuple[Fault, Future[bool]]] = []
        self._taken: list[tuple[Fault, Future[bool]]] = []
        self._closed = False

    def submit(self, keys: Any) -> tuple[Fault, Future[bool]]:
        """The fault with its `at_s`, and whether the run reached that tick and recorded it."""
        fault = validated(Fault, keys, lambda _: "the fault")
        if "at_s" in fault.model_fields_set:
            raise InputError("at_s: a live fault begins at the next tick. Leave at_s out.")
        fault = checked_fault(fault, self._plan.channel)
        recorded: Future[bool] = Future()
        recorded.set_running_or_notify_cancel()  # a client that gives up does not take its fault back
        with self._lock:
            if self._closed:
                raise RunError(RUN_IS_OVER)
            if self._room <= 0:
                raise InputError(f"A scenario holds at most {_MOST_FAULTS} faults. Start another run.")
            self._room -= 1
            fault = fault.model_copy(update={"at_s": round(self._next_tick * self._plan.scenario.step_s, 6)})
            self._waiting.append((fault, recorded))
        return fault, recorded

    def waiting(self) -> list[Fault]:
        with self._lock:
            return [fault for fault, _ in (*self._taken, *self._waiting)]

    def take(self) -> list[Fault]:
        """Called once for every tick, before it."""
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
