"""How long a station must stay quiet after a frame, by how busy it has found the channel."""

from dataclasses import dataclass
from typing import Protocol

from platoonbase.bounds import clamp

MEASUREMENT_US = 100_000

_STATES_FROM_BUSY = (0.0, 0.3, 0.4, 0.5, 0.6)
_INTERVALS_US = (100_000, 200_000, 400_000, 500_000, 1_000_000)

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
    state: int = 0

    def measure(self, busy_ratio: float) -> None:
        due = sum(busy_ratio >= least for least in _STATES_FROM_BUSY[1:])
        self.state += (due > self.state) - (due < self.state)

    def interval_us(self, airtime_us: int) -> int:
        return _INTERVALS_US[self.state]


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
