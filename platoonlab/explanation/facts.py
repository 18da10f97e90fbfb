"""The fields of an account. docs/failures.md describes each."""

from dataclasses import dataclass, field

HARMS = ("collision", "red_violation")
"""The harmful incidents. At their own tick the harm is done, so the tick before tells why."""


@dataclass(frozen=True)
class Cause:
    """A count of frames that a car did not get to use, or that were false, for one cause."""

    cause: str
    """A cause of a drop, `in_flight`, or the car's reason to reject them."""
    frames: int
    fault: int | None
    """Its place in the scenario's `faults`."""


@dataclass(frozen=True)
class Heard:
    """A frame that a car read."""

    sent_s: float
    read_s: float
    corrupted: bool
    fault: int | None
    """The fault that delayed or corrupted it."""


@dataclass(frozen=True)
class Silence:
    """A time in which a car read nothing new from a sender."""

    from_s: float
    until_s: float
    """The ticks at which the car read news, before and after."""
    missed: list[Cause]


@dataclass(frozen=True)
class Hearing:
    """What a car had of one sender's messages of one type."""

    type: str
    sender: str
    role: str
    """`ahead`, `leader`, `member` or `signal`."""
    last: Heard | None
    age_s: float | None
    missed: list[Cause]
    """Why the frames sent since the last one were not heard, the most frequent cause first."""
    silence: Silence | None
    """The longest silence in the seconds before, if it cost several frames and outlasted the present one."""
    false: list[Cause] = field(default_factory=list)
    """The false frames that came in those seconds: `delivered`, or why the car rejected them."""


@dataclass(frozen=True)
class Step:
    """One tick of one car. None stands for nothing ahead, or for what the strategy did not tell."""

    t_s: float
    speed_mps: float
    gap_m: float | None
    front_speed_mps: float | None
    believed_gap_m: float | None
    believed_front_speed_mps: float | None
    believed_front: int | None
    age_s: float | None
    """The age of the PCM that the car drove by."""
    heard_age_s: float | None
    """The age of the newest message that it had from the first sender in `hearing`."""
    radar_gap_m: float | None
    to_line_m: float | None
    colour: str | None
    """With `to_line_m`, the truth about the signal that the account concerns."""
    sees_signal: bool
    asks_mps2: dict[str, float]
    winner: str
    command_mps2: float


@dataclass(frozen=True)
class Spell:
    """A time in which one layer drove a car, with its lowest and highest command."""

    vehicle: int
    winner: str
    from_s: float
    until_s: float
    least_mps2: float
    most_mps2: float


@dataclass(frozen=True)
class LaneChange:
    t_s: float
    from_lane: int
    lane: int


@dataclass(frozen=True)
class Facts:
    kind: str
    """`collision`, `red_violation`, `fallback`, `changes_alone`, or `moment` for a time asked for."""
    t_s: float
    vehicle: int
    ahead: int | None
    signal: int | None
    impact_mps: float | None
    has_radio: bool
    hearing: list[Hearing]
    faults: dict[int, str]
    """The faults that `hearing` names, in words."""
    spells: list[Spell]
    """Which layer drove this car in the seconds before, and for a collision also the car that it hit."""
    steps: list[Step]
    """Some ticks that led up to it. The last is its own."""
    lane_change: LaneChange | None = None
    """The last one that the car began in the seconds before."""
    reason: str | None = None
    """Why it changed lanes alone: `silence` or `traffic`."""
