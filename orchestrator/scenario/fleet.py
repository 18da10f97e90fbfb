"""The scenario's `fleet:` keys."""

from pydantic import Field

from agents.settings import driving
from orchestrator.scenario.cars import CarChanges


class FleetSettings(driving.FleetSettings):
    cars: dict[int, CarChanges] = Field({}, description="By a car's number: the keys in which it differs.")
