"""What a strategy is built from. Ours and the user's get the same."""

from dataclasses import dataclass

from agents.physics.route import Route
from agents.radio.receiver import Receiver
from agents.settings.driving import DrivingSettings


@dataclass(frozen=True)
class Car:
    number: int
    """Its station id on the air."""
    settings: DrivingSettings
    route: Route
    radio: Receiver
    heads_line: bool
    """It starts at the start line, or is started again in mid-run: it joins no platoon ahead at once."""
