"""What a run needs of a signal, wherever its colours come from."""

import math
from collections.abc import Iterable
from typing import NamedTuple, Protocol

from v2x.messages import Colour, Phase

_MOST_PHASES = 16  # the length of a MovementEventList
_FURTHEST_END_S = 1800.0  # a TimeMark counts within the hour, so a later one would read as past


class SignalSource(Protocol):
    """One signal during one run."""

    @property
    def detector_m(self) -> float | None:
        """The reach of its detector. None if it does not answer to cars."""

    @property
    def colour(self) -> Colour:
        """What the lamps show."""

    def advance(self, t_s: float, car_on_detector: bool) -> None: ...

    def phases(self) -> tuple[Phase, ...]:
        """What its roadside unit is told: the present phase, then the coming ones."""


def announced(coming: Iterable[Phase], t_s: float, horizon_s: float) -> tuple[Phase, ...]:
    """As many of the phases, from the present one on, as the horizon asks for and SPaT can carry."""
    phases: list[Phase] = []
    first_end_s = math.inf
    for colour, min_end_s, max_end_s, _ in coming:
        assert min_end_s is not None
        if len(phases) == _MOST_PHASES or max(min_end_s, max_end_s or min_end_s) - t_s >= _FURTHEST_END_S:
            break
        first_end_s = min(first_end_s, min_end_s)
        phases.append(Phase(colour, round(min_end_s, 6), max_end_s and round(max_end_s, 6)))
        if min_end_s - first_end_s >= horizon_s:
            break
    return tuple(phases)


class Outline(NamedTuple):
    """What the time limit and the warnings go by."""

    first_green_s: float
    least_green_s: float
    longest_wait_s: float
    """From the end of a green to the start of the next."""
    least_amber_s: float
    """Between a green and a red. Infinite if no red follows a green."""
    end_s: float = math.inf
    """Beyond this its colours are not known."""


class SignalProgram(Protocol):
    """One signal, as far as it is known before the run."""

    @property
    def outline(self) -> Outline: ...

    @property
    def notes(self) -> tuple[str, ...]: ...

    def start(self) -> SignalSource:
        """A new source at time zero."""
