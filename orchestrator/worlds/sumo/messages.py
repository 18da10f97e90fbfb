"""What passes between the orchestrator and SUMO's process.

A place `_m` is SUMO's distance along the fleet's lane, from the start of its first edge.
"""

import os
import select
import struct
from typing import NamedTuple

from orchestrator.state import Contact, Street
from platoonbase.transport.messages import Message, pack

# JOINED orchestrator/worlds/sumo/messages.py: Records on a pipe, each after its length.


_LENGTH = struct.Struct("<I")


def send(descriptor: int, record: Message) -> None:
    body = pack(record)
    left = memoryview(_LENGTH.pack(len(body)) + body)
    while left:
        left = left[os.write(descriptor, left) :]


def receive(descriptor: int, timeout_s: float | None = None) -> bytes:
    """Raises EOFError if the other end is gone, and TimeoutError if it is silent for that long."""
    (length,) = _LENGTH.unpack(_exactly(descriptor, _LENGTH.size, timeout_s))
    return _exactly(descriptor, length, timeout_s)


def _exactly(descriptor: int, count: int, timeout_s: float | None) -> bytes:
    data, waiting = bytearray(), select.poll()
    waiting.register(descriptor, select.POLLIN)
    while len(data) < count:
        if timeout_s is not None and not waiting.poll(timeout_s * 1000):
            raise TimeoutError
        if not (part := os.read(descriptor, count - len(data))):
            raise EOFError
        data += part
    return bytes(data)


# JOINED orchestrator/worlds/sumo/messages.py:


Point = tuple[float, float]

FLEET_TYPE = "platoonlab"
"""The vehicle type of our cars, and the start of their names."""


class Load(NamedTuple):
    arguments: list[str]
    edges: list[str]
    lane: int | None
    closed: bool


class Stretch(NamedTuple):
    """One of SUMO's lanes that the fleet drives, along an edge or across a junction."""

    lane: str
    from_m: float
    length_m: float
    limit_mps: float
    shape: list[Point]


class Stage(NamedTuple):
    """What SUMO calls a phase, as one link shows it."""

    state: str
    least_s: float
    most_s: float
    following: int | None
    """None where the program chooses."""
    may_overrun: bool = False
    """A rule of the program can hold it for any time, so `most_s` is only a guide."""


class Program(NamedTuple):
    name: str
    stages: list[Stage]
    keeps_to_stages: bool
    """False for a controller, such as NEMA's, whose stages say nothing of what comes when."""


class Switch(NamedTuple):
    """A change of program by timetable. Times are SUMO's."""

    at_s: float
    period_s: float
    """0 if it happens once."""
    is_gradual: bool = False
    """The signal waits for a set point in its cycle, or stretches the phases of the new program."""


class StopLine(NamedTuple):
    at_m: float
    signal: str
    link: int
    programs: list[Program]
    """The one in force comes first."""
    switches: list[Switch]


class Survey(NamedTuple):
    stretches: list[Stretch]
    lines: list[StopLine]
    streets: list[Street]
    start_deg: tuple[float, float] | None
    """Latitude and longitude of the lane's first point, if the network has a place on the globe."""
    notes: list[str]
    end_s: float
    """The configuration's `end`. Infinite if it has none."""


class Berth(NamedTuple):
    """One of our cars, and where it is lined up."""

    front_m: float
    length_m: float
    reaction_s: float
    max_brake_mps2: float


class LineUp(NamedTuple):
    berths: list[Berth]
    speed_mps: float
    laps: int
    scored_s: float


class Step(NamedTuple):
    speeds_mps: list[float]
    """At the end of the step. With none, the fleet is not on the road, or leaves it now."""
    lamps: list[tuple[str, str]]
    """If the signals are ours: at each stop line, the state of the fleet's road and of the crossing one."""


class Lamp(NamedTuple):
    """A stop line's signal at this step. Times are SUMO's."""

    state: str
    program: str
    stage: int
    began_s: float
    next_switch_s: float
    nearest_m: float
    """How far before the line the nearest other car in the fleet's lane is."""


class Stranger(NamedTuple):
    """The car ahead of one of ours, where that is SUMO's."""

    name: str
    gap_m: float
    speed_mps: float
    has_cut_in: bool
    """It entered the lane at this step."""
    left_no_room: bool
    """It entered so near that no braking could avoid it."""


class Other(NamedTuple):
    """A car that SUMO drives, by its centre, right-handed."""

    name: str
    x_m: float
    y_m: float
    heading_rad: float
    speed_mps: float
    length_m: float
    width_m: float
    front_m: float | None
    """None unless it is in the fleet's lane."""


class Scene(NamedTuple):
    t_s: float
    """As SUMO's own outputs stamp this step."""
    lamps: list[Lamp]
    passed: list[int]
    """A stop line's number for each other car that crossed it from the fleet's lane."""
    cars: list[tuple[float, float]]
    """Each of ours: its front bumper, never wrapped, and its speed."""
    ahead: list[Stranger | None]
    obstacles: list[tuple[int, float, float]]
    """One of our cars, and the gap to and speed of what it gives way to: a place, or a merging car."""
    others: list[Other]
    strikes: list[Contact]


class Occupied(NamedTuple):
    """The answer to LineUp while a car stands where the fleet would."""

    name: str


class Close(NamedTuple):
    pass


class Refusal(NamedTuple):
    reason: str
    is_sumos: bool
    """Else the reason is a whole message of ours."""
