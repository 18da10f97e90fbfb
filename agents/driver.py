"""What a strategy is given at each tick, and what it answers."""

from collections.abc import Mapping
from types import MappingProxyType
from typing import Any, NamedTuple, Protocol, runtime_checkable

from agents.interface import Event, RadarEcho, SignalSight
from v2x.messages import Pam, Pcm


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
