"""Generates a SUMO network for a scenario's own route and signals, and the traffic on it.

The network is a one-way road with a cross street at each signal.
"""

import math
import random
import subprocess
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple
from xml.etree import ElementTree

from agents.route import Route
from orchestrator.extras import find_netconvert
from orchestrator.scenario.model import Scenario
from platoonbase.errors import InputError
from platoonbase.seeds import stream

NETWORK = "network.net.xml"
_LEFT, _RIGHT = _SIDES = ("left", "right")

_LANE_M = 3.2
_KERB_M = 4.0
_CROSSING_M = 2 * (_LANE_M + _KERB_M)
_PLAIN_M = 0.1
"""The length of a junction with no cross street."""
_LEAST_BLOCK_M = 10.0
_CROSS_STREET_M = 120.0
_LEAD_IN_M, _RUN_OUT_M = 150.0, 200.0
_SHAPE_STEP_M = 2.0
_LEAST_RING_NODES = 3

DEMAND = "demand.rou.xml"

_TURN_OFF_SHARE, _TURN_IN_SHARE = 0.15, 0.3
# SUMO's passenger car, and one that accepts a quarter of the usual gap when it changes lane.
_TYPES = """  <vType id="calm" vClass="passenger"/>
  <vType id="pushy" vClass="passenger" lcAssertive="4" lcSpeedGain="4" speedFactor="normc(1.1,0.1,0.8,1.4)"/>
"""


class _Node(NamedTuple):
    """A junction of the road, which begins at `at_m` along the route."""

    at_m: float
    length_m: float
    signal: int | None = None

    @property
    def has_cross_street(self) -> bool:
        return self.length_m == _CROSSING_M


class GeneratedNetwork(NamedTuple):
    """The junctions and edges of the road. Edge i leaves node i."""

    nodes: list[_Node]
    edges: list[str]

    @property
    def origin_m(self) -> float:
        """How far along the road s = 0 lies."""
        return -(self.nodes[0].at_m + self.nodes[0].length_m)


def build_network(scenario: Scenario, route: Route, folder: Path) -> GeneratedNetwork:
    """Write the network into a folder, with netconvert."""
    nodes = _nodes(scenario, route)
    count = len(nodes) if route.closed else len(nodes) - 1
    plain = _NetconvertInput(scenario, route, nodes)
    for number in range(len(nodes)):
        plain.add_node(number, is_joint=route.closed or 0 < number < count)
    for number in range(count):
        plain.add_road(number)
    words = [str(find_netconvert()), "--output-file", NETWORK]
    for option, root in plain.files.items():
        ElementTree.ElementTree(root).write(folder / f"{option}.xml")
        words += f"--{option}-files", f"{option}.xml"
    words += ["--precision", "6", "--offset.disable-normalization", "--no-turnarounds", "--no-warnings"]
    words += ["--xml-validation", "never", "--junctions.limit-turn-speed", "5.5"]
    try:
        done = subprocess.run(words, cwd=folder, capture_output=True, text=True, check=False)
    except OSError as error:
        raise InputError(
            f"netconvert does not start ({error.strerror}). Install eclipse-sumo again."
        ) from None
    if done.returncode:
        reason = " ".join(done.stderr.split())[:300]
        raise InputError(f"netconvert cannot build a network for this route: {reason}")
    return GeneratedNetwork(nodes, [_road(number) for number in range(count)])


