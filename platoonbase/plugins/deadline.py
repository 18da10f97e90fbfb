"""A limit of real time on a user's code, for runs in which no other process watches it.

The code runs in a thread that can be left behind. So the limit holds whether the code loops, sleeps or
swallows exceptions, and from whichever thread it is called.
"""

import contextlib
import ctypes
import queue
import signal
import threading
import weakref
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from typing import Any, ClassVar, TypeVar

from platoonbase.errors import RunError

START_DEADLINE_S = 30.0
"""The time to load and build a plug-in, unless `nodes.deadline_s` is longer."""

_SLICE_S = 0.1
_STUCK_AFTER_DEADLINES = 3

Answer = TypeVar("Answer")


class HangError(RunError):
    """The user's code gave no answer in time."""


def start_deadline_s(answer_s: float) -> float:
    """Return the time that a node or a plug-in has to start, given that for an answer."""
    return max(START_DEADLINE_S, answer_s)


class Deadline:
    """Runs the calls of one run's plug-ins, and gives up on a call that takes too long."""

    ends_stuck_process: ClassVar[bool] = False
    """Whether a stuck process is ended by SIGVTALRM. Nothing else stops one endless call into C."""

    def __init__(self, answer_s: float) -> None:
        self.answer_s, self.start_s = answer_s, start_deadline_s(answer_s)
        self._thread: _CallThread | None = None

    def __deepcopy__(self, memo: dict[int, object]) -> "Deadline":
        """Give the copy a thread of its own, so that either can be closed first."""
        return Deadline(self.answer_s)

    def call(self, work: Callable[[], Answer], limit_s: float) -> Answer:
        """Return what `work` returns, or raise what it raises. Raises HangError after `limit_s`."""
        if threading.current_thread() is self._thread:
            return work()  # one plug-in has called another, and its own limit covers both
        if self._thread is None:
            self._thread = _CallThread()
            weakref.finalize(self, self._thread.dismiss)  # a fork is often dropped without being closed
        thread = self._thread
        if self.ends_stuck_process:
            signal.setitimer(signal.ITIMER_VIRTUAL, _STUCK_AFTER_DEADLINES * limit_s)
        try:
            answer: Answer
            answer, error = thread.perform(work, limit_s)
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
        """Give this deadline to each plug-in that is built in the block. It keeps it after the block."""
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


class _CallThread(threading.Thread):
    def __init__(self) -> None:
        super().__init__(name="plug-in", daemon=True)
        self._calls: queue.SimpleQueue[Callable[[], Any] | None] = queue.SimpleQueue()
        self._outcomes: queue.SimpleQueue[tuple[Any, BaseException | None]] = queue.SimpleQueue()
        self.start()

    def run(self) -> None:
        while work := self._calls.get():
            try:
                self._outcomes.put((work(), None))
            except BaseException as error:
                self._outcomes.put((None, error))
            del work  # it would keep its whole run alive

    def perform(self, work: Callable[[], Any], limit_s: float) -> tuple[Any, BaseException | None]:
        self._calls.put(work)
        # Counted in slices, so that time spent suspended, as by Ctrl-Z, does not count.
        for _ in range(max(1, round(limit_s / _SLICE_S))):
            with contextlib.suppress(queue.Empty):
                return self._outcomes.get(timeout=_SLICE_S)
        raise HangError(f"no answer within {limit_s:g} s, nodes.deadline_s")

    def dismiss(self) -> None:
        self._calls.put(None)

    def abandon(self) -> None:
        """Interrupt the running call, which could otherwise keep a core busy."""
        ctypes.pythonapi.PyThreadState_SetAsyncExc(
            ctypes.c_ulong(self.ident or 0), ctypes.py_object(SystemExit)
        )
        self.dismiss()
