"""Settings of the `robust` strategy."""

from typing import Annotated, Literal

from pydantic import Field

from platoonbase.inputs.settings import AnyCase, Settings
from platoonbase.plugins.settings import PluginSettings


class TrustSettings(Settings):
    detector: Annotated[Literal["default", "none", "custom"], AnyCase] = Field(
        "default", description="What checks the messages for lies; with `none` all are believed."
    )
    again_after_s: float = Field(
        5.0, ge=0.1, le=3600, description="A sender is trusted again this long after its last failed check."
    )
    announced_red: bool = Field(
        True, description="Count on SPaT's time of red. If not, a fast car slows before every green."
    )
    custom: PluginSettings = PluginSettings()


class RobustSettings(Settings):
    safety_layer: bool = Field(True, description="Keep the car able to stop, whatever its controller asks.")
    unheard_brake_mps2: float = Field(
        12.0, ge=2, le=12, description="The brake that is counted on in a car ahead whose PCM is not heard."
    )
    least_amber_s: float = Field(
        2.0, ge=0, le=30, description="An amber is taken to last this long, unless SPaT tells when red comes."
    )
    standstill_m: float = Field(2.5, ge=1.5, le=20, description="Gap between bumpers at rest.")
    headway_s: float = Field(0.6, ge=0.3, le=5, description="Time gap while the car ahead is heard.")
    fallback_headway_s: float = Field(1.0, ge=0.3, le=5, description="Time gap on radar alone.")
    fallback_after_s: float = Field(2.5, ge=0.2, le=60, description="Age of data at which it is given up.")
    silence_s: float = Field(
        4.0, ge=1, le=60, description="Deadline of the platoon protocol: for an answer, or a sign of life."
    )
    intruder_s: float = Field(
        5.0, ge=0, le=600, description="A platoon splits when a stranger has been in its midst for this long."
    )
    accel_mps2: float = Field(2.5, ge=0.3, le=4, description="Planned acceleration.")
    brake_mps2: float = Field(1.0, ge=0.3, le=4, description="Planned braking.")
    jerk_mps3: float = Field(2.0, ge=0.2, le=10, description="Planned jerk.")
    least_speed_mps: float = Field(2.0, ge=0.5, le=10, description="Slowest speed that is advised.")
    green_margin_s: float = Field(
        0.3, ge=0, le=10, description="The last car aims to cross this long before amber."
    )
    time_value_mlps: float = Field(
        0.5, ge=0, le=10, description="Fuel that a car would spend to arrive a second sooner."
    )
    untimed_speed_share: float = Field(
        0.8, ge=0.3, le=1, description="Share of the limit driven among signals whose timing is not heard."
    )
    pulse_and_glide: bool = Field(
        False,
        description="Speed up in order to coast. The paper's fuel model rewards this, and SUMO's do not.",
    )
    trust: TrustSettings = TrustSettings()
