"""Whether the keys of `world` and `route` fit the world that is chosen."""

from collections.abc import Iterator

from orchestrator.extras import find_netconvert, require_sumo
from orchestrator.scenario.model import Scenario
from orchestrator.scenario.sections import WorldSettings
from platoonbase.errors import InputError
from platoonbase.settings import NoEffect

_OF_TRAFFIC = ("demand_scale", "warm_up_s", "scored_s")
_OF_GENERATED = ("lanes", "traffic_vph", "cross_traffic_vph", "pushy_share")
_OF_CARLA = ("host", "port", "town", "blueprint", "settle_s", "spectator", "restore_map")


def check_world(scenario: Scenario) -> None:
    world, route = scenario.world, scenario.route
    if (route.edges or world.config) and world.kind != "sumo":
        key = "route.edges" if route.edges else "world.config"
        raise InputError(f"{key} is for SUMO, and world.kind is {world.kind}. Set world.kind to sumo.")
    if world.kind != "sumo":
        return
    require_sumo()
    if route.edges and not world.config:
        raise InputError("route.edges needs a network. Name its .sumocfg in world.config.")
    if world.config and not route.edges:
        raise InputError("world.config needs route.edges: list the edges that the fleet drives, in order.")
    if abs(scenario.step_s * 1000 - round(scenario.step_s * 1000)) > 1e-9:
        raise InputError(f"step_s is {scenario.step_s:g}, and SUMO counts in whole milliseconds. Round it.")
    if not world.config:
        find_netconvert()
        if not 0 <= scenario.generated_lane < world.lanes:
            raise InputError(
                f"route.lane is {route.lane}, and world.lanes is {world.lanes}. Count from 0, on the right."
            )


def unused_world_keys(scenario: Scenario) -> Iterator[str]:
    world = scenario.world
    if world.kind != "sumo":
        yield from _told(world, (*_OF_TRAFFIC, *_OF_GENERATED), "without world.kind=sumo")
        return
    yield from _told(world, _OF_CARLA, "without world.kind=carla")
    if world.config:
        yield from _told(world, _OF_GENERATED, "beside world.config")
    elif not world.has_traffic:
        yield from _told(world, (*_OF_TRAFFIC, "pushy_share"), "without world.traffic_vph or world.config")
    elif not scenario.signals:
        yield from _told(world, ("cross_traffic_vph",), "without a signal")
    is_equipped = not all(map(scenario.is_human, range(scenario.fleet.size)))
    if world.has_traffic and is_equipped and not scenario.fleet.radar:
        yield (
            "SUMO's cars have no radio, so a car without radar cannot tell where they are, and will drive "
            "into them. Set fleet.radar=true."
        )


def _told(world: WorldSettings, names: tuple[str, ...], why: str) -> Iterator[str]:
    if keys := [f"world.{name}" for name in names if getattr(world, name) != getattr(WorldSettings(), name)]:
        yield NoEffect.of(keys, why)
