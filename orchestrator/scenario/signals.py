"""The scenario's `signals`."""

from pathlib import Path
from typing import Self

from pydantic import Field, model_validator

from platoonbase.inputs.settings import Settings
from v2x.messages import Colour

LONGEST_RECORDING_DAYS = 31
"""Of signals or of speed. A longer one has a broken time stamp, or its times are in another unit."""


class RecordingSettings(Settings):
    file: Path = Field(description="A capture or a file of hex, as `platoonlab decode` reads them.")
    intersection: int | None = Field(
        None, ge=0, le=65_535, description="The intersection's id; needed if the file has several."
    )
    region: int | None = Field(None, ge=0, le=65_535, description="Needed if several regions use that id.")
    signal_group: int | None = Field(
        None, ge=0, le=255, description="The signal group; needed if the intersection has several."
    )
    from_s: float = Field(
        0.0, ge=0, le=1e7, description="The run starts this long after that group's first message."
    )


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
    recording: RecordingSettings | None = Field(
        None, description="Replay recorded colours and SPaT, in place of every key above but `at_m`."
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
