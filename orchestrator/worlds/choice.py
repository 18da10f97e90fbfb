"""The world that a scenario asks for."""

from orchestrator.plan import RunPlan
from orchestrator.worlds.builtin import BuiltinWorld
from orchestrator.worlds.interface import World


def make_world(plan: RunPlan) -> World:
    return BuiltinWorld(plan)
