"""The messages between the orchestrator and SUMO's process, and how they are sent.

A place in metres is SUMO's distance along the route, from the start of its first edge. What the rest of the
orchestrator also uses, such as `RoadUser` and `Body`, travels as it is declared there, and counts from s = 0.
"""

from collections.abc import Mapping, Sequence
from io import BufferedRWPair
from typing import NamedTuple

from agents.route_shape import Section
from agents.types import SpeedLimit
from orchestrator.state import Contact, EquippedCar, GiveWay, RoadUser, Street
from orchestrator.worlds.carriageway import Body
from platoonbase.transport.messages import Message, pack

_LENGTH_BYTES = 4

Point = tuple[float, float]

FLEET_TYPE = "platoonlab"
"""The vehicle type of our cars, and the start of their names."""
SHADOW_TYPE = "platoonlab-shadow"
"""The type of the second body that a car has while it holds two lanes."""
ROUTER_TYPE = "platoonlab-router"
"""An ordinary car, for which SUMO finds the way."""


class FleetCar(NamedTuple):
    """One of our cars, and where it is lined up."""

    front_m: float
    length_m: float
    reaction_s: float
    max_brake_mps2: float


class LoadRequest(NamedTuple):
    """Start SUMO with these arguments, and find the route's lanes. The answer is a `Survey`."""

    arguments: list[str]
    edges: list[str]
    lane: int | None
    closed: bool
    stop_offsets_m: Mapping[str, float] = {}
    """How far before its end cars stop, by the name of a lane or an edge."""


class LineUpRequest(NamedTuple):
    """Put the fleet on the road. The answer is a `Scene`, or `Occupied`."""

    cars: list[FleetCar]
    chain: int
    speed_mps: float
    laps: int
    scored_s: float
    sight_m: float
    """How far along the lanes any of our cars senses."""
    origin_m: float
    """SUMO's place at s = 0. Strangers are reported in our coordinates."""
    corner_m: Point
    """SUMO's x and y at our zero."""
    equipped_share: float = 0.0
    seed: int = 0


class Move(NamedTuple):
    """Where one of our cars drives in a step."""

    chain: int
    from_chain: int | None
    """The chain that it holds too."""
    from_m: float
    from_mps: float
    to_m: float
    to_mps: float


class StepRequest(NamedTuple):
    """Simulate one step. The answer is a `Scene`."""

    moves: list[Move]
    """Empty if the fleet is not on the road, or leaves it now."""
    lights: list[tuple[str, str]]
    """On a generated network: for each stop line, the state of the fleet's road and of the cross street."""


class CloseRequest(NamedTuple):
    """End the simulation. The answer is `TrafficTotals`."""


class Stretch(NamedTuple):
    """A part of the route's line, along an edge or across a junction."""

    lane: str
    from_m: float
    length_m: float
    limit_mps: float
    shape: list[Point]


class Stage(NamedTuple):
    """One phase of a SUMO signal program, as the fleet's link shows it."""

    state: str
    least_s: float
    most_s: float
    following: int | None
    """The next stage. None if the program chooses among several."""
    may_overrun: bool = False
    """A rule of the program can hold it for any time, so `most_s` is only a guide."""


class LightProgram(NamedTuple):
    """One of the programs of a SUMO signal."""

    name: str
    stages: list[Stage]
    keeps_to_stages: bool
    """False for a controller, such as NEMA's, whose stages say nothing of what comes when."""


class ProgramSwitch(NamedTuple):
    """A change of program by timetable. Times are SUMO's."""

    at_s: float
    period_s: float
    """0 if it happens once."""
    is_gradual: bool = False
    """The signal waits for a set point in its cycle, or stretches the phases of the new program."""


class SignalLine(NamedTuple):
    """A stop line with a signal on the route."""

    at_m: float
    signal: str
    link: int
    programs: list[LightProgram]
    """The one in force comes first."""
    switches: list[ProgramSwitch]
    edge: str = ""
    """The edge that it ends, which a route may pass again."""


class Survey(NamedTuple):
    """What a run needs to know of a network: the route, its lanes and signals, and the streets around it."""

    edges: list[str]
    """Every edge of the way."""
    sections: list[Section]
    yields: list[tuple[float, bool]]
    """These two are as in `RouteShape`."""
    stretches: list[Stretch]
    lines: list[SignalLine]
    streets: list[Street]
    start_deg: tuple[float, float] | None
    """Latitude and longitude of the lane's first point, if the network has a place on the globe."""
    notes: list[str]
    end_s: float
    """The configuration's `end`. Infinite if it has none."""


class LightState(NamedTuple):
    """The signal of a stop line at one step. Times are SUMO's."""

    state: str
    program: str
    stage: int
    began_s: float
    next_switch_s: float
    nearest_m: float
    """The distance to the line of the nearest stranger in the route's lane."""


class Scene(NamedTuple):
    """The state after a step. The fields about the fleet are empty while it is not on the road."""

    t_s: float
    """SUMO's time, as its own outputs give it for this step."""
    lights: list[LightState]
    passed: list[int]
    """A stop line's number for each stranger that crossed it from the route's lane."""
    bodies: Sequence[Body] = ()
    """The strangers in the route's lanes, near the fleet."""
    newcomers: Sequence[str] = ()
    """Those of them that have just entered a lane."""
    give_way: Sequence[tuple[int, GiveWay]] = ()
    limits: Sequence[tuple[int, SpeedLimit]] = ()
    stopped_at: Sequence[tuple[int, float]] = ()
    """The stop lines at which cars have made the stop for a turn on red. All three have our car's number."""
    strangers: Sequence[RoadUser] = ()
    contacts: Sequence[Contact] = ()
    equipped: Sequence[EquippedCar] = ()


class Occupied(NamedTuple):
    """A stranger stands where the fleet would be lined up."""

    name: str


class Refusal(NamedTuple):
    """The answer to any request that fails. The process then ends."""

    reason: str
    is_sumos: bool
    """Whether the reason is in SUMO's words. Otherwise it is a complete message for the user."""


def send(stream: BufferedRWPair, message: Message) -> None:
    """Write a message, after its length."""
    body = pack(message)
    stream.write(len(body).to_bytes(_LENGTH_BYTES) + body)
    stream.flush()


def receive(stream: BufferedRWPair) -> bytes:
    """Read one message. Raises EOFError if the other end is closed."""
    length = int.from_bytes(stream.read(_LENGTH_BYTES))
    if not length or len(body := stream.read(length)) < length:
        raise EOFError
    return body
