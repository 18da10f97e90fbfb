"""Makes stations lie, by rewriting their frames, and keeps the log of when each lie was told."""

import math
from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass, field
from functools import cached_property
from itertools import chain, islice
from random import Random
from typing import Any, NamedTuple, TypeVar

from netem.fault_schedule import NO_FAULT, FaultSchedule
from netem.faults import LONGEST_REPLAY_S, Lie
from netem.interface import ChannelSetup
from platoonbase.bounds import clamp
from platoonbase.seeds import stream
from v2x.codec import (
    MAX_ACCEL_MPS2,
    MAX_PHASE_AHEAD_S,
    MAX_ROUTE_OFFSET_M,
    MAX_SPEED_MPS,
    Codec,
    FrameError,
    RangeError,
)
from v2x.messages import FIRST_GHOST_STATION, PCM, SPAT, Pcm, Phase, Sender, Spat

# A message counts as false from these differences on. VeReMi NextGen has the same rule for speed.
_FALSE_MPS2, _FALSE_MPS, _FALSE_M, _FALSE_S = 0.5, 1.0, 1.0, 0.2
_SAME_SPELL_S = 1.0


Outboxes = Sequence[Sequence[bytes]]


_Claim = TypeVar("_Claim", Pcm, Spat)


class _Frame(NamedTuple):
    data: bytes
    lie: int = NO_FAULT
    is_ghost: bool = False


@dataclass
class ToldLie:
    """One entry of `lies` in the run's summary."""

    fault: int
    lie: str
    station: int
    """Whom the frames name as their sender: the liar, or its ghost."""
    from_s: float
    until_s: float
    """The first and the last frame that it was applied to, however little it changed."""
    false_frames: int = 0
    false_s: list[list[float]] = field(default_factory=list)
    """The first and the last false frame of each spell."""


class LieLog:
    def __init__(self) -> None:
        self._told: dict[int, ToldLie] = {}

    def add(self, fault: int, words: str, station: int, t_s: float, is_false: bool) -> None:
        told = self._told.setdefault(fault, ToldLie(fault, words, station, t_s, t_s))
        told.until_s = t_s
        if not is_false:
            return
        told.false_frames += 1
        if told.false_s and round(t_s - told.false_s[-1][1], 6) <= _SAME_SPELL_S:
            told.false_s[-1][1] = t_s
        else:
            told.false_s.append([t_s, t_s])

    def summary(self) -> list[dict[str, Any]]:
        return [asdict(self._told[fault]) for fault in sorted(self._told)]


class LieInjector:
    """Applies the lies in force to the outboxes. Several lies of one station apply oldest first."""

    def __init__(self, setup: ChannelSetup, schedule: FaultSchedule) -> None:
        self._setup, self._schedule = setup, schedule
        # Kept of every station, since a replay may be injected at any time.
        self._said: deque[Outboxes] = deque(maxlen=round(LONGEST_REPLAY_S / setup.step_s) + 1)
        self.log = LieLog()

    def forge(self, t_s: float, outboxes: Outboxes) -> tuple[Outboxes, list[int] | None]:
        """Return the outboxes as the liars send them. Call it once for each tick.

        Also returns, for each frame, the fault that made it false. That list is None while nobody lies.
        """
        self._said.appendleft(outboxes)
        if not self._schedule.lies:
            return outboxes, None
        forged = [[_Frame(data) for data in outbox] for outbox in outboxes]
        for number, sender, lie in self._schedule.lies:
            if not self._schedule.dead[sender]:
                told = (self._told(t_s, number, sender, lie, frame) for frame in forged[sender])
                forged[sender] = list(chain.from_iterable(told))
        return [[frame.data for frame in outbox] for outbox in forged], [
            frame.lie for outbox in forged for frame in outbox
        ]

    @cached_property
    def _codec(self) -> Codec:
        return Codec(self._setup.reference)

    def _told(self, t_s: float, number: int, sender: int, lie: Lie, frame: _Frame) -> list[_Frame]:
        true = None if frame.is_ghost else self._read(frame.data)
        if true is None:
            return [frame]
        setup, header = self._setup, self._codec.sender(frame.data)
        name = setup.stations[sender].name
        claim: Pcm | Spat
        if isinstance(true, Spat):
            claim = _false_spat(true, self._earlier(true, sender, lie), lie)
            is_false = _is_false_spat(true, claim)
        else:
            draw = stream(setup.seed, "lie", name, round(t_s / setup.step_s))
            claim = _false_pcm(true, self._earlier(true, sender, lie), lie, draw, setup.lap_m)
            if lie.ghost:
                ghost = FIRST_GHOST_STATION + number
                claim = claim._replace(station_id=ghost, leader_id=ghost, revision=0, place=0, gap_m=None)
            header, is_false = (
                _false_sender(header, true, claim, setup.lap_m),
                _is_false_pcm(true, claim, setup.lap_m),
            )
        try:
            data = self._codec.encode(claim, header)
        except RangeError:  # a place beyond the pole
            data = self._codec.encode(claim, self._codec.sender(frame.data))
        self.log.add(number, lie.describe(name), claim.station_id, t_s, is_false)
        false = _Frame(data, number if is_false else frame.lie, bool(lie.ghost))
        return [frame, false] if lie.ghost else [false]

    def _earlier(self, true: _Claim, sender: int, lie: Lie) -> _Claim:
        """Return the message to replay: the last such one by `replay_s` ago, or else the first since."""
        if lie.replay_s is None:
            return true
        ticks = round(lie.replay_s / self._setup.step_s)
        said = chain(islice(self._said, ticks, None), reversed(list(islice(self._said, ticks))))
        return next((each for outboxes in said for each in self._like(true, outboxes[sender])), true)

    def _like(self, true: _Claim, outbox: Sequence[bytes]) -> Iterator[_Claim]:
        for message in map(self._read, outbox):
            if isinstance(message, type(true)) and _subject(message) == _subject(true):
                yield message

    def _read(self, data: bytes) -> Pcm | Spat | None:
        """Decode a PCM or a SPaT. Return None for any other frame, which no lie concerns."""
        label = self._codec.label(data)
        if label is None or label[0] not in (PCM, SPAT):
            return None
        try:
            message = self._codec.decode(data)
        except FrameError:
            return None
        return message if isinstance(message, Pcm | Spat) else None


