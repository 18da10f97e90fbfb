"""Signal controllers, fixed-time and actuated: the true colour, and what they tell their roadside unit."""

import random
from typing import Self

from pydantic import Field, model_validator

from v2x.inputs.settings import Settings
from v2x.messages import Colour, Phase

_MOST_PHASES = 16  # the length of a MovementEventList
_FURTHEST_END_S = 1800.0  # a TimeMark counts within the hour, so a later one would read as past
_NEXT = {Colour.GREEN: Colour.AMBER, Colour.AMBER: Colour.RED, Colour.RED: Colour.GREEN}


class SignalSettings(Settings):
    at_m: float = Field(ge=0, description="The stop line, along the route.")
    green_s: float = Field(10.0, ge=1, le=900, description="Length of green; the least, if actuated.")
    amber_s: float = Field(3.0, ge=0, le=30, description="Length of amber.")
    red_s: float = Field(17.0, ge=0, le=900, description="Length of red; the least, if actuated.")
    first_green_s: float = Field(
        0.0, ge=-3600, le=86_400, description="Red until then. A negative time starts within the cycle."
    )
    max_green_s: float | None = Field(
        None, le=900, description="Actuated: green lasts up to this while a car is on the detector."
    )
    max_red_s: float | None = Field(
        None, le=900, description="Actuated: cross traffic holds each red for a seeded time up to this."
    )
    detector_m: float = Field(30.0, gt=0, le=500, description="Reach of the detector before the stop line.")
    late_green_s: float = Field(
        0.0, ge=0, le=900, description="A malfunction: each green shows this much later than SPaT says."
    )

    @model_validator(mode="after")
    def _longest_is_not_shorter(self) -> Self:
        for colour in (Colour.GREEN, Colour.RED):
            least_s, most_s = self.span_s(colour)
            if most_s < least_s:
                raise ValueError(f"max_{colour}_s is below {colour}_s; raise it to {least_s:g} or more")
        return self

    def span_s(self, colour: Colour) -> tuple[float, float]:
        """The least and the most that a phase lasts."""
        least_s, most_s = {
            Colour.GREEN: (self.green_s, self.max_green_s),
            Colour.AMBER: (self.amber_s, None),
            Colour.RED: (self.red_s, self.max_red_s),
        }[colour]
        return least_s, least_s if most_s is None else most_s


class SignalController:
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
    def detects(self) -> bool:
        return self.settings.max_green_s is not None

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
        """The present phase and the coming ones. When an actuated phase will really end is not given away."""
        if not self._announced:
            colour, min_end_s, max_end_s = self._colour, self._min_end_s, self._max_end_s
            phases: list[Phase] = []
            while len(phases) < _MOST_PHASES and max_end_s - self._t_s < _FURTHEST_END_S:
                phases.append(Phase(colour, round(min_end_s, 6), round(max_end_s, 6)))
                if min_end_s - self._min_end_s >= self._horizon_s:
                    break
                colour = self._after(colour)
                least_s, most_s = self.settings.span_s(colour)
                min_end_s, max_end_s = min_end_s + least_s, max_end_s + most_s
            self._announced = tuple(phases)
        return self._announced or (Phase(self._colour, None, None),)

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
