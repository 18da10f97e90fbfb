"""The strangers in the route's lanes: where they are, which are new, and which have crossed a stop line."""

import functools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import libsumo

from agents.types import SpeedLimit
from orchestrator.worlds.carriageway import Body
from orchestrator.worlds.sumo.configuration import seconds_of
from orchestrator.worlds.sumo.messages import FLEET_TYPE
from orchestrator.worlds.sumo.server.lanes import (
    TOUCHING_M,
    LaneChain,
    LaneLink,
    Piece,
    are_near,
    edge_of,
    index_of,
    is_internal,
    laid_out,
    lanes_across,
    lanes_of,
    links_of,
    samples,
    upstream,
)

OURS = f"{FLEET_TYPE}."
"""The start of the names that our cars have in SUMO."""

_BEHIND_M = 120.0
_CELL_M = 50.0
_REACH_M = 10.0
"""No car drives further in a step."""
_LEAST_PARTING_M = 3.0
_WIDE_M = 0.2
"""What a bus has beyond a car, to each side of its centre line."""
_GRAZE_M = 0.001
_SAME_LIMIT_MPS = 0.05
_OTHER_LAP_M = 20.0


class _Exit(NamedTuple):
    """A lane that forks off a chain. Places count from the fork."""

    lane: str
    from_m: float
    parted_m: float
    """A car that turns off is in the way until its tail is here."""


