"""How long a station must stay quiet after a frame, by how busy it has found the channel."""

from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

from platoonbase.bounds import clamp

MEASUREMENT_US = 100_000


class _Table(NamedTuple):
    steps_busy: tuple[float, ...]
    """The busy ratio from which each state but the first holds."""
    intervals_ms: tuple[int, ...]


# Tables A.2 and A.1 of TS 102 687.
_SHORT_FRAMES = _Table((0.3, 0.4, 0.5, 0.65), (50, 100, 200, 250, 1000))
_LONG_FRAMES = _Table((0.3, 0.4, 0.5, 0.6), (100, 200, 400, 500, 1000))
_SHORT_FRAME_US = 500

_ALPHA, _BETA, _TARGET_BUSY = 0.016, 0.0012, 0.68
_MOST_FALL, _MOST_RISE = 0.00025, 0.0005
_LEAST_DUTY, _MOST_DUTY = 0.0006, 0.03
_SHORTEST_US, _LONGEST_US = 25_000, 1_000_000


class Control(Protocol):
    def measure(self, busy_ratio: float) -> None: ...

    def interval_us(self, airtime_us: int) -> int:
        """From a frame of this length to the next."""


@dataclass
class Reactive:
    """Keeps a state in both tables, since one station may send short frames and long ones."""

    states: dict[_Table, int] = field(default_factory=lambda: {_SHORT_FRAMES: 0, _LONG_FRAMES: 0})

    def measure(self, busy_ratio: float) -> None:
        for table, state in self.states.items():
            due = sum(busy_ratio >= least for least in table.steps_busy)
            self.states[table] += (due > state) - (due < state)

    def interval_us(self, airtime_us: int) -> int:
        table = _SHORT_FRAMES if airtime_us <= _SHORT_FRAME_US else _LONG_FRAMES
        return 1000 * table.intervals_ms[self.states[table]]


@dataclass
class Adaptive:
    duty: float = (_LEAST_DUTY + _MOST_DUTY) / 2
    load: float | None = None
    first_of_pair: float | None = None

    def measure(self, busy_ratio: float) -> None:
        if self.first_of_pair is None:
            self.first_of_pair = busy_ratio
            return
        mean, self.first_of_pair = (self.first_of_pair + busy_ratio) / 2, None
        self.load = mean if self.load is None else (self.load + mean) / 2
        change = clamp(_BETA * (_TARGET_BUSY - self.load), -_MOST_FALL, _MOST_RISE)
        self.duty = clamp((1 - _ALPHA) * self.duty + change, _LEAST_DUTY, _MOST_DUTY)

    def interval_us(self, airtime_us: int) -> int:
        return min(max(round(airtime_us / self.duty), _SHORTEST_US), _LONGEST_US)


CONTROLS: dict[str, type[Control]] = {"reactive": Reactive, "adaptive": Adaptive}
