"""The `mpc` key. All defaults but the weight on drive are those of the paper's authors."""

from pydantic import Field

from platoonbase.inputs.settings import Settings

_AUTHORS_MAX_SPEED_MPS = 16.0
_HEADROOM = 1.15


class MpcSettings(Settings):
    steps: int = Field(50, ge=5, le=200, description="Steps in the horizon.")
    step_s: float = Field(0.1, ge=0.05, le=0.2, description="Length of a step, and time between solves.")
    cross_track_weight: float = Field(10.0, ge=0, le=1e6, description="On the offset from the line, per m².")
    heading_weight: float = Field(300.0, ge=0, le=1e6, description="On the heading error, per rad².")
    speed_weight: float = Field(700.0, ge=0, le=1e6, description="On the speed error, per (m/s)².")
    steer_change_weight: float = Field(200.0, ge=0.001, le=1e6, description="On each step in steering.")
    accel_change_weight: float = Field(250.0, ge=0.001, le=1e6, description="On each step in drive or brake.")
    drive_weight: float = Field(2000.0, ge=0, le=1e6, description="On drive, but not on braking.")
    max_accel_mps2: float = Field(4.0, ge=1, le=12, description="Bound on drive and on braking.")
    max_steer_deg: float = Field(25.0, ge=5, le=70, description="Bound on steering.")
    max_speed_mps: float | None = Field(
        None, ge=1, le=70, description="Bound on speed; by default 16, or 15% over the limit if that is more."
    )
    max_iterations: int = Field(10, ge=1, le=200, description="A solve stops after so many.")

    def speed_bound_mps(self, speed_limit_mps: float) -> float:
        return self.max_speed_mps or max(_AUTHORS_MAX_SPEED_MPS, _HEADROOM * speed_limit_mps)
