"""Where the fleet's way across a junction meets another."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import libsumo
import numpy as np
from numpy.typing import NDArray

from orchestrator.sumo_client.inside.chain import Passage
from orchestrator.sumo_client.inside.links import Link, edge_of, lanes_across, lanes_into, links_of

_TOUCHING_M = 2.1
"""Cars whose centre lines come this near may touch."""
_HALF_WIDTH_M = 0.95
_SAMPLE_M = 0.25
_UPSTREAM_M = 110.0


class Conflict(NamedTuple):
    """Places on either way count from where it enters the junction."""

    wait_m: float
    """Where one of ours waits: at the junction's edge, or at SUMO's waiting place inside it."""
    zone_m: NDArray[np.float64]
    """The places at which it could touch a foe. `zone_points_m` has their x and y."""
    foe_zone_m: tuple[float, float]
    zone_points_m: NDArray[np.float64]
    foe_link: Link
    foe_lanes: dict[str, float]
    """The lanes on which a foe comes, crosses and leaves, each with its start."""
    foe_length_m: float
    merges: bool
    outranks: bool
    """The foe goes first, unless the fleet's link shows that it has priority."""

    def blocked_at_m(self, name: str, from_m: float) -> float | None:
        """The first place from there on at which that car's body, where it now is, leaves ours no room."""
        vehicle = libsumo.vehicle
        angle_rad, length_m = math.radians(vehicle.getAngle(name)), vehicle.getLength(name)
        east, north = math.sin(angle_rad), math.cos(angle_rad)
        x_m, y_m = (self.zone_points_m - vehicle.getPosition(name)).T
        along_m = np.abs(x_m * east + y_m * north + length_m / 2) - length_m / 2
        across_m = np.abs(x_m * north - y_m * east) - vehicle.getWidth(name) / 2
        is_blocked = np.hypot(along_m.clip(0.0), across_m.clip(0.0)) < _HALF_WIDTH_M
        places_m = self.zone_m[is_blocked & (self.zone_m >= from_m)]
        return float(places_m[0]) if len(places_m) else None


def conflicts_of(passage: Passage) -> list[Conflict]:
    if not (own_lanes := lanes_across(passage.link)):
        return []
    own_m, own_points_m = _samples(own_lanes)
    last_wait_m = sum(map(libsumo.lane.getLength, own_lanes[:-1]))
    senior = libsumo.lane.getFoes(passage.from_lane, passage.link.to_lane)
    conflicts = []
    for lane in lanes_into(libsumo.edge.getToJunction(edge_of(passage.from_lane))):
        for link in links_of(lane) if lane != passage.from_lane else ():
            if not (across := lanes_across(link)):
                continue
            foe_m, foe_points_m = _samples(across)
            touch = np.linalg.norm(own_points_m[:, None] - foe_points_m, axis=2) < _TOUCHING_M
            if not touch.any():
                continue
            zone_m, foe_zone_m = own_m[touch.any(axis=1)], foe_m[touch.any(axis=0)]
            # A car at its waiting place inside the junction is out of the way, however near that is drawn.
            foe_wait_m = sum(map(libsumo.lane.getLength, across[:-1]))
            foe_from_m = max(foe_zone_m[0], foe_wait_m) if foe_zone_m[-1] > foe_wait_m else foe_zone_m[0]
            conflicts.append(
                Conflict(
                    wait_m=last_wait_m if zone_m[0] >= last_wait_m - 1 else 0.0,
                    zone_m=zone_m,
                    foe_zone_m=(float(foe_from_m), float(foe_zone_m[-1])),
                    zone_points_m=own_points_m[touch.any(axis=1)],
                    foe_link=link,
                    foe_lanes=_upstream(lane) | dict(_laid_out([*across, link.to_lane])),
                    foe_length_m=float(foe_m[-1]),
                    merges=link.to_lane == passage.link.to_lane,
                    outranks=lane in senior,
                )
            )
    return conflicts


def _laid_out(lanes: Sequence[str]) -> Iterator[tuple[str, float]]:
    from_m = 0.0
    for lane in lanes:
        yield lane, from_m
        from_m += libsumo.lane.getLength(lane)


def _samples(lanes: Sequence[str]) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    places_m, points_m = [], []
    for lane, from_m in _laid_out(lanes):
        shape, length_m = np.array(libsumo.lane.getShape(lane)), libsumo.lane.getLength(lane)
        drawn_m = np.concatenate([[0.0], np.cumsum(np.hypot(*np.diff(shape, axis=0).T))])
        shares = np.linspace(0, 1, int(length_m / _SAMPLE_M) + 2)
        places_m.append(from_m + shares * length_m)
        points_m.append(np.column_stack([np.interp(shares * drawn_m[-1], drawn_m, axis) for axis in shape.T]))
    return np.concatenate(places_m), np.concatenate(points_m)


def _upstream(lane: str) -> dict[str, float]:
    starts_m = {lane: -libsumo.lane.getLength(lane)}
    waiting = [lane]
    for here in waiting:
        if starts_m[here] < -_UPSTREAM_M:
            continue
        for before in lanes_into(libsumo.edge.getFromJunction(edge_of(here))):
            for link in (link for link in links_of(before) if link.to_lane == here):
                from_m = starts_m[here]
                if before not in starts_m:
                    waiting.append(before)
                for each in (*reversed(lanes_across(link)), before):
                    from_m -= libsumo.lane.getLength(each)
                    starts_m.setdefault(each, from_m)
    return starts_m
