"""What a node senses at each tick, and what it answers.

A strategy is shown an `Ego` and answers with a `Decision`. Between the orchestrator and a vehicle these two
travel inside an `Observation` and a `Control`, which add what only the car itself and the record need.
All are named tuples of plain values, so that msgpack can carry them.
"""

from collections.abc import Mapping
from typing import Any, Literal, NamedTuple, NoReturn, Protocol, runtime_checkable

from agents.route import Pose
from v2x.messages import Colour, Pam, Pcm, Phase, Spat

SAFETY_MODE = "safety"
"""The mode of a car whose safety layer has overruled its controller."""
SCRIPT_MODE = "script"
LOST_MODE = "lost"
"""The mode of a car whose node has failed, in a run that goes on without it."""
DISTRUST, TRUST = "distrust", "trust"
"""The types of the events in which a car stops believing a `station`, and believes it again."""
CHANGES_ALONE = "changes_alone"
"""The type of the event in which a car stops waiting for its platoon to change lanes."""

Event = Mapping[str, str | int | float | bool | list[int] | None]
"""A line for events.jsonl. It has a `type`; the orchestrator adds `t` and `vehicle`."""


class _NoItems(dict[str, Any]):
    """An empty mapping that stays empty. Unlike a mapping proxy, it can be copied and packed."""

    def _refuse(self, *_: object, **__: object) -> NoReturn:
        raise TypeError("this default is shared; give the field a new dict with _replace")

    __setitem__ = __ior__ = setdefault = update = _refuse


class RadarEcho(NamedTuple):
    """What the radar measures of the car ahead."""

    gap_m: float
    closing_mps: float
    """Own speed less that of the car ahead."""


class SignalSight(NamedTuple):
    """A signal in camera range."""

    distance_m: float
    """From the front bumper to the stop line."""
    colour: Colour


class SpeedLimit(NamedTuple):
    """A limit in the car's lane that is lower than its map says, such as that of a variable sign."""

    distance_m: float
    """From the front bumper to where it begins. Negative once the car is there."""
    limit_mps: float


class SideLane(NamedTuple):
    """What a car senses in a lane beside it. The gap to a car alongside is negative."""

    ahead: RadarEcho | None = None
    behind: RadarEcho | None = None
    """Its `closing_mps` is the speed of the car behind less the own."""
    has_parked_car: bool = False
    """Whether the car ahead there is parked."""


class LaneSight(NamedTuple):
    """A car's lane, and the lanes that it could change into."""

    lane: int = 0
    """The lane that it is in, or is moving into, from 0 on the right."""
    from_lane: int | None = None
    """While it changes lanes, the one that it still holds too."""
    right: SideLane | None = None
    left: SideLane | None = None
    """Both are None during a change."""
    obstacle: Literal["parked", "standing"] | None = None
    """Whether the car ahead is parked, or stands with a free road before it."""

    def beside(self, lane: int) -> SideLane | None:
        """Return what is sensed in the lane with this number, if the car could change into it."""
        return self.left if lane == self.lane + 1 else self.right if lane == self.lane - 1 else None


class Ego(NamedTuple):
    """What a car's own sensors tell its strategy."""

    t_s: float
    s_m: float
    """The place of the front bumper along the route, never wrapped."""
    offset_m: float
    """The offset of the car's centre from the lane's centre, or the path of a change, to the left."""
    heading_error_rad: float
    speed_mps: float
    accel_mps2: float
    radar: RadarEcho | None = None
    """The echo of the car ahead. A human driver sees this too, whether or not the fleet has radar."""
    signals: tuple[SignalSight, ...] = ()
    """All that the camera sees, nearest first."""
    lanes: LaneSight = LaneSight()
    give_way_m: float | None = None
    """The distance within which the car must be able to stop, to give way or to keep a junction clear."""
    limits: tuple[SpeedLimit, ...] = ()


class Observation(NamedTuple):
    """All that a vehicle senses at one tick."""

    ego: Ego
    pose: Pose
    """The pose of the car's centre."""
    gnss_m: tuple[float, float] | None = None
    """Where GNSS puts the centre, east and north. None if it agrees with the pose."""


class SignalReading(NamedTuple):
    """What a roadside unit reads from the signal controller it is wired to."""

    t_s: float
    phases: tuple[Phase, ...]
    neighbours: tuple[tuple[Phase, ...], ...] = ()
    """The phases of the signals in `RoadsideSetup.neighbours`, in that order."""


class Membership(NamedTuple):
    """The platoon that a car believes it is in."""

    members: tuple[int, ...]
    """The cars from front to back, so the leader comes first."""
    revision: int


class Belief(NamedTuple):
    """The car ahead as a strategy sees it, for the record."""

    gap_m: float | None = None
    speed_mps: float | None = None
    pcm: Pcm | None = None
    """The message that this rests on."""


