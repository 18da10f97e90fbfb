"""The `follower` key. The standard laws' defaults are those of Plexe."""

from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import Field, JsonValue, model_validator

from platoonbase.inputs.settings import AnyCase, Settings


class AccSettings(Settings):
    headway_s: float = Field(1.2, ge=0.1, le=10, description="Time gap, h.")
    standstill_m: float = Field(2.0, ge=0, le=50, description="Gap at rest.")
    gap_gain_hz: float = Field(0.1, ge=0, le=10, description="Weight of the gap error, λ.")


class PathSettings(Settings):
    gap_m: float = Field(5.0, ge=0.5, le=100, description="The gap, at any speed.")
    leader_share: float = Field(0.5, ge=0, le=1, description="Weight of the leader's data, C1.")
    damping: float = Field(1.0, ge=1, le=10, description="Damping ratio, ξ.")
    bandwidth_radps: float = Field(0.2, gt=0, le=10, description="Bandwidth, ωn.")


class PloegSettings(Settings):
    headway_s: float = Field(0.5, ge=0.1, le=10, description="Time gap, h.")
    standstill_m: float = Field(2.0, ge=0, le=50, description="Gap at rest.")
    gap_gain_hz2: float = Field(0.2, ge=0, le=10, description="Gain on the gap error, kp, in 1/s².")
    rate_gain_hz: float = Field(0.7, ge=0, le=10, description="Gain on that error's rate, kd.")


class CustomSettings(Settings):
    file: Path | None = Field(None, description="A Python file with your law. Running the scenario runs it.")
    module: str | None = Field(None, description="In place of `file`: the name of an importable module.")
    imports: Path | None = Field(
        None, description="A folder that is searched first for `module` and for what the law imports."
    )
    class_name: str | None = Field(
        None, description="The law's class; needed only if several have an `accel_mps2` method."
    )
    parameters: dict[str, JsonValue] = Field({}, description="Keyword arguments for that class.")

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if self.file is not None and self.module is not None:
            raise ValueError("give either `file` or `module`, not both")
        return self


class FollowerSettings(Settings):
    law: Annotated[Literal["default", "acc", "path", "ploeg", "custom"], AnyCase] = Field(
        "default", description="How followers keep their gap; `default` is the strategy's own law."
    )
    acc: AccSettings = AccSettings()
    path: PathSettings = PathSettings()
    ploeg: PloegSettings = PloegSettings()
    custom: CustomSettings = CustomSettings()
