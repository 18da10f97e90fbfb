"""A scripted first car, for braking and string-stability experiments."""

from itertools import pairwise
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, field_validator, model_validator

from platoonbase.inputs.settings import AnyCase, Settings

MAX_STEPS = 1000

_OF_A_TRACE = ("column", "time_column", "speed_unit", "time_unit", "rows", "from_s", "ends_run")


class ScriptStep(Settings):
    at_s: float = Field(0.0, ge=0, description="When the step begins. It lasts until the next one.")
    for_s: float | None = Field(None, gt=0, description="Hand the car back to its strategy after this long.")
    speed_kmh: float | None = Field(None, ge=0, le=200, description="Drive at this speed.")
    sine_kmh: float = Field(0.0, ge=0, le=100, description="Amplitude of a sine added to that speed.")
    sine_hz: float = Field(0.2, gt=0, le=5, description="Frequency of the sine.")
    brake_mps2: float | None = Field(
        None, gt=0, le=12, description="In place of a speed: brake this hard, and stay at rest."
    )
    trace: Path | None = Field(
        None,
        description="In place of a speed: a CSV of time and speed. At its end the strategy drives again.",
    )
    column: str | None = Field(None, max_length=100, description="The title of the trace's speed column.")
    time_column: str | None = Field(None, max_length=100, description="The title of its time column.")
    speed_unit: Annotated[Literal["m/s", "km/h", "mph", "ft/s"] | None, AnyCase] = Field(
        None, description="The unit of its speeds, where the header does not tell."
    )
    time_unit: Annotated[Literal["s", "ms", "us", "ns", "min"] | None, AnyCase] = Field(
        None, description="The unit of its times, where the header does not tell."
    )
    rows: dict[str, str] = Field(
        default_factory=dict,
        max_length=10,
        description="Only its rows with these values, as `{cycle: udds}`.",
    )
    from_s: float = Field(0.0, ge=0, description="Begin this long after its first row.")
    ends_run: bool = Field(False, description="Every car's trip ends with this trace, and not by `laps`.")

    @field_validator("rows", mode="before")
    @classmethod
    def _numbers_as_text(cls, rows: Any) -> Any:
        if not isinstance(rows, dict):
            return rows
        return {
            str(key): str(value) if isinstance(value, int | float) else value for key, value in rows.items()
        }

    @model_validator(mode="after")
    def _one_action(self) -> Self:
        if sum(action is not None for action in (self.speed_kmh, self.brake_mps2, self.trace)) != 1:
            raise ValueError("give a step either `speed_kmh`, `brake_mps2` or `trace`")
        if self.trace is None and (key := next((key for key in _OF_A_TRACE if getattr(self, key)), None)):
            raise ValueError(f"`{key}` belongs to a step with a `trace`; remove it")
        if self.trace is not None and self.sine_kmh:
            raise ValueError("no sine is added to a `trace`; remove `sine_kmh`")
        if self.sine_kmh > (self.speed_kmh or 0.0):
            raise ValueError("a car cannot reverse: give a `speed_kmh` of at least `sine_kmh`")
        return self


def _check_order(steps: tuple[ScriptStep, ...]) -> tuple[ScriptStep, ...]:
    if any(first.at_s >= second.at_s for first, second in pairwise(steps)):
        raise ValueError("list the steps in order of time, each with a later `at_s` than the one before")
    if any(step.ends_run for step in steps[:-1]):
        raise ValueError("only the last step can have `ends_run`; remove the steps after it")
    return steps


Script = Annotated[tuple[ScriptStep, ...], Field(max_length=MAX_STEPS), AfterValidator(_check_order)]


class SpeedTrace(Settings):
    """A step's samples, as its car is told them. They take the place of the step's own speed."""

    times_s: tuple[float, ...]
    """Rising, from 0 at the start of the step."""
    speeds_mps: tuple[float, ...]