class Decision(NamedTuple):
    """A strategy's answer at one tick."""

    accel_mps2: float
    """Net acceleration: the drivetrain makes up for drag and rolling."""
    mode: str = "custom"
    """What set the acceleration, in a word: `leader`, `follower`, `fallback`, `safety`, `human`, ..."""
    steer_rad: float | None = None
    """The angle of the front wheels, positive to the left. None leaves steering to the lane keeper."""
    membership: Membership | None = None
    """The car's platoon. With None, its PCM names the car as its own leader."""
    pam: Pam | None = None
    """A PAM to send at this tick."""
    gap_m: float | None = None
    """The gap to report in the PCM."""
    advice_mps: float | None = None
    events: tuple[Event, ...] = ()
    in_fallback: bool = False
    """Whether the car has given up on the messages of the car ahead, whatever set the acceleration."""
    must_clear: bool = False
    """Forbids slowing for a bend or a limit, so that the car clears a stop line. Only plug-ins set it."""
    send_pcm: bool | None = None
    """Whether a PCM goes out at this tick. None keeps to `messages.pcm_hz`."""
    messages: Mapping[str, Any] = _NoItems()
    """Values to send at this tick, by the names of the types in `messages.custom`."""
    is_lining_up: bool = False
    """Whether the car's first platoon is still forming. A change of leader then does not count as a split."""
    belief: Belief | None = None
    asks_mps2: Mapping[str, float] = _NoItems()
    """For the record: what each layer asked for. The first that asked for `accel_mps2` has won."""
    lane: int | None = None
    """The lane to be in, which the PCM tells. None leaves that to the lane changer."""
    may_change: bool | None = None
    """True begins the change now, whatever is there, and False not yet. With None it waits for a gap."""

    @property
    def members(self) -> tuple[int, ...]:
        """The cars of its platoon, front to back. Empty for a car in no platoon."""
        return self.membership.members if self.membership else ()

    @property
    def platoon(self) -> int | None:
        """The id of its platoon, which is that of the leader."""
        return members[0] if self.membership and (members := self.membership.members) else None

    def all_asks_mps2(self) -> dict[str, float]:
        """Return `asks_mps2`, with the layer `strategy` added if no other asked for the acceleration."""
        if self.accel_mps2 in self.asks_mps2.values():
            return dict(self.asks_mps2)
        return {**self.asks_mps2, "strategy": self.accel_mps2}

    def overruled(self, layer: str, accel_mps2: float) -> "Decision":
        """Return this decision with the acceleration of another layer, which also names the mode."""
        asks_mps2 = {layer: accel_mps2, **self.all_asks_mps2()} | {layer: accel_mps2}
        return self._replace(accel_mps2=accel_mps2, mode=layer, asks_mps2=asks_mps2)


class Rejection(NamedTuple):
    """A frame that reached a car, and that it did not use."""

    read_s: float
    place: int
    """Its index in that tick's inbox."""
    reason: str


class Insight(NamedTuple):
    """Why a car drove as it did at one tick, for the record. docs/outputs.md has the meanings."""

    belief: Belief = Belief()
    """The belief without its PCM. `front` is the sender of that PCM, and `age_s` its age."""
    front: int | None = None
    age_s: float | None = None
    radar_gap_m: float | None = None
    signal_m: float | None = None
    winner: str = ""
    asks_mps2: Mapping[str, float] = _NoItems()
    """What the strategy's layers asked for, and then the car's own layers."""
    rejections: tuple[Rejection, ...] = ()


class Control(NamedTuple):
    """A vehicle's answer at one tick. Only `accel_mps2`, `steer_rad` and `to_lane` move the car."""

    accel_mps2: float
    steer_rad: float
    decision: Decision = Decision(0.0, "")
    insight: Insight | None = None
    """The reasons for the decision. None unless the run is recorded."""
    to_lane: int | None = None
    """The lane beside it into which it begins to change now."""

    def for_sending(self) -> "Control":
        """Leave out the decision's messages, which went to the radio, and what `insight` holds."""
        accel_mps2, steer_rad, decision, insight, to_lane = self
        decision = decision._replace(pam=None, messages={}, belief=None, asks_mps2={})
        return Control(accel_mps2, steer_rad, decision, insight, to_lane)


class Strategy(Protocol):
    """How a car drives. A strategy is built from a `Car`, and asked at every tick."""

    def drive(self, ego: Ego) -> Decision: ...


@runtime_checkable
class Counting(Protocol):
    """A part of a vehicle, such as a strategy, whose counts go into summary.json."""

    def counters(self) -> dict[str, int]: ...


class Detector(Protocol):
    """A detector of lies. Each car has its own, built from a `Car`."""

    def sense(self, ego: Ego) -> Mapping[int, str] | None:
        """Return stations to distrust at once, each with a reason. It is called first at every tick."""

    def check(self, ego: Ego, message: Pcm | Spat) -> str | None:
        """Return what is wrong with a message that the car is about to use, in a few words, or None."""
