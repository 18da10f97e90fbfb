"""What an account is made of. docs/failures.md gives each field."""

from dataclasses import dataclass, field

HARMS = ("collision", "red_violation")
"""At their own tick the harm is done, so it is the tick before that tells why."""


@dataclass(frozen=True)
class Cause:
    """Of some frames that a car did not get to use, or that were false."""

    cause: str
    """A cause of a drop, `in_flight`, or the car's reason to reject them."""
    frames: int
    fault: int | None
    """Its place in the scenario's `faults`."""


@dataclass(frozen=True)
class Heard:
    sent_s: float
    read_s: float
    corrupted: bool
    fault: int | None
    """That delayed or corrupted it."""


@dataclass(frozen=True)
class Silence:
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
    """`ahead`, `leader` or `signal`."""
    last: Heard | None
    age_s: float | None
    missed: list[Cause]
    """Of those sent since the last one heard, the most frequent first."""
    silence: Silence | None
    """The longest of the seconds before, if it cost several frames and it outlasted the present one."""
    false: list[Cause] = field(default_factory=list)
    """The false ones that came in those seconds: `delivered`, or why the car rejected them."""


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
    """Of the PCM that it went by."""
    heard_age_s: float | None
    """Of the newest message that it had from the first sender in `hearing`."""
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
    """A time in which one layer drove a car."""

    vehicle: int
    winner: str
    from_s: float
    until_s: float
    least_mps2: float
    most_mps2: float


@dataclass(frozen=True)
class Facts:
    kind: str
    """`collision`, `red_violation`, `fallback`, or `moment` for a time that was asked for."""
    t_s: float
    vehicle: int
    ahead: int | None
    signal: int | None
    impact_mps: float | None
    has_radio: bool
    hearing: list[Hearing]
    faults: dict[int, str]
    """In words: those that `hearing` names."""
    spells: list[Spell]
    """Of this car in the seconds before, and for a collision then those of the car that it hit."""
    steps: list[Step]
    """Some ticks that led up to it. The last is its own."""
