"""What a run needs of a signal, wherever its colours come from."""

import math
from typing import NamedTuple, Protocol

from v2x.messages import Colour, Phase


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
