"""Ctrl-C and SIGTERM end a run between two ticks, and never during its clean-up."""

import contextlib
import signal
from collections.abc import Iterator, Sequence
from types import FrameType

from netem.settings.faults import Fault
from orchestrator.watcher import Watcher

_GRACE_S = 1.0


class Interrupts(Watcher):
    """Where no tick comes, as while waiting for nodes or paused, the run ends after a second's grace."""

    def __init__(self) -> None:
        self._requested = False
        self._cleaning_up = False

    def request(self, signal_number: int, frame: FrameType | None) -> None:
        if not self._requested and not self._cleaning_up:
            signal.signal(signal.SIGALRM, self._interrupt)
            signal.setitimer(signal.ITIMER_REAL, _GRACE_S)
        self._requested = True

    def before_tick(self, t_s: float) -> Sequence[Fault]:
        if self._requested:
            self._interrupt()
        return ()

    def after_last_tick(self) -> None:
        self._cleaning_up = True
        if self._requested:
            signal.setitimer(signal.ITIMER_REAL, 0)

    def _interrupt(self, *_: object) -> None:
        self.after_last_tick()
        raise KeyboardInterrupt


@contextlib.contextmanager
def orderly_interrupts() -> Iterator[Interrupts]:
    interrupts = Interrupts()
    numbers = [signal.SIGINT, signal.SIGTERM]
    if signal.getsignal(signal.SIGHUP) is not signal.SIG_IGN:  # as it is under nohup
        numbers.append(signal.SIGHUP)
    before = {number: signal.signal(number, interrupts.request) for number in numbers}
    try:
        yield interrupts
    finally:
        interrupts.after_last_tick()
        for number, handler in before.items():
            signal.signal(number, handler)
