"""What passes between a node and the orchestrator at each tick.

A node does no I/O: `step(observation, inbox)` returns `(control, outbox)`, and frames are bytes.
"""

from collections.abc import Mapping
from typing import NamedTuple

from v2x.messages import Colour, Phase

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
    """What a car knew and what its layers asked for, for the record. docs/explain.md has the meanings."""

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
