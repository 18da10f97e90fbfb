"""Our cars in SUMO: put on the road, and moved as the orchestrator says."""

from collections.abc import Iterator, Sequence

import libsumo

from orchestrator.worlds.carriageway import Body
from orchestrator.worlds.sumo.messages import FLEET_TYPE, SHADOW_TYPE, LineUpRequest, Move
from orchestrator.worlds.sumo.server.lanes import LaneChain
from orchestrator.worlds.sumo.server.route import RouteLanes
from orchestrator.worlds.sumo.server.traffic import OURS

_NO_SAFEGUARDS = 0b1100000
"""SUMO's speed mode that ignores gaps, speed limits, right of way and red lights."""
NO_LANE_CHANGES = 0
_ARRIVING_M = 0.2
"""SUMO takes a car off the road just before the end of its route."""
_SAME_PLACE_M = 1e-3
_OTHERS_REACTION_S, _OTHERS_BRAKE_MPS2, _OTHERS_STANDSTILL_M = 1.0, 3.0, 3.0


class SumoFleet:
    """Moves our cars in SUMO, with SUMO's own safeguards switched off.

    SUMO has a car in one lane only. While one of ours changes lanes, a shadow of it holds the old one.
    """

    def __init__(self, line_up: LineUpRequest, route: RouteLanes) -> None:
        self._route, self._builds, self._edges = route, line_up.cars, route.edges * line_up.laps
        self._step_s: float = libsumo.simulation.getDeltaT()
        self._routes: set[str] = set()
        self._entering: set[str] = set()
        self.fronts_m = [car.front_m for car in line_up.cars]
        self.on_road: dict[str, Body] = {}
        """Our cars and their shadows, by SUMO's names. Past the route's end a car drives on outside SUMO."""
        for name, body in lined_up(line_up).items():
            self._add(name, body)
            self.on_road[name] = body

    def before_step(self, moves: Sequence[Move]) -> None:
        before, self.on_road = self.on_road, {}
        self.fronts_m = [move.to_m for move in moves]
        self._entering = {f"{OURS}{car}" for car, move in enumerate(moves) if move.from_chain is not None}
        for vehicle, move in enumerate(moves):
            for name, chain in self._bodies(vehicle, move):
                body = Body(vehicle, chain, move.from_m, self._builds[vehicle].length_m, move.from_mps)
                if (was := before.pop(name, None)) is None:
                    self._add(name, body)
                elif was.chain != chain or abs(was.front_m - move.from_m) > _SAME_PLACE_M:
                    self._put(name, body)
                self._drive(name, self._route.chains[chain], move)
                self.on_road[name] = body._replace(front_m=move.to_m, speed_mps=move.to_mps)
        for name in before:
            libsumo.vehicle.remove(name)

    def after_step(self) -> None:
        """Put back any car that SUMO has taken elsewhere."""
        arrived = libsumo.simulation.getArrivedIDList()  # as a vaporizer makes every car
        for name, body in self.on_road.items():
            if name in arrived:
                self._add(name, body)
            elif not self._is_in_place(name, body):  # where a lane forks, SUMO may have taken the other
                self._put(name, body)

    def has_cut_in(self, name: str) -> bool:
        """Tell whether this is the body of one of our cars in a lane that it is still moving into."""
        return name in self._entering

    def leave(self) -> None:
        for name in self.on_road:
            libsumo.vehicle.remove(name)

    def _bodies(self, vehicle: int, move: Move) -> Iterator[tuple[str, int]]:
        """Yield the names and chains of a car's bodies that are on the road for this step."""
        route = self._route
        if route.is_closed or move.to_m < route.length_m - _ARRIVING_M:
            yield f"{OURS}{vehicle}", move.chain
        if (old := move.from_chain) is not None and (
            route.is_closed or move.to_m < route.chains[old].pieces[-1].to_m - _ARRIVING_M
        ):
            yield f"{OURS}{vehicle}.shadow", old

    def _drive(self, name: str, chain: LaneChain, move: Move) -> None:
        """Give a car the speeds that take it to its next place, in SUMO's metres."""
        usual_m = (move.from_mps + move.to_mps) / 2 * self._step_s
        scale = chain.driven_m(move.from_m, move.to_m) / usual_m if usual_m > 1e-6 else 1.0
        scale = 1.0 if abs(scale - 1) < 1e-6 else scale
        if abs(libsumo.vehicle.getSpeed(name) - scale * move.from_mps) > 1e-6:
            libsumo.vehicle.setPreviousSpeed(name, scale * move.from_mps, 0.0)
        libsumo.vehicle.setSpeed(name, scale * move.to_mps)

    def _is_in_place(self, name: str, body: Body) -> bool:
        lane, position_m = libsumo.vehicle.getLaneID(name), libsumo.vehicle.getLanePosition(name)
        chain = self._route.chains[body.chain]
        places = (chain.place(body.front_m + side * _SAME_PLACE_M) for side in (-1, 1))
        return any(
            piece.lane == lane and abs(at_m - position_m) < 10 * _SAME_PLACE_M for piece, at_m in places
        )

    def _add(self, name: str, body: Body) -> None:
        # Its route begins just behind it, since SUMO takes the first time that a route has an edge.
        first = max(0, self._route.chains[body.chain].place(body.front_m)[0].edge - 1)
        if (route := f"{FLEET_TYPE}{f'-{first}' if first else ''}") not in self._routes:
            libsumo.route.add(route, self._edges[first:])
            self._routes.add(route)
        kind = FLEET_TYPE if name == f"{OURS}{body.name}" else SHADOW_TYPE
        libsumo.vehicle.add(name, route, kind, departSpeed="0")
        libsumo.vehicle.setLength(name, body.length_m)
        libsumo.vehicle.setSpeedMode(name, _NO_SAFEGUARDS)
        libsumo.vehicle.setLaneChangeMode(name, NO_LANE_CHANGES)
        self._put(name, body)

    def _put(self, name: str, body: Body) -> None:
        piece, position_m = self._route.chains[body.chain].place(body.front_m)
        libsumo.vehicle.moveTo(name, piece.lane, position_m)
        libsumo.vehicle.setPreviousSpeed(name, body.speed_mps, 0.0)


def lined_up(line_up: LineUpRequest) -> dict[str, Body]:
    return {
        f"{OURS}{vehicle}": Body(vehicle, line_up.chain, car.front_m, car.length_m, line_up.speed_mps)
        for vehicle, car in enumerate(line_up.cars)
    }


def in_the_way(line_up: LineUpRequest, chain: LaneChain, strangers: Sequence[Body]) -> Iterator[Body]:
    """Yield the strangers that are where the fleet would be lined up, or too near for a gentle stop."""
    first, last = line_up.cars[0], line_up.cars[-1]
    fleet_m = first.front_m - last.front_m + last.length_m
    for car in strangers:
        ahead_m = chain.ahead_m(first.front_m, car.front_m - car.length_m)
        behind_m = chain.ahead_m(car.front_m, first.front_m) - fleet_m
        is_behind = -fleet_m - car.length_m <= behind_m < safe_gap_m(car.speed_mps, line_up.speed_mps)
        is_ahead = -car.length_m <= ahead_m < safe_gap_m(line_up.speed_mps, car.speed_mps)
        if car.chain == line_up.chain and (is_behind or is_ahead):
            yield car


def safe_gap_m(behind_mps: float, ahead_mps: float) -> float:
    braking_m = max(0.0, behind_mps**2 - ahead_mps**2) / (2 * _OTHERS_BRAKE_MPS2)
    return _OTHERS_STANDSTILL_M + behind_mps * _OTHERS_REACTION_S + braking_m
