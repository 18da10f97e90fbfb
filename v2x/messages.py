"""The messages as programs see them: SI units, seconds since the run began, metres east and north."""

from collections.abc import Mapping
from enum import StrEnum
from typing import Any, NamedTuple

FIRST_RSU_STATION = 1000
"""Vehicle n is station n, and the roadside unit of signal n is station 1000 + n."""
FIRST_GHOST_STATION = 10_000
"""The car that fault n makes up is station 10,000 + n."""

USUAL_BRAKE_MPS2 = 8.0
"""What a PCM that names no brake stands for."""

MAX_KNOWN_SIGNALS = 8
"""In one PAM."""
MAX_RELAYED_CARS = 64
"""In one LHM."""
MAX_PLATOON_SIZE = 64
REVISIONS = 2**16
"""A platoon's revision wraps here."""


class MessageType(StrEnum):
    PAM = "PAM"
    PCM = "PCM"
    SPAT = "SPaT"
    MAP = "MAP"
    LHM = "LHM"


MESSAGE_SPELLINGS = {kind.lower(): kind for kind in MessageType} | {
    "spatem": MessageType.SPAT,
    "mapem": MessageType.MAP,
}
"""What users may call our messages, in lower case."""

MAX_CUSTOM_TYPES = 8


class Colour(StrEnum):
    GREEN = "green"
    AMBER = "amber"
    RED = "red"
    UNKNOWN = "unknown"


class Sender(NamedTuple):
    """The position vector in a frame's GeoNetworking header. The heading counts anticlockwise from east."""

    x_m: float
    y_m: float
    speed_mps: float = 0.0
    heading_rad: float = 0.0


class Header(NamedTuple):
    """What a receiver can tell about a frame without decoding its body."""

    type: str
    """A MessageType, or the name of one of the scenario's own."""
    station_id: int
    generated_s: float


class Pcm(NamedTuple):
    """Platoon control message: one member's motion, and the platoon it believes it is in."""

    station_id: int
    generated_s: float
    leader_id: int
    revision: int
    """The newest PAM revision taken from that leader, 0 to 65535: the acknowledgement."""
    place: int
    """0 for the leader."""
    route_offset_m: float
    """The front bumper along the shared route: within the lap if it is closed, else possibly negative."""
    length_m: float
    speed_mps: float
    accel_mps2: float
    intended_accel_mps2: float
    gap_m: float | None
    """Bumper to bumper, as the sender believes it; None where it knows of no car ahead."""
    max_brake_mps2: float = USUAL_BRAKE_MPS2
    """The hardest that the sender can brake."""


class Split(NamedTuple):
    number: int
    """The revision at which the split was decided."""
    rear: tuple[int, ...]
    """The cars that leave, front to back. The first of them leads."""


class Phase(NamedTuple):
    """One event of a signal group. An end is None where it is unknown."""

    colour: Colour
    min_end_s: float | None
    max_end_s: float | None
    likely_end_s: float | None = None


class Lengths(NamedTuple):
    """Of the last few phases of one kind."""

    least_s: float
    most_s: float
    seen: int


class KnownSignal(NamedTuple):
    """What a car has learnt of a signal whose SPaT gives only the present phase."""

    intersection_id: int
    signal_group: int
    route_offset_m: float
    heard_s: float
    phase: Phase
    """As it was at `heard_s`."""
    green: Lengths | None = None
    wait: Lengths | None = None
    """From the end of a green to the start of the next."""


class Pam(NamedTuple):
    """Platoon awareness message, sent by a leader: `station_id` is the leader's id."""

    station_id: int
    generated_s: float
    platoon_id: int
    revision: int
    """Rises with every change of members, modulo 65536."""
    members: tuple[int, ...]
    """Front to back, the leader first. Their number is the platoon's size."""
    length_m: float
    speed_mps: float
    arrival_s: float | None = None
    """When the leader expects to cross the next stop line."""
    arrival_intersection_id: int | None = None
    split: Split | None = None
    merge_into: int | None = None
    """The leader ahead, whom this platoon asks to take it in."""
    signals: tuple[KnownSignal, ...] = ()


class Spat(NamedTuple):
    station_id: int
    generated_s: float
    intersection_id: int
    groups: Mapping[int, tuple[Phase, ...]]
    """By signal group: the present phase, then the coming ones."""


class Lane(NamedTuple):
    lane_id: int
    signal_group: int
    nodes_m: tuple[tuple[float, float], ...]
    """The centre line of an approach, from its stop line upstream."""


class IntersectionMap(NamedTuple):
    station_id: int
    generated_s: float
    intersection_id: int
    x_m: float
    y_m: float
    lanes: tuple[Lane, ...]


class LastHeard(NamedTuple):
    station_id: int
    heard_s: float
    """The time in that car's PCM."""
    rear_offset_m: float
    """Its rear bumper along the shared route."""


class Lhm(NamedTuple):
    """Last-heard message: a roadside unit passes on where cars were."""

    station_id: int
    generated_s: float
    cars: tuple[LastHeard, ...]


class CustomMessage(NamedTuple):
    """One of the scenario's `messages.custom`."""

    station_id: int
    generated_s: float
    type: str
    value: Any
    """As asn1tools holds it: a dict for a SEQUENCE, a list for a SEQUENCE OF, a name for an ENUMERATED."""


Message = Pam | Pcm | Spat | IntersectionMap | Lhm | CustomMessage
