"""Where the fleet's way across a junction meets another."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import libsumo
import numpy as np
from numpy.typing import NDArray

from orchestrator.sumo_client.inside.chain import Passage
from orchestrator.sumo_client.inside.links import Link, edge_of, lanes_across, lanes_into, links_of

_TOUCHING_M = 2.1
"""Cars whose centre lines come this near may touch."""
_SAMPLE_M = 0.25
_UPSTREAM_M = 110.0


class Conflict(NamedTuple):
    """Places on either way count from where it enters the junction."""

    wait_m: float
    """Where one of ours waits: at the junction's edge, or at SUMO's waiting place inside it."""
    zone_m: tuple[float, float]
    foe_zone_m: tuple[float, float]
    foe_from: str
    foe_link: Link
    foe_lanes: dict[str, float]
    """The lanes on which a foe comes, crosses and leaves, each with its start."""
    foe_length_m: float
    merges: bool
    outranks: bool
    """The foe goes first, unless the fleet's link shows that it has priority."""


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
            conflicts.append(
                Conflict(
                    wait_m=last_wait_m if zone_m[0] >= last_wait_m - 1 else 0.0,
                    zone_m=(float(zone_m[0]), float(zone_m[-1])),
                    foe_zone_m=(float(foe_zone_m[0]), float(foe_zone_m[-1])),
                    foe_from=lane,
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
