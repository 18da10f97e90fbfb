"""Settings of the `robust` strategy."""

from pydantic import Field

from v2x.inputs.settings import Settings


class RobustSettings(Settings):
    safety_layer: bool = Field(True, description="Keep the car able to stop, whatever its controller asks.")
