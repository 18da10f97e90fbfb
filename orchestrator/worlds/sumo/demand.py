"""The other cars of a generated network. Each is drawn beforehand, so every strategy meets the same."""

import random
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from orchestrator.scenario.model import Scenario
from orchestrator.worlds.sumo.network import LEFT, RIGHT, SIDES, Network, street
from platoonbase.seeds import stream

DEMAND = "demand.rou.xml"

_TURN_OFF_SHARE, _TURN_IN_SHARE = 0.15, 0.3
# SUMO's passenger car, and one that accepts a quarter of the usual gap when it changes lane.
_TYPES = """  <vType id="calm" vClass="passenger"/>
  <vType id="pushy" vClass="passenger" lcAssertive="4" lcSpeedGain="4" speedFactor="normc(1.1,0.1,0.8,1.4)"/>
"""


class _Trip(NamedTuple):
    depart_s: float
    name: str
    kind: str
    edges: list[str]


def write_demand(scenario: Scenario, network: Network, until_s: float, folder: Path) -> None:
    lines = (
        f'  <vehicle id="{name}" type="{kind}" depart="{depart_s:.1f}" departLane="best" departSpeed="max">'
        f'<route edges="{" ".join(edges)}"/></vehicle>\n'
        for depart_s, name, kind, edges in sorted(_trips(scenario, network, until_s))
    )
    (folder / DEMAND).write_text(f"<routes>\n{_TYPES}{''.join(lines)}</routes>\n")


def _trips(scenario: Scenario, network: Network, until_s: float) -> Iterator[_Trip]:
    world = scenario.world
    crossings = (number for number, node in enumerate(network.nodes) if node.has_cross_street)
    for origin in (None, *((number, side) for number in crossings for side in SIDES)):
        label = "road" if origin is None else f"cross{origin[0]}.{origin[1]}"
        rate_hz = world.demand_scale * (world.cross_traffic_vph if origin else world.traffic_vph) / 3600
        draws, depart_s, count = stream(scenario.seed, "traffic", label), 0.0, 0
        while rate_hz and (depart_s := depart_s + draws.expovariate(rate_hz)) < until_s:
            kind = "pushy" if draws.random() < world.pushy_share else "calm"
            yield _Trip(depart_s, f"{label}.{count}", kind, _way(network, origin, draws))
            count += 1


def _way(network: Network, origin: tuple[int, str] | None, draws: random.Random) -> list[str]:
    first, edges = (0, []) if origin is None else (origin[0], [street(*origin, "in")])
    if origin and draws.random() >= _TURN_IN_SHARE:
        return [*edges, street(first, LEFT if origin[1] == RIGHT else RIGHT, "out")]
    for number in range(first, len(network.edges)):
        if number > first and network.nodes[number].has_cross_street and draws.random() < _TURN_OFF_SHARE:
            return [*edges, street(number, draws.choice(SIDES), "out")]
        edges.append(network.edges[number])
    return edges
