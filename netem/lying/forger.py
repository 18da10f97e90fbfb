"""Rewrites the outboxes of the stations that lie."""

from collections import deque
from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import chain, islice
from typing import NamedTuple, TypeVar

from netem.delivery.fault_schedule import NO_FAULT, Schedule
from netem.lying.claims import false_pcm, false_sender, false_spat, is_false_pcm, is_false_spat
from netem.lying.ledger import Ledger
from netem.settings.lies import LONGEST_REPLAY_S, Lie
from netem.settings.setup import ChannelSetup
from platoonbase.seeds import stream
from v2x.codec import Codec, FrameError, RangeError
from v2x.messages import FIRST_GHOST_STATION, MessageType, Pcm, Spat

Outboxes = Sequence[Sequence[bytes]]
_Claim = TypeVar("_Claim", Pcm, Spat)


class _Frame(NamedTuple):
    data: bytes
    lie: int = NO_FAULT
    is_ghost: bool = False


class Forger:
    """Several lies of one station apply in the order in which they began."""

    def __init__(self, setup: ChannelSetup, schedule: Schedule) -> None:
        self._setup, self._schedule = setup, schedule
        # Kept of every station, since a replay may be injected at any time.
        self._said: deque[Outboxes] = deque(maxlen=round(LONGEST_REPLAY_S / setup.step_s) + 1)
        self.ledger = Ledger()

    def forge(self, t_s: float, outboxes: Outboxes) -> tuple[Outboxes, list[int] | None]:
        """Once for each tick. Also gives, frame by frame, the fault that made it false; None without lies."""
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
            claim = false_spat(true, self._earlier(true, sender, lie), lie)
            is_false = is_false_spat(true, claim)
        else:
            draw = stream(setup.seed, "lie", name, round(t_s / setup.step_s))
            claim = false_pcm(true, self._earlier(true, sender, lie), lie, draw, setup.lap_m)
            if lie.ghost:
                ghost = FIRST_GHOST_STATION + number
                claim = claim._replace(station_id=ghost, leader_id=ghost, revision=0, place=0, gap_m=None)
            header, is_false = (
                false_sender(header, true, claim, setup.lap_m),
                is_false_pcm(true, claim, setup.lap_m),
            )
        try:
            data = self._codec.encode(claim, header)
        except RangeError:  # a place beyond the pole
            data = self._codec.encode(claim, self._codec.sender(frame.data))
        self.ledger.add(number, lie.describe(name), claim.station_id, t_s, is_false)
        false = _Frame(data, number if is_false else frame.lie, bool(lie.ghost))
        return [frame, false] if lie.ghost else [false]

    def _earlier(self, true: _Claim, sender: int, lie: Lie) -> _Claim:
        """Its last such message by `replay_s` ago, or else its first since."""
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
        """None for a frame that no lie concerns."""
        header = self._codec.peek(data)
        if header is None or header.type not in (MessageType.PCM, MessageType.SPAT):
            return None
        try:
            message = self._codec.decode(data)
        except FrameError:
            return None
        return message if isinstance(message, Pcm | Spat) else None


def _subject(message: Pcm | Spat) -> int:
    return message.intersection_id if isinstance(message, Spat) else message.station_id