def _false_pcm(true: Pcm, earlier: Pcm, lie: Lie, draw: Random, lap_m: float | None) -> Pcm:
    """Apply a lie to a PCM. `earlier` is the one to replay, or else the true one."""

    def added(offset: float | None, spread: float | None) -> float:
        return (offset or 0.0) + (spread or 0.0) * draw.uniform(-1, 1)

    def accel_mps2(true_mps2: float) -> float:
        claim_mps2 = true_mps2 if lie.accel_mps2 is None else lie.accel_mps2
        factor = 1.0 if lie.accel_factor is None else lie.accel_factor
        return clamp(claim_mps2 * factor + more_mps2, -MAX_ACCEL_MPS2, MAX_ACCEL_MPS2)

    more_mps2 = added(lie.accel_offset_mps2, lie.accel_random_mps2)
    speed_mps = earlier.speed_mps if lie.speed_kmh is None else lie.speed_kmh / 3.6
    speed_mps += added(lie.speed_offset_kmh, lie.speed_random_kmh) / 3.6
    place_m = earlier.route_offset_m if lie.position_m is None else lie.position_m
    place_m += added(lie.position_offset_m, lie.position_random_m)
    return earlier._replace(
        generated_s=true.generated_s,
        route_offset_m=place_m % lap_m if lap_m else clamp(place_m, -MAX_ROUTE_OFFSET_M, MAX_ROUTE_OFFSET_M),
        speed_mps=clamp(speed_mps, 0.0, MAX_SPEED_MPS),
        accel_mps2=accel_mps2(earlier.accel_mps2),
        intended_accel_mps2=accel_mps2(earlier.intended_accel_mps2),
    )


def _false_spat(true: Spat, earlier: Spat, lie: Lie) -> Spat:
    """Apply a lie to a SPaT. A replay announces the old phases, with as long to go as they had then."""
    now_s = true.generated_s
    later_s = now_s - earlier.generated_s + (lie.timing_offset_s or 0.0)
    groups = {group: _delayed_phases(phases, later_s, now_s) for group, phases in earlier.groups.items()}
    return true._replace(groups=groups)


def _false_sender(sender: Sender, true: Pcm, claim: Pcm, lap_m: float | None) -> Sender:
    """Make the frame's header tell the same lie. The channel has no map, so the place moves straight on."""
    ahead_m = _ahead_m(true, claim, lap_m)
    x_m = sender.x_m + ahead_m * math.cos(sender.heading_rad)
    y_m = sender.y_m + ahead_m * math.sin(sender.heading_rad)
    return sender._replace(x_m=x_m, y_m=y_m, speed_mps=claim.speed_mps)


def _is_false_pcm(true: Pcm, claim: Pcm, lap_m: float | None) -> bool:
    return (
        claim.station_id != true.station_id
        or abs(claim.accel_mps2 - true.accel_mps2) > _FALSE_MPS2
        or abs(claim.intended_accel_mps2 - true.intended_accel_mps2) > _FALSE_MPS2
        or abs(claim.speed_mps - true.speed_mps) > _FALSE_MPS
        or abs(_ahead_m(true, claim, lap_m)) > _FALSE_M
    )


def _is_false_spat(true: Spat, claim: Spat) -> bool:
    return any(
        told.colour is not phase.colour
        or any(
            abs((one or 0.0) - (other or 0.0)) > _FALSE_S
            for one, other in zip(told[1:], phase[1:], strict=True)
        )
        for group, phases in true.groups.items()
        for told, phase in zip(claim.groups.get(group, ()), phases, strict=False)
    )


def _delayed_phases(phases: tuple[Phase, ...], later_s: float, now_s: float) -> tuple[Phase, ...]:
    """Move the ends of the phases. Leave out those that would be over by now, except the last."""

    def moved_s(end_s: float | None) -> float | None:
        return None if end_s is None else clamp(end_s + later_s, now_s, now_s + MAX_PHASE_AHEAD_S)

    moved = [Phase(phase.colour, *map(moved_s, phase[1:])) for phase in phases]
    while len(moved) > 1 and moved[0].max_end_s == now_s and later_s < 0:
        del moved[0]
    return tuple(moved)


def _ahead_m(true: Pcm, claim: Pcm, lap_m: float | None) -> float:
    ahead_m = claim.route_offset_m - true.route_offset_m
    return math.remainder(ahead_m, lap_m) if lap_m else ahead_m


def _subject(message: Pcm | Spat) -> int:
    return message.intersection_id if isinstance(message, Spat) else message.station_id
