"""What a reader of a run's figures must be told, as far as it is known before the run."""

from agents.route import Route
from orchestrator.scenario.model import Scenario


def cautions(scenario: Scenario, route: Route) -> tuple[str, ...]:
    return ()
