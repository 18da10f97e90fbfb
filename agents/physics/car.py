"""The car's build: what it knows about itself, and what the built-in world simulates."""

from pydantic import Field

from platoonbase.inputs.settings import Settings

GRAVITY_MPS2 = 9.81


class CarSettings(Settings):
    length_m: float = Field(4.5, ge=1, le=25, description="Bumper to bumper.")
    wheelbase_m: float = Field(2.8, ge=0.5, le=15, description="The centre lies midway between the axles.")
    mass_kg: float = Field(1500.0, ge=100, le=60000, description="Mass.")
    drag_coefficient: float = Field(0.3, ge=0, le=2, description="C_D.")
    frontal_area_m2: float = Field(2.2, gt=0, le=15, description="Frontal area.")
    rolling_coefficient: float = Field(0.01, ge=0, le=0.1, description="Rolling resistance.")
    air_density_kgpm3: float = Field(1.225, ge=0, le=2, description="Density of the air.")
    lag_s: float = Field(0.3, ge=0, le=2, description="First-order lag of drive and brake.")
    max_accel_mps2: float = Field(4.0, ge=0.5, le=12, description="Limit of the drive.")
    max_brake_mps2: float = Field(8.0, ge=2, le=12, description="Limit of the brake.")
    max_steer_deg: float = Field(35.0, ge=5, le=70, description="Limit of the front wheels' angle.")
    max_lateral_mps2: float | None = Field(
        5.5,
        ge=0.5,
        le=15,
        description="Cars slow for bends to keep within it. 3 is comfortable; null is no limit.",
    )

    def resistance_mps2(self, speed_mps: float) -> float:
        """Drag and rolling: how fast the car slows when it coasts."""
        drag_per_m = (
            0.5 * self.drag_coefficient * self.air_density_kgpm3 * self.frontal_area_m2 / self.mass_kg
        )
        return drag_per_m * speed_mps * speed_mps + self.rolling_coefficient * GRAVITY_MPS2