class LaneTraffic:
    """Follows the strangers in the route's lanes near the fleet. Call `update` after every step."""

    def __init__(self, chains: Sequence[LaneChain], sight_m: float) -> None:
        self._chains, self._sight_m = chains, sight_m
        options = map(libsumo.simulation.getOption, ("lateral-resolution", "lanechange.duration"))
        # Without either, a car fills its lane and changes lane in one step.
        self._has_widths = any(seconds_of(value) > 0 for value in options)
        self._width_m: float = libsumo.vehicletype.getWidth(FLEET_TYPE)
        self._cells: set[int] = set()
        self._near: list[tuple[int, Piece]] = []
        self._fronts_m: Sequence[float] = ()
        self._joined_m: dict[tuple[int, str], float] = {}
        """For each chain and car in it, the car's odometer when it came in. Its tail was elsewhere then."""
        self.bodies: list[Body] = []
        """With SUMO's places. Where the route laps itself, our own cars of another lap are among them."""
        self.newcomers: list[str] = []
        """The cars that have just entered a chain."""

    def update(self, fronts_m: Sequence[float]) -> None:
        """Look around our cars, which are at these places."""
        self._look_around(fronts_m)
        before, self._joined_m, self.bodies, vehicle = self._joined_m, {}, [], libsumo.vehicle
        for chain, piece in self._near:
            for name in self._in_path(piece.lane):
                position_m = vehicle.getLanePosition(name)
                if (joined_m := before.get((chain, name))) is None:
                    is_whole = is_internal(piece.lane) or name.startswith(OURS)
                    joined_m = -math.inf if is_whole else vehicle.getDistance(name) - position_m
                self._note(name, chain, piece.from_m + position_m / piece.scale, joined_m)
        for chain, piece in self._near:
            onward, _ = self._chains[chain].place(piece.to_m + 1e-6)
            for lane, from_m, parted_m in _exits(piece.lane, onward.lane):
                for name in others_on(lane):
                    if (is_internal(lane) or (chain, name) in before) and (chain, name) not in self._joined_m:
                        front_m = from_m + vehicle.getLanePosition(name)
                        if front_m - vehicle.getLength(name) < parted_m:
                            self._note(
                                name, chain, piece.to_m + front_m, before.get((chain, name), -math.inf)
                            )
        self.newcomers = [name for chain, name in self._joined_m if (chain, name) not in before]

    def joining(self, name: str, chain: int, front_m: float) -> Iterator[Body]:
        """Yield the cars behind one of ours that are on their way into a lane beside it, from any road."""
        vehicle, (own, position_m) = libsumo.vehicle, self._chains[chain].place(front_m)
        if position_m > _BEHIND_M or is_internal(own.lane):
            return
        for other, piece in self._near:
            side = index_of(piece.lane) - index_of(own.lane)
            if abs(side) == 1 and piece.edge == own.edge and not is_internal(piece.lane):
                for follower, gap_m in vehicle.getNeighbors(name, int(side < 0)):
                    if (other, follower) not in self._joined_m and not follower.startswith(OURS):
                        at_m = front_m - vehicle.getLength(name) - gap_m - vehicle.getMinGap(follower)
                        length_m, speed_mps = vehicle.getLength(follower), vehicle.getSpeed(follower)
                        yield Body(follower, other, at_m, length_m, speed_mps, is_joining=True)

    def coming(self, chain: int, at_m: float) -> Iterator[Body]:
        """Yield the strangers outside a chain that are on their way into its edge at or before a place."""
        pieces, vehicle = self._chains[chain].pieces, libsumo.vehicle
        at_place = self._chains[chain].place(at_m)[0]
        piece = next((each for each in pieces if each.edge == at_place.edge), at_place)
        end_m = self._chains[chain].unwrapped_m(piece.to_m, at_m + (piece.to_m - piece.from_m) / 2)
        for lane, from_m in upstream(piece.lane).items():
            for name in others_on(lane):
                if (chain, name) not in self._joined_m and edge_of(piece.lane) in vehicle.getRoute(name):
                    front_m = end_m + from_m + vehicle.getLanePosition(name)
                    if (speed_mps := vehicle.getSpeed(name)) > 1:
                        yield Body(name, chain, front_m, vehicle.getLength(name), speed_mps, is_joining=True)

    def lower_limits(self, chain: int, front_m: float) -> Iterator[SpeedLimit]:
        """Yield the limits in force in a chain, from a place on, that are lower than the map's."""
        for piece in (piece for other, piece in self._near if other == chain):
            limit_mps, ends_m = (
                libsumo.lane.getMaxSpeed(piece.lane),
                self._chains[chain].ahead_m(front_m, piece.to_m),
            )
            if ends_m > 0 and limit_mps < piece.mapped_mps - _SAME_LIMIT_MPS:
                yield SpeedLimit(ends_m - piece.to_m + piece.from_m, limit_mps)

    def _look_around(self, fronts_m: Sequence[float]) -> None:
        self._fronts_m = fronts_m
        if (cells := {math.floor(front_m / _CELL_M) for front_m in fronts_m}) != self._cells:
            self._cells = cells
            spans_m = [(cell * _CELL_M - _BEHIND_M, (cell + 1) * _CELL_M + self._sight_m) for cell in cells]
            self._near = [
                (number, piece)
                for number, chain in enumerate(self._chains)
                for piece in chain.pieces
                if any(chain.comes_within(piece, *span_m) for span_m in spans_m)
            ]

    def _note(self, name: str, chain: int, front_m: float, joined_m: float) -> None:
        vehicle, who = libsumo.vehicle, number_of(name)
        if who is not None:
            own_m = self._fronts_m[who] if who < len(self._fronts_m) else front_m
            if abs(self._chains[chain].unwrapped_m(front_m, own_m) - own_m) < _OTHER_LAP_M:
                return
        length_m, speed_mps = vehicle.getLength(name), vehicle.getSpeed(name)
        if joined_m > -math.inf:
            inside_m = vehicle.getDistance(name) - joined_m
            length_m, joined_m = (inside_m, joined_m) if 0 <= inside_m < length_m else (length_m, -math.inf)
        self._joined_m[chain, name] = joined_m
        is_parked = speed_mps == 0 and vehicle.isStopped(name)
        self.bodies.append(
            Body(name if who is None else who, chain, front_m, length_m, speed_mps, 0.0, is_parked)
        )

    def _in_path(self, lane: str) -> Sequence[str]:
        """Return a lane's cars. With sublanes, they are those of any lane that overlap the width of ours."""
        names: Sequence[str] = libsumo.lane.getLastStepVehicleIDs(lane)
        if not self._has_widths:
            return names
        beside = (
            name
            for other, left_m in _beside(lane)
            for name in others_on(other)
            if self._overlaps(name, left_m)
        )
        return [*(name for name in names if self._overlaps(name, 0.0)), *beside]

    def _overlaps(self, name: str, lane_left_m: float) -> bool:
        left_m = lane_left_m + libsumo.vehicle.getLateralLanePosition(name)
        return bool(abs(left_m) < (self._width_m + libsumo.vehicle.getWidth(name)) / 2 - _GRAZE_M)


