"""How SUMO's lanes join."""

from typing import NamedTuple

import libsumo


class Link(NamedTuple):
    """As libsumo lists its fields."""

    to_lane: str
    has_priority: bool
    is_open: bool
    has_foe: bool
    via: str
    state: str
    direction: str
    length_m: float


def links_of(lane: str) -> list[Link]:
    return [Link(*fields) for fields in libsumo.lane.getLinks(lane)]


def lanes_across(link: Link) -> list[str]:
    """The lanes inside the junction. There are two where a car may wait in the middle."""
    lanes = []
    while link.via:
        lanes.append(link.via)
        link = links_of(link.via)[0]
    return lanes


def lanes_of(edge: str) -> list[str]:
    return [f"{edge}_{index}" for index in range(libsumo.edge.getLaneNumber(edge))]


def edge_of(lane: str) -> str:
    return lane.rpartition("_")[0]


def index_of(lane: str) -> int:
    return int(lane.rpartition("_")[2])


def is_internal(lane_or_edge: str) -> bool:
    return lane_or_edge.startswith(":")


def lanes_into(junction: str) -> list[str]:
    edges = libsumo.junction.getIncomingEdges(junction)
    return [lane for edge in edges if not is_internal(edge) for lane in lanes_of(edge)]
