"""Semi-persistent scheduling: a station keeps its resource for some frames (3GPP TS 36.321, 5.14.1.1)."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from netem.models.cv2x.air import Air
from netem.models.cv2x.sensing import LONGEST_WAIT_MS, Need, Resource

_SHORT_PERIODS_MS = (20, 50, 100)
_LONGEST_PERIOD_MS = 1000
_LAPSE_MS = 1000
"""A reservation that was not used for longer is given up."""
_FEWEST_FRAMES, _MOST_FRAMES = 5, 15
"""For a period of 100 ms or more. A shorter one has as many more as fill the same time."""
_ONCE_MS = 10**9
"""The period of a resource that is used once."""

Flow = tuple[int, int]
"""A station's lasting name, and a kind of frame."""


class Request(NamedTuple):
    flow: Flow
    need: Need
    key_bits: int
    count_draw: float
    keep_draw: float
    selection_draws: tuple[float, float]


@dataclass
class _Reservation:
    last_subframe: int
    subchannel: int
    width: int
    frames_left: int


def period_ms(interval_s: float) -> int:
    """Of the periods that can be announced, the one that suits frames at this interval."""
    interval_ms = round(interval_s * 1000)
    if interval_ms % 100 == 0 and 0 < interval_ms <= _LONGEST_PERIOD_MS:
        return interval_ms
    return max((each for each in _SHORT_PERIODS_MS if each <= interval_ms), default=_SHORT_PERIODS_MS[0])


class Reservations:
    def __init__(
        self,
        air: Air,
        select: Callable[[Need, tuple[float, float]], Resource | None],
        keep_probability: float,
    ) -> None:
        self._air, self._select, self._keep_probability = air, select, keep_probability
        self._held: dict[Flow, _Reservation] = {}

    def forget_lapsed(self, now_ms: int) -> None:
        self._held = {flow: held for flow, held in self._held.items() if not _has_lapsed(held, now_ms)}

    def book(self, request: Request) -> int | None:
        """The subframe in which the frame will go, if there is one. Requests must come in order of time."""
        need, held = request.need, self._held.get(request.flow)
        if held is None or _has_lapsed(held, need.now_ms):
            if (found := self._select(need, request.selection_draws)) is None:
                return None
            held = self._held[request.flow] = _Reservation(*found, need.width, _frame_count(request))
        else:
            subframe = need.now_ms + 1 + (held.last_subframe - need.now_ms - 1) % need.period_ms
            is_late, is_taken = (
                subframe - need.now_ms > LONGEST_WAIT_MS,
                self._air.is_sending(need.station, subframe),
            )
            if is_late or is_taken or need.width > held.width:
                return self._book_once(request)
            held.last_subframe = subframe
        held.frames_left -= 1
        if not held.frames_left and request.keep_draw < self._keep_probability:
            held.frames_left = _frame_count(request)
        if not held.frames_left:
            del self._held[request.flow]
        resource = Resource(held.last_subframe, held.subchannel)
        return self._send(request, resource, need.period_ms if held.frames_left else 0)

    def _book_once(self, request: Request) -> int | None:
        found = self._select(request.need._replace(period_ms=_ONCE_MS), request.selection_draws)
        return None if found is None else self._send(request, found, 0)

    def _send(self, request: Request, resource: Resource, again_in_ms: int) -> int:
        subchannels = range(resource.subchannel, resource.subchannel + request.need.width)
        self._air.book(request.need.station, resource.subframe, subchannels, again_in_ms, request.key_bits)
        return resource.subframe


def _has_lapsed(held: _Reservation, now_ms: int) -> bool:
    return now_ms - held.last_subframe > _LAPSE_MS


def _frame_count(request: Request) -> int:
    scale = max(100 // request.need.period_ms, 1)
    return _FEWEST_FRAMES * scale + int(request.count_draw * ((_MOST_FRAMES - _FEWEST_FRAMES) * scale + 1))
