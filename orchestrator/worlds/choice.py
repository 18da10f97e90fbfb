"""The world that a scenario asks for."""

from orchestrator.extras import require_carla
from orchestrator.plan import RunPlan
from orchestrator.worlds.builtin import BuiltinWorld
from orchestrator.worlds.interface import Replan, World


def make_world(plan: RunPlan, replan: Replan) -> World:
    if plan.scenario.world.kind == "builtin":
        return BuiltinWorld(plan)
    if plan.scenario.world.kind == "sumo":
        from orchestrator.worlds.sumo.world import SumoWorld

        return SumoWorld(plan)
    require_carla("world.kind carla")
    from orchestrator.worlds.carla.world import CarlaWorld

    return CarlaWorld(plan, replan)
