"""Runs that several combinations share, because their cars never read what differs."""

from orchestrator.scenario.model import Scenario

UNREAD_BY_BASELINE = ("channel", "faults", "mpc", "cacc", "advice", "follower", "robust", "spat_horizon_s")
"""Baseline cars have no radio and none of our controllers, and see the car ahead with or without radar."""


def baseline_of(scenario: Scenario) -> Scenario:
    """The same for all scenarios that differ only in what baseline cars never read, so that it runs once."""
    defaults = {key: Scenario.model_fields[key].default for key in UNREAD_BY_BASELINE}
    fleet = scenario.fleet.model_copy(update={"radar": True})
    return scenario.model_copy(update={**defaults, "fleet": fleet, "strategy": "baseline"})