def _nodes(scenario: Scenario, route: Route) -> list[_Node]:
    """Return a junction for each signal, and those that the road's ends or a ring need."""
    places = sorted((signal.at_m, number) for number, signal in enumerate(scenario.signals))
    ends_m = [at_m for at_m, _ in places[1:]]
    ends_m += [places[0][0] + route.length_m if route.closed else math.inf] if places else []
    nodes = []
    for (at_m, number), next_m in zip(places, ends_m, strict=True):
        if next_m - at_m < 3 * _PLAIN_M:
            raise InputError(
                f"signals.{number} is too near the next for SUMO to lay a road between. "
                f"Set them {3 * _PLAIN_M:.1f} m apart or more."
            )
        has_room = scenario.world.cross_traffic_vph > 0 and next_m - at_m >= _CROSSING_M + _LEAST_BLOCK_M
        nodes.append(_Node(at_m, _CROSSING_M if has_room else _PLAIN_M, number))
    if not route.closed:
        first_m = scenario.start_m(scenario.fleet.size) - _LEAD_IN_M
        return [_Node(first_m, 0.0), *nodes, _Node(route.length_m + _RUN_OUT_M, 0.0)]
    nodes = nodes or [_Node(0.0, _PLAIN_M)]
    while len(nodes) < _LEAST_RING_NODES:
        blocks = zip(nodes, [*nodes[1:], nodes[0]._replace(at_m=nodes[0].at_m + route.length_m)], strict=True)
        start, end = max(blocks, key=lambda block: block[1].at_m - block[0].at_m)
        nodes.insert(nodes.index(start) + 1, _Node((start.at_m + start.length_m + end.at_m) / 2, _PLAIN_M))
    return nodes


def _road(node: int) -> str:
    return f"road{node}"


def _street(node: int, side: str, way: str) -> str:
    """Name an edge of a cross street. `way` is `in` or `out`."""
    return f"cross{node}.{side}.{way}"


class _NetconvertInput:
    """The XML files for netconvert. They state lengths, so that SUMO's distances are the route's."""

    def __init__(self, scenario: Scenario, route: Route, nodes: Sequence[_Node]) -> None:
        self._route = route
        self._nodes, self._lanes, self._limit_mps = nodes, scenario.world.lanes, scenario.speed_limit_mps
        self._right_m = -(scenario.generated_lane + 0.5) * _LANE_M
        self._left_m = self._right_m + self._lanes * _LANE_M
        self.files = {kind: ElementTree.Element(f"{kind}s") for kind in ("node", "edge", "connection")}

    def add_node(self, number: int, is_joint: bool) -> None:
        node = self._nodes[number]
        from_m, to_m = node.at_m, node.at_m + node.length_m
        kerb_m = _KERB_M * node.has_cross_street
        right_m, left_m = self._right_m - kerb_m, self._left_m + kerb_m
        outline = self._shape([(from_m, right_m), (to_m, right_m), (to_m, left_m), (from_m, left_m)])
        kind = "priority" if node.signal is None else "traffic_light"
        self._add_point(
            f"node{number}", (from_m + to_m) / 2, (right_m + left_m) / 2, type=kind, shape=outline
        )
        if not is_joint:
            return
        before, after = _road((number - 1) % len(self._nodes)), _road(number)
        for lane in range(self._lanes):
            self._connect(before, lane, after, lane, length=node.length_m, speed=self._limit_mps)
        if node.has_cross_street:
            for side, other, lane in ((_RIGHT, _LEFT, 0), (_LEFT, _RIGHT, self._lanes - 1)):
                self._add_street(number, side)
                self._connect(before, lane, _street(number, side, "out"), 0)
                self._connect(_street(number, side, "in"), 0, after, lane)
                self._connect(_street(number, side, "in"), 0, _street(number, other, "out"), 0)

    def add_road(self, number: int) -> None:
        start, following = self._nodes[number], (number + 1) % len(self._nodes)
        from_m = start.at_m + start.length_m
        length_m = self._route.ahead_m(from_m, self._nodes[following].at_m)
        steps, middle_m = math.ceil(length_m / _SHAPE_STEP_M), (self._right_m + self._left_m) / 2
        shape = self._shape([(from_m + length_m * step / steps, middle_m) for step in range(steps + 1)])
        keys = {"numLanes": self._lanes, "length": length_m, "shape": shape, "spreadType": "center"}
        self._add_edge(_road(number), f"node{number}", f"node{following}", priority=2, **keys)

    def _add_street(self, number: int, side: str) -> None:
        at_m = self._nodes[number].at_m + _CROSSING_M / 2
        outwards, edge_m = (1, self._left_m) if side == _LEFT else (-1, self._right_m)
        near_m, far_m = edge_m + outwards * _KERB_M, edge_m + outwards * _CROSS_STREET_M
        node, end = f"node{number}", f"end{number}.{side}"
        self._add_point(end, at_m, far_m)
        inwards = [(at_m, far_m), (at_m, near_m)]
        self._add_edge(_street(number, side, "in"), end, node, shape=self._shape(inwards), priority=1)
        self._add_edge(_street(number, side, "out"), node, end, shape=self._shape(inwards[::-1]), priority=1)

    def _add_point(self, name: str, s_m: float, left_m: float, **keys: object) -> None:
        x_m, y_m = self._shape([(s_m, left_m)]).split(",")
        self._add("node", {"id": name, "x": x_m, "y": y_m, **keys})

    def _add_edge(self, name: str, start: str, end: str, **keys: object) -> None:
        self._add("edge", {"id": name, "from": start, "to": end, "speed": self._limit_mps, **keys})

    def _connect(self, start: str, from_lane: int, end: str, to_lane: int, **keys: object) -> None:
        self._add("connection", {"from": start, "to": end, "fromLane": from_lane, "toLane": to_lane, **keys})

    def _add(self, kind: str, keys: dict[str, object]) -> None:
        ElementTree.SubElement(self.files[kind], kind, {key: str(value) for key, value in keys.items()})

    def _shape(self, places: Sequence[tuple[float, float]]) -> str:
        """Return a SUMO shape. Each place is a distance along the route, and one to its left."""
        poses = ((self._route.pose_at(s_m), left_m) for s_m, left_m in places)
        return " ".join(
            f"{x_m - left_m * math.sin(heading_rad):.4f},{y_m + left_m * math.cos(heading_rad):.4f}"
            for (x_m, y_m, heading_rad), left_m in poses
        )


