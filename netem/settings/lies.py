"""What a station says in place of the truth: the `lie` of a fault."""

from typing import Self

from pydantic import Field, model_validator

from platoonbase.inputs.settings import Settings
from v2x.codec import MAX_ACCEL_MPS2, MAX_ROUTE_OFFSET_M, MAX_SPEED_MPS

LONGEST_REPLAY_S = 10.0
_MOST_KMH = int(MAX_SPEED_MPS * 3.6)
_MOST_M = 10_000

WORDING = {
    "replay_s": "what it said {:g} s before",
    "accel_mps2": "an acceleration of {:g} m/s²",
    "accel_factor": "{:g} times its acceleration",
    "accel_offset_mps2": "its acceleration {:+g} m/s²",
    "accel_random_mps2": "its acceleration ±{:g} m/s² at random",
    "speed_kmh": "a speed of {:g} km/h",
    "speed_offset_kmh": "its speed {:+g} km/h",
    "speed_random_kmh": "its speed ±{:g} km/h at random",
    "position_m": "a position of {:g} m",
    "position_offset_m": "its position {:+g} m",
    "position_random_m": "its position ±{:g} m at random",
    "timing_offset_s": "the end of each phase {:+g} s",
}
"""Each key with a number, in the order in which they apply."""
OF_ROADSIDE = ("replay_s", "timing_offset_s")
OF_CARS = (*(key for key in WORDING if key != "timing_offset_s"), "ghost")
_FIXED = ("accel_mps2", "speed_kmh", "position_m")


class Lie(Settings):
    accel_mps2: float | None = Field(
        None, ge=-MAX_ACCEL_MPS2, le=MAX_ACCEL_MPS2, description="Claims this acceleration and command."
    )
    accel_factor: float | None = Field(None, ge=-100, le=100, description="Multiplies the true ones.")
    accel_offset_mps2: float | None = Field(
        None, ge=-MAX_ACCEL_MPS2, le=MAX_ACCEL_MPS2, description="Adds this to them."
    )
    accel_random_mps2: float | None = Field(
        None, gt=0, le=MAX_ACCEL_MPS2, description="Adds up to this either way, drawn for each frame."
    )
    speed_kmh: float | None = Field(None, ge=0, le=_MOST_KMH, description="Claims this speed.")
    speed_offset_kmh: float | None = Field(
        None, ge=-_MOST_KMH, le=_MOST_KMH, description="Adds this to the speed."
    )
    speed_random_kmh: float | None = Field(
        None, gt=0, le=_MOST_KMH, description="Adds up to this either way, drawn for each frame."
    )
    position_m: float | None = Field(
        None, ge=-MAX_ROUTE_OFFSET_M, le=MAX_ROUTE_OFFSET_M, description="Claims this place along the route."
    )
    position_offset_m: float | None = Field(
        None, ge=-_MOST_M, le=_MOST_M, description="Claims to be this much further along."
    )
    position_random_m: float | None = Field(
        None, gt=0, le=_MOST_M, description="Adds up to this either way, drawn for each frame."
    )
    replay_s: float | None = Field(
        None, gt=0, le=LONGEST_REPLAY_S, description="Repeats what it said this long ago, newly stamped."
    )
    ghost: bool | None = Field(
        None, description="The sender stays honest, and the lie is the PCM of a car that does not exist."
    )
    timing_offset_s: float | None = Field(
        None, ge=-600, le=600, description="A roadside unit announces each phase's end this much later."
    )

    @property
    def sizes(self) -> dict[str, float]:
        return {key: value for key in WORDING if (value := getattr(self, key)) is not None}

    @model_validator(mode="after")
    def _check_meaning(self) -> Self:
        sizes = self.sizes
        if self.ghost and not any(key.startswith(("position", "replay")) for key in sizes):
            raise ValueError("say where the ghost is, such as with position_offset_m: -8")
        if not any(key in _FIXED or size != (key == "accel_factor") for key, size in sizes.items()):
            raise ValueError(f"this lie changes nothing; give one of {', '.join(WORDING)}")
        return self

    def describe(self, sender: str) -> str:
        """Such as `vehicle-3 claims an acceleration of 10 m/s²`."""
        claims = " and ".join(WORDING[key].format(size) for key, size in self.sizes.items())
        return f"{sender} {'makes up a ghost with' if self.ghost else 'claims'} {claims}"
