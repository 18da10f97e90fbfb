"""A scripted first car, for braking and string-stability experiments."""

from itertools import pairwise
from typing import Annotated, Self

from pydantic import AfterValidator, Field, model_validator

from platoonbase.inputs.settings import Settings

MAX_STEPS = 1000


class ScriptStep(Settings):
    at_s: float = Field(0.0, ge=0, description="When the step begins. It lasts until the next one.")
    for_s: float | None = Field(None, gt=0, description="Hand the car back to its strategy after this long.")
    speed_kmh: float | None = Field(None, ge=0, le=200, description="Drive at this speed.")
    sine_kmh: float = Field(0.0, ge=0, le=100, description="Amplitude of a sine added to that speed.")
    sine_hz: float = Field(0.2, gt=0, le=5, description="Frequency of the sine.")
    brake_mps2: float | None = Field(
        None, gt=0, le=12, description="In place of a speed: brake this hard, and stay at rest."
    )

    @model_validator(mode="after")
    def _one_action(self) -> Self:
        if (self.speed_kmh is None) == (self.brake_mps2 is None):
            raise ValueError("give a step either `speed_kmh` or `brake_mps2`")
        if self.sine_kmh > (self.speed_kmh or 0.0):
            raise ValueError("a car cannot reverse: give a `speed_kmh` of at least `sine_kmh`")
        return self


def _check_order(steps: tuple[ScriptStep, ...]) -> tuple[ScriptStep, ...]:
    if any(first.at_s >= second.at_s for first, second in pairwise(steps)):
        raise ValueError("list the steps in order of time, each with a later `at_s` than the one before")
    return steps


Script = Annotated[tuple[ScriptStep, ...], Field(max_length=MAX_STEPS), AfterValidator(_check_order)]


class SpeedTrace(Settings):
    """A step's samples, as its car is told them."""

    times_s: tuple[float, ...]
    """Rising, from 0 at the start of the step."""
    speeds_mps: tuple[float, ...]
