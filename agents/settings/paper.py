"""The `cacc` and `advice` keys."""

from typing import Self

from pydantic import Field, model_validator

from platoonbase.inputs.settings import Settings


class CaccSettings(Settings):
    min_spacing_m: float = Field(10.0, ge=1, le=200, description="Least wanted spacing, centre to centre.")
    max_spacing_m: float = Field(15.0, ge=1, le=200, description="Greatest wanted spacing.")
    standstill_m: float = Field(1.0, ge=0, le=200, description="Wanted spacing at rest, before those bounds.")
    headway_s: float = Field(1.0, ge=0, le=10, description="Wanted spacing for each m/s.")
    min_gap_gain_hz: float = Field(0.2, ge=0, le=10, description="K1 with no spacing error.")
    max_gap_gain_hz: float = Field(0.6, ge=0, le=10, description="K1 with a very large one.")
    min_leader_gain: float = Field(0.3, ge=0, le=1, description="K2 with no spacing error.")
    max_leader_gain: float = Field(0.7, ge=0, le=1, description="K2 with a very large one.")
    slow_speed_gain_hz: float = Field(3.0, gt=0, le=10, description="The speed PID's P gain at rest.")
    fast_speed_gain_hz: float = Field(2.0, gt=0, le=10, description="Its P gain at the speed limit.")
    speed_integral_gain_hz2: float = Field(0.3, ge=0, le=10, description="Its I gain, in 1/s².")
    speed_derivative_gain: float = Field(0.4, ge=0, le=2, description="Its D gain.")
    dead_reckoning_s: float = Field(
        5.0, ge=0, le=60, description="A silent car is carried forward this long; 0 freezes its last message."
    )
    emergency_gap_m: float = Field(
        4.0, ge=0, le=50, description="With radar, a follower that closes in nearer than this brakes fully."
    )

    @model_validator(mode="after")
    def _ranges_run_upwards(self) -> Self:
        for name in ("spacing_m", "gap_gain_hz", "leader_gain"):
            if getattr(self, f"min_{name}") > getattr(self, f"max_{name}"):
                raise ValueError(f"`min_{name}` must not exceed `max_{name}`")
        return self


class AdviceSettings(Settings):
    delay_s: float = Field(
        5.0, ge=0, le=600, description="No advice before this time: leaders hold their speed."
    )
    min_speed_mps: float = Field(1.0, ge=0.1, le=20, description="Lowest advice.")
    saturation_kmh: float = Field(
        30.0, ge=5, le=200, description="Least speed at which a platoon takes a green."
    )
    speed_change_mps2: float = Field(
        2.0, ge=0.1, le=12, description="Assumed for arrivals; a leader slows at it."
    )
    split_hold_s: float = Field(0.2, ge=0, le=10, description="A split must be called for this long.")
    end_margin_s: float = Field(
        0.5, ge=0, le=10, description="The last car is to cross this long before amber."
    )
    stop_brake_mps2: float = Field(4.0, ge=1, le=12, description="Braking for a red that the camera sees.")
