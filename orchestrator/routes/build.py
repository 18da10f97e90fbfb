"""The route that a scenario asks for."""

from agents.route import Route
from orchestrator.routes.ring import ring_shape
from orchestrator.routes.settings import DEFAULT_RING_M
from orchestrator.scenario.model import Scenario


def build_route(scenario: Scenario) -> Route:
    return Route(ring_shape(scenario.route.ring_m or DEFAULT_RING_M))
