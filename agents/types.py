"""What passes between a node and the orchestrator at each tick.

A node does no I/O: `step(observation, inbox)` returns `(control, outbox)`, and frames are bytes.
"""

from collections.abc import Mapping
from types import MappingProxyType
from typing import Any, NamedTuple, Protocol, runtime_checkable

from v2x.messages import Colour, Pam, Pcm, Phase

# JOINED agents/types.py:


Event = Mapping[str, str | int | float | bool | list[int] | None]
"""A line for events.jsonl. It has a `type`; the orchestrator adds `t` and `vehicle`."""

SAFETY_MODE = "safety"
"""The mode of a car whose safety layer has overruled its controller."""
LOST_MODE = "lost"
"""The mode of a car whose node the run goes on without."""
DISTRUST, TRUST = "distrust", "trust"
"""The types of the events in which a car stops believing a `station`, and believes it again."""


class RadarEcho(NamedTuple):
    gap_m: float
    closing_mps: float
    """Own speed less that of the car ahead."""


class SignalSight(NamedTuple):
    """A signal in camera range."""

    distance_m: float
    """From the front bumper to the stop line."""
    colour: Colour


class Observation(NamedTuple):
    """A vehicle's own sensors. The pose is that of the car's centre, by odometer and lane camera."""

    t_s: float
    x_m: float
    y_m: float
    heading_rad: float
    speed_mps: float
    accel_mps2: float
    radar: RadarEcho | None
    """For a human driver, what the eyes see, whether or not the fleet has radar."""
    signal: SignalSight | None
    """The next one."""
    further_signals: tuple[SignalSight, ...] = ()
    """Those in range beyond it, nearest first."""
    gnss_m: tuple[float, float] | None = None
    """Where GNSS puts the centre, east and north. None if it agrees with the pose."""
    give_way_m: float | None = None
    """Within which it must stop, for a car that has the right of way or blocks a junction."""


class SignalReading(NamedTuple):
    """What a roadside unit reads from the signal controller it is wired to."""

    t_s: float
    phases: tuple[Phase, ...]
    neighbours: tuple[tuple[Phase, ...], ...] = ()
    """The phases of the signals in `RoadsideSetup.neighbours`, in that order."""


class Rejection(NamedTuple):
    """A frame that reached a car, and that it did not use."""

    read_s: float
    place: int
    """In that tick's inbox."""
    reason: str


class Insight(NamedTuple):
    """What a car knew and what its layers asked for, for the record. docs/failures.md has the meanings."""

    gap_m: float | None = None
    front_speed_mps: float | None = None
    front: int | None = None
    age_s: float | None = None
    radar_gap_m: float | None = None
    signal_m: float | None = None
    winner: str = ""
    asks_mps2: Mapping[str, float] = {}  # a reader copies a default, which a read-only view would not allow
    rejections: tuple[Rejection, ...] = ()


class Control(NamedTuple):
    """A vehicle's command, and what it believes. Beliefs are recorded, and never move or score a car."""

    accel_mps2: float
    """Net acceleration: the drivetrain makes up for drag and rolling."""
    steer_rad: float
    """Of the front wheels, positive to the left."""
    mode: str = ""
    """What set the acceleration, in a word: `leader`, `follower`, `fallback`, `safety`, `human`, ..."""
    platoon: int | None = None
    """Its leader's id; None for a car in no platoon."""
    members: tuple[int, ...] = ()
    """Its platoon's cars, front to back."""
    advice_mps: float | None = None
    events: tuple[Event, ...] = ()
    in_fallback: bool = False
    """Whether it has given up on the car ahead's messages, whatever set the acceleration."""
    is_lining_up: bool = False
    """Its first platoon is still being found, so a change of leader is no split."""
    insight: Insight | None = None
    """Only in a run that is recorded."""


# JOINED agents/types.py: What a strategy is given at each tick, and what it answers.


class Ego(NamedTuple):
    """The car's own sensors, placed on its route."""

    t_s: float
    s_m: float
    """The front bumper, never wrapped."""
    offset_m: float
    """Of the car's centre, positive left of the lane's centre."""
    heading_error_rad: float
    speed_mps: float
    accel_mps2: float
    radar: RadarEcho | None
    signal: SignalSight | None
    further_signals: tuple[SignalSight, ...] = ()

    @property
    def signals(self) -> tuple[SignalSight, ...]:
        """All that the camera sees, nearest first."""
        return () if self.signal is None else (self.signal, *self.further_signals)


class Membership(NamedTuple):
    members: tuple[int, ...]
    """Front to back, the leader first."""
    revision: int


class Belief(NamedTuple):
    """The car ahead as a strategy has it, for the record."""

    gap_m: float | None = None
    speed_mps: float | None = None
    pcm: Pcm | None = None
    """The one that it goes by."""


class Decision(NamedTuple):
    accel_mps2: float
    mode: str = "custom"
    """A word for trajectories.csv."""
    steer_rad: float | None = None
    """None leaves steering to the lane keeper."""
    membership: Membership | None = None
    """None for a car in no platoon. Its PCM then names it as its own leader."""
    pam: Pam | None = None
    """To be sent at this tick."""
    gap_m: float | None = None
    advice_mps: float | None = None
    events: tuple[Event, ...] = ()
    in_fallback: bool = False
    must_clear: bool = False
    """The strategy forbids the car to slow for a bend, so as to clear a stop line. None of ours does."""
    send_pcm: bool | None = None
    """Whether a PCM goes out at this tick. None keeps to `messages.pcm_hz`."""
    messages: Mapping[str, Any] = MappingProxyType({})
    """Values to send at this tick, by the names of the types in `messages.custom`."""
    is_lining_up: bool = False
    """Its first platoon is still being found, so a change of leader is no split."""
    belief: Belief | None = None
    asks_mps2: Mapping[str, float] = MappingProxyType({})
    """For the record: what each layer asked for. The first that asked for `accel_mps2` has won."""

    def all_asks_mps2(self) -> dict[str, float]:
        """An acceleration that no layer asked for is the strategy's own."""
        asks_mps2 = dict(self.asks_mps2)
        return (
            asks_mps2 if self.accel_mps2 in asks_mps2.values() else asks_mps2 | {"strategy": self.accel_mps2}
        )


class Strategy(Protocol):
    """A strategy. It is built from a `Car`, and asked at every tick."""

    def drive(self, ego: Ego) -> Decision: ...


@runtime_checkable
class Counting(Protocol):
    """A part of a vehicle, a strategy for one, whose counts go into summary.json."""

    def counters(self) -> dict[str, int]: ...