class LineWatch:
    """Watches the strangers that come to one stop line, in the lane of the route's line."""

    def __init__(self, chain: LaneChain, line_m: float) -> None:
        reach_m = max(_REACH_M, chain.place(line_m - 1e-6)[1])
        self._ends_m = [
            (piece.lane, chain.ahead_m(piece.from_m, line_m))
            for piece in chain.pieces
            if chain.comes_within(piece, line_m - reach_m + 1e-6, line_m - 1e-6)
        ]
        self._crossing_m: dict[str, float] = {}
        """What each car's odometer will read at the line."""
        self.nearest_m = math.inf

    def update(self) -> int:
        """Return how many have crossed in the last step."""
        vehicle, before = libsumo.vehicle, self._crossing_m
        to_go_m = {
            name: left_m
            for lane, end_m in self._ends_m
            for name in others_on(lane)
            if (left_m := end_m - vehicle.getLanePosition(name)) >= 0
        }
        self.nearest_m = min(to_go_m.values(), default=math.inf)
        self._crossing_m = {
            name: vehicle.getDistance(name) + m for name, m in to_go_m.items() if m < _REACH_M
        }
        gone = [name for name in before if name not in to_go_m]
        present = vehicle.getIDList() if gone else ()
        return sum(name in present and vehicle.getDistance(name) > before[name] for name in gone)


def others_on(lane: str) -> Iterator[str]:
    return (name for name in libsumo.lane.getLastStepVehicleIDs(lane) if not name.startswith(OURS))


def number_of(name: str) -> int | None:
    """Return the number of our car that has this name in SUMO, or None for a stranger."""
    return int(name.split(".")[1]) if name.startswith(OURS) else None


@functools.cache
def _beside(lane: str) -> list[tuple[str, float]]:
    """Return each neighbouring lane, and how far left of this one's centre its own is."""
    return [
        (other, side * (libsumo.lane.getWidth(lane) + libsumo.lane.getWidth(other)) / 2)
        for other in lanes_of(edge_of(lane))
        if abs(side := index_of(other) - index_of(lane)) == 1
    ]


@functools.cache
def _exits(lane: str, onward: str) -> list[_Exit]:
    """Return the lanes that fork off at the end of a lane, where a chain goes on into `onward`."""
    links = [] if is_internal(lane) else links_of(lane)
    own = next((link for link in links if (link.via or link.to_lane) == onward), None)
    return [
        _Exit(each, from_m, _parted_m(own, link))
        for link in links
        if link is not own
        for each, from_m in laid_out([*lanes_across(link), link.to_lane])
    ]


def _parted_m(own: LaneLink | None, other: LaneLink) -> float:
    """Return how far from their fork two links are a car's width apart."""
    if not (own and own.via and other.via):
        return _LEAST_PARTING_M
    (_, own_points_m), (places_m, points_m) = samples(lanes_across(own)), samples(lanes_across(other))
    is_near = are_near(points_m, own_points_m, TOUCHING_M + _WIDE_M).any(axis=1)
    return max(_LEAST_PARTING_M, float(places_m[is_near].max(initial=0.0)))
