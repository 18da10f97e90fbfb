"""A limit of real time on a user's code, where no orchestrator watches from another process.

The code runs in a thread that can be left behind, so this works whether it loops, sleeps or swallows
exceptions, and from whichever thread it is called.
"""

import contextlib
import ctypes
import queue
import signal
import threading
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from typing import Any, ClassVar, TypeVar

from platoonbase.errors import RunError

START_DEADLINE_S = 30.0
"""To load and build a plug-in, unless `nodes.deadline_s` is longer."""

_SLICE_S = 0.1
_STUCK_AFTER_DEADLINES = 3

Answer = TypeVar("Answer")


class HangError(RunError):
    """The user's code gave no answer in time."""


class Deadline:
    ends_stuck_process: ClassVar[bool] = False
    """For a process that can be spared. One endless call into C lets no other thread run, so nothing but
    a signal, SIGVTALRM, ends it."""

    def __init__(self, answer_s: float) -> None:
        self.answer_s, self.start_s = answer_s, max(START_DEADLINE_S, answer_s)
        self._thread: _Errands | None = None

    def call(self, errand: Callable[[], Answer], limit_s: float) -> Answer:
        if threading.current_thread() is self._thread:
            return errand()  # one plug-in has called on another, and its own limit covers both
        thread = self._thread = self._thread or _Errands()
        if self.ends_stuck_process:
            signal.setitimer(signal.ITIMER_VIRTUAL, _STUCK_AFTER_DEADLINES * limit_s)
        try:
            answer: Answer
            answer, error = thread.perform(errand, limit_s)
        except BaseException:
            self._thread = None
            thread.abandon()
            raise
        finally:
            if self.ends_stuck_process:
                signal.setitimer(signal.ITIMER_VIRTUAL, 0)
        if error:
            raise error
        return answer

    @contextlib.contextmanager
    def for_new_plugins(self) -> Iterator[None]:
        """A plug-in built in this block keeps the deadline for all its calls."""
        token = IN_FORCE.set(self)
        try:
            yield
        finally:
            IN_FORCE.reset(token)

    def close(self) -> None:
        if thread := self._thread:
            self._thread = None
            thread.dismiss()
            thread.join()


IN_FORCE: ContextVar[Deadline | None] = ContextVar("deadline", default=None)


class _Errands(threading.Thread):
    def __init__(self) -> None:
        super().__init__(name="plug-in", daemon=True)
        self._errands: queue.SimpleQueue[Callable[[], Any] | None] = queue.SimpleQueue()
        self._outcomes: queue.SimpleQueue[tuple[Any, BaseException | None]] = queue.SimpleQueue()
        self.start()

    def run(self) -> None:
        while errand := self._errands.get():
            try:
                self._outcomes.put((errand(), None))
            except BaseException as error:
                self._outcomes.put((None, error))

    def perform(self, errand: Callable[[], Any], limit_s: float) -> tuple[Any, BaseException | None]:
        self._errands.put(errand)
        # Counted in slices, so that time spent suspended, as by Ctrl-Z, blames nobody.
        for _ in range(max(1, round(limit_s / _SLICE_S))):
            try:
                return self._outcomes.get(timeout=_SLICE_S)
            except queue.Empty:
                continue
        raise HangError(f"no answer within {limit_s:g} s, nodes.deadline_s")

    def dismiss(self) -> None:
        self._errands.put(None)

    def abandon(self) -> None:
        """A loop would otherwise go on using a core."""
        ctypes.pythonapi.PyThreadState_SetAsyncExc(
            ctypes.c_ulong(self.ident or 0), ctypes.py_object(SystemExit)
        )
        self.dismiss()
