"""Runs that several combinations share, because their cars never read what differs."""

from orchestrator.scenario.cars import CarChanges
from orchestrator.scenario.model import Scenario

UNREAD_BY_BASELINE = (
    "channel",
    "faults",
    "mpc",
    "cacc",
    "advice",
    "follower",
    "robust",
    "spat_horizon_s",
    "custom",
    "messages",
    "roadside",
)
"""Baseline cars have no radio and no controller, and see the car ahead with or without radar."""


def baseline_of(scenario: Scenario) -> Scenario:
    """The same for all scenarios that differ only in what baseline cars never read, so that it runs once."""
    defaults = {key: Scenario.model_fields[key].default for key in UNREAD_BY_BASELINE}
    cars = {number: _as_human(own) for number, own in scenario.fleet.cars.items()}
    differing = {number: own for number, own in cars.items() if own.model_fields_set}
    fleet = scenario.fleet.model_copy(update={"radar": True, "cars": differing})
    return scenario.model_copy(update={**defaults, "fleet": fleet, "strategy": "baseline"})


def _as_human(car: CarChanges) -> CarChanges:
    kept = car.model_fields_set - {"strategy", *UNREAD_BY_BASELINE}
    return CarChanges.model_construct(kept, **{key: getattr(car, key) for key in kept})
