"""The `follower` key. The standard laws' defaults are those of Plexe."""

from typing import Annotated, Literal

from pydantic import Field

from platoonbase.inputs.settings import AnyCase, Settings
from platoonbase.plugins.settings import PluginSettings


class AccSettings(Settings):
    headway_s: float = Field(1.2, ge=0.1, le=10, description="Time gap, h.")
    standstill_m: float = Field(2.0, ge=0, le=50, description="Gap at rest.")
    gap_gain_hz: float = Field(0.1, ge=0, le=10, description="Weight of the gap error, λ.")


class PathSettings(Settings):
    gap_m: float = Field(5.0, ge=0.5, le=100, description="The gap, at any speed.")
    leader_share: float = Field(0.5, ge=0, le=1, description="Weight of the leader's data, C1.")
    damping: float = Field(1.0, ge=1, le=10, description="Damping ratio, ξ.")
    bandwidth_radps: float = Field(0.2, gt=0, le=10, description="Bandwidth, ωn.")
    front_speed: Annotated[Literal["radar", "radio"], AnyCase] = Field(
        "radar", description="Where the speed of the car ahead comes from. Plexe takes it from the radio."
    )


class PloegSettings(Settings):
    headway_s: float = Field(0.5, ge=0.1, le=10, description="Time gap, h.")
    standstill_m: float = Field(2.0, ge=0, le=50, description="Gap at rest.")
    gap_gain_hz2: float = Field(0.2, ge=0, le=10, description="Gain on the gap error, kp, in 1/s².")
    rate_gain_hz: float = Field(0.7, ge=0, le=10, description="Gain on that error's rate, kd.")


class FollowerSettings(Settings):
    law: Annotated[Literal["default", "acc", "path", "ploeg", "custom"], AnyCase] = Field(
        "default", description="How followers keep their gap; `default` is the strategy's own law."
    )
    acc: AccSettings = AccSettings()
    path: PathSettings = PathSettings()
    ploeg: PloegSettings = PloegSettings()
    custom: PluginSettings = PluginSettings()