class _Trip(NamedTuple):
    depart_s: float
    name: str
    kind: str
    edges: list[str]


def write_demand(scenario: Scenario, network: GeneratedNetwork, until_s: float, folder: Path) -> None:
    """Write the other cars' trips into a folder. All are drawn now, so every strategy meets the same."""
    lines = (
        f'  <vehicle id="{name}" type="{kind}" depart="{depart_s:.1f}" departLane="best" departSpeed="max">'
        f'<route edges="{" ".join(edges)}"/></vehicle>\n'
        for depart_s, name, kind, edges in sorted(_trips(scenario, network, until_s))
    )
    (folder / DEMAND).write_text(f"<routes>\n{_TYPES}{''.join(lines)}</routes>\n")


def _trips(scenario: Scenario, network: GeneratedNetwork, until_s: float) -> Iterator[_Trip]:
    world = scenario.world
    crossings = (number for number, node in enumerate(network.nodes) if node.has_cross_street)
    for origin in (None, *((number, side) for number in crossings for side in _SIDES)):
        label = "road" if origin is None else f"cross{origin[0]}.{origin[1]}"
        rate_hz = world.demand_scale * (world.cross_traffic_vph if origin else world.traffic_vph) / 3600
        draws, depart_s, count = stream(scenario.seed, "traffic", label), 0.0, 0
        while rate_hz and (depart_s := depart_s + draws.expovariate(rate_hz)) < until_s:
            kind = "pushy" if draws.random() < world.pushy_share else "calm"
            yield _Trip(depart_s, f"{label}.{count}", kind, _way(network, origin, draws))
            count += 1


def _way(network: GeneratedNetwork, origin: tuple[int, str] | None, draws: random.Random) -> list[str]:
    """Draw the edges of a trip from a cross street, or from the road's start if `origin` is None."""
    first, edges = (0, []) if origin is None else (origin[0], [_street(*origin, "in")])
    if origin and draws.random() >= _TURN_IN_SHARE:
        return [*edges, _street(first, _LEFT if origin[1] == _RIGHT else _RIGHT, "out")]
    for number in range(first, len(network.edges)):
        if number > first and network.nodes[number].has_cross_street and draws.random() < _TURN_OFF_SHARE:
            return [*edges, _street(number, draws.choice(_SIDES), "out")]
        edges.append(network.edges[number])
    return edges
