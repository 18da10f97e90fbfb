"""What a run needs of a signal, and the fixed-time and actuated controllers."""

import math
import random
from collections.abc import Iterable, Iterator
from typing import NamedTuple, Protocol

from orchestrator.scenario.sections import SignalSettings
from platoonbase.seeds import stream
from v2x.codec import MAX_PHASES
from v2x.messages import Colour, Phase

_FURTHEST_END_S = 1800.0  # a TimeMark counts within the hour, so a later one would read as past

_NEXT = {Colour.GREEN: Colour.AMBER, Colour.AMBER: Colour.RED, Colour.RED: Colour.GREEN}


class SignalSource(Protocol):
    """One signal during one run."""

    @property
    def detector_m(self) -> float | None:
        """The reach of its detector. None if it does not answer to cars."""

    @property
    def colour(self) -> Colour:
        """What the lamps show."""

    def advance(self, t_s: float, car_on_detector: bool) -> None:
        """Move on to this time."""

    def phases(self) -> tuple[Phase, ...]:
        """Return what its roadside unit is told: the present phase, then the coming ones."""


class Outline(NamedTuple):
    """A signal's timing in brief, from which the time limit and the warnings are worked out."""

    first_green_s: float
    least_green_s: float
    longest_wait_s: float
    """From the end of a green to the start of the next."""
    least_amber_s: float
    """Between a green and a red. Infinite if no red follows a green."""
    end_s: float = math.inf
    """The time up to which its colours are known."""


class SignalProgram(Protocol):
    """One signal, as far as it is known before the run."""

    @property
    def outline(self) -> Outline: ...

    @property
    def notes(self) -> tuple[str, ...]:
        """Warnings about it."""

    def start(self) -> SignalSource:
        """Return a new source at time zero."""


def announced(coming: Iterable[Phase], t_s: float, horizon_s: float) -> tuple[Phase, ...]:
    """Return as many of the phases, from the present one on, as the horizon asks and SPaT can carry."""
    phases: list[Phase] = []
    first_end_s = math.inf
    for colour, min_end_s, max_end_s, _ in coming:
        assert min_end_s is not None
        if len(phases) == MAX_PHASES or max(min_end_s, max_end_s or min_end_s) - t_s >= _FURTHEST_END_S:
            break
        first_end_s = min(first_end_s, min_end_s)
        phases.append(Phase(colour, round(min_end_s, 6), max_end_s and round(max_end_s, 6)))
        if min_end_s - first_end_s >= horizon_s:
            break
    return tuple(phases)


class SignalController:
    """A `SignalSource` that runs by the scenario's timing, fixed or actuated."""

    def __init__(self, settings: SignalSettings, horizon_s: float, cross_traffic: random.Random) -> None:
        self.settings = settings
        self._horizon_s = horizon_s
        self._cross_traffic = cross_traffic
        self._t_s = 0.0
        self._colour = Colour.RED
        self._began_s = 0.0
        self._min_end_s = self._max_end_s = self._end_s = settings.first_green_s
        self._announced: tuple[Phase, ...] = ()

    @property
    def detector_m(self) -> float | None:
        return None if self.settings.max_green_s is None else self.settings.detector_m

    @property
    def colour(self) -> Colour:
        """What the lamps show."""
        is_late = self._colour is Colour.GREEN and self._t_s < self._began_s + self.settings.late_green_s
        return Colour.RED if is_late else self._colour

    def advance(self, t_s: float, car_on_detector: bool) -> None:
        before_s, self._t_s = self._t_s, t_s
        if self._colour is Colour.GREEN and before_s < self._end_s <= t_s and car_on_detector:
            self._end_s = min(self._max_end_s, round(t_s + 0.1, 6))
        while t_s >= self._end_s:
            self._begin_next_phase()
        if self._min_end_s < t_s:
            self._min_end_s, self._announced = t_s, ()

    def phases(self) -> tuple[Phase, ...]:
        """Return the present phase and the coming ones. An actuated one gives only its bounds."""
        if not self._announced:
            self._announced = announced(self._coming(), self._t_s, self._horizon_s)
        return self._announced or (Phase(self._colour, None, None),)

    def _coming(self) -> Iterator[Phase]:
        colour, min_end_s, max_end_s = self._colour, self._min_end_s, self._max_end_s
        while True:
            yield Phase(colour, min_end_s, max_end_s)
            colour = self._after(colour)
            least_s, most_s = self.settings.span_s(colour)
            min_end_s, max_end_s = min_end_s + least_s, max_end_s + most_s

    def _after(self, colour: Colour) -> Colour:
        colour = _NEXT[colour]
        return colour if self.settings.span_s(colour)[1] > 0 else self._after(colour)

    def _begin_next_phase(self) -> None:
        self._colour, self._began_s, self._announced = self._after(self._colour), self._end_s, ()
        least_s, most_s = self.settings.span_s(self._colour)
        self._min_end_s = self._end_s = round(self._began_s + least_s, 6)
        self._max_end_s = round(self._began_s + most_s, 6)
        if self._colour is Colour.RED and most_s > least_s:
            held_s = round(self._cross_traffic.uniform(0, most_s - least_s), 1)
            self._end_s = min(self._max_end_s, round(self._min_end_s + held_s, 6))


class PlannedProgram:
    """A `SignalProgram` whose timing the scenario gives."""

    notes = ()

    def __init__(self, settings: SignalSettings, horizon_s: float, seed: int, index: int) -> None:
        self._settings, self._horizon_s, self._seed, self._index = settings, horizon_s, seed, index
        self.outline = Outline(
            first_green_s=settings.first_green_s,
            least_green_s=settings.green_s,
            longest_wait_s=settings.span_s(Colour.RED)[1] + settings.amber_s,
            least_amber_s=settings.amber_s if settings.red_s > 0 else math.inf,
        )

    def start(self) -> SignalController:
        cross_traffic = stream(self._seed, "cross traffic", self._index)
        return SignalController(self._settings, self._horizon_s, cross_traffic)
