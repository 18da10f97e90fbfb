"""Loading the network: the user's, or one that is generated for the scenario."""

from pathlib import Path
from typing import NamedTuple

from orchestrator.planning.plan import RunPlan
from orchestrator.routes.placing import near_origin_m
from orchestrator.sumo_client.configuration import Configuration, read_configuration
from orchestrator.sumo_client.process import SumoProcess
from orchestrator.sumo_client.records import Load, Point, Survey
from orchestrator.worlds.sumo.demand import DEMAND, write_demand
from orchestrator.worlds.sumo.lamps import Lamps, OwnLamps, SumosLamps
from orchestrator.worlds.sumo.network import NETWORK, build_network
from platoonbase.seeds import derive_seed

MOST_WAIT_FOR_ROOM_S = 120.0


class Site(NamedTuple):
    survey: Survey
    lamps: Lamps
    origin_m: float
    """SUMO's place at s = 0."""
    corner_m: Point
    """SUMO's x and y at our zero."""
    signal_of_line: dict[int, int]


def load_site(plan: RunPlan, sumo: SumoProcess) -> Site:
    config = plan.scenario.world.config
    return _generated(plan, sumo) if config is None else _users(plan, config, sumo)


def _users(plan: RunPlan, config: Path, sumo: SumoProcess) -> Site:
    route, scale = plan.scenario.route, plan.scenario.world.demand_scale
    survey = _load(plan, sumo, read_configuration(config), list(route.edges or ()), scale)
    behind = len(survey.lines) - len(plan.signals)
    numbers = {behind + signal: signal for signal in range(len(plan.signals))}
    corner_m = near_origin_m(survey.stretches[0].shape[0], [])
    return Site(survey, SumosLamps(plan), plan.route.shape.origin_m, corner_m, numbers)


def _generated(plan: RunPlan, sumo: SumoProcess) -> Site:
    scenario, folder = plan.scenario, sumo.workshop.root
    network = build_network(plan, folder)
    until_s = (
        scenario.world.warm_up_s + MOST_WAIT_FOR_ROOM_S + max(scenario.max_time_s, scenario.world.scored_s)
    )
    write_demand(scenario, network, until_s, folder)
    options = {"net-file": NETWORK, "route-files": DEMAND}
    configuration = Configuration(options, {name: folder / name for name in options.values()}, {})
    survey = _load(plan, sumo, configuration, network.edges, scale=1.0)
    # On a ring, the first node is the last that the road meets.
    nodes = (*network.nodes[1:], network.nodes[0])
    order = [node.signal for node in nodes if node.signal is not None]
    return Site(survey, OwnLamps(plan, order), network.origin_m, (0.0, 0.0), dict(enumerate(order)))


def _load(
    plan: RunPlan, sumo: SumoProcess, configuration: Configuration, edges: list[str], scale: float
) -> Survey:
    scenario = plan.scenario
    seed = derive_seed(scenario.seed, "sumo") % 2**31
    arguments = sumo.workshop.arguments(configuration, scenario.step_s, seed, scale)
    lane = scenario.route.lane if scenario.world.config else scenario.generated_lane
    return sumo.ask(Load(arguments, edges, lane, plan.route.closed), Survey)
