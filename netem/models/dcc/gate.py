"""A station's gate: it lets one frame through, and stays shut for as long as its control says."""

from collections.abc import Hashable, Iterable
from typing import NamedTuple

from netem.models.dcc.controls import Control

_LIFETIME_US = 1_000_000
"""As our frames' GeoNetworking header says."""
_LONG_AGO_US = -(2**62)


class Offer(NamedTuple):
    ready_us: int
    subject: Hashable
    """A newer frame on the same subject makes this one worthless."""
    airtime_us: int
    key: int


class Gate:
    """A newer frame takes the place in the queue of the one that it replaces, so no subject starves."""

    def __init__(self, control: Control) -> None:
        self._control = control
        self.queue: dict[Hashable, Offer] = {}
        self._opens_us, self._last_airtime_us = _LONG_AGO_US, 0

    def run(self, offers: Iterable[Offer], end_us: int) -> list[tuple[int, int]]:
        """The moment and the key of each frame that passes before `end_us`. Offers come in order of time."""
        passed: list[tuple[int, int]] = []
        for offer in offers:
            self._pass_until(offer.ready_us, passed)
            self._opens_us = max(self._opens_us, offer.ready_us)
            self.queue[offer.subject] = offer
        self._pass_until(end_us, passed)
        return passed

    def measure(self, busy_ratio: float, now_us: int) -> None:
        """What is left of a wait is stretched with the interval, or all gates would fall into step."""
        before_us = self._control.interval_us(self._last_airtime_us)
        self._control.measure(busy_ratio)
        if (left_us := self._opens_us - now_us) > 0:
            self._opens_us = now_us + left_us * self._control.interval_us(self._last_airtime_us) // before_us

    def _pass_until(self, end_us: int, passed: list[tuple[int, int]]) -> None:
        while self.queue and self._opens_us < end_us:
            offer = self.queue.pop(next(iter(self.queue)))
            if self._opens_us - offer.ready_us <= _LIFETIME_US:
                passed.append((self._opens_us, offer.key))
                self._opens_us += self._control.interval_us(offer.airtime_us)
                self._last_airtime_us = offer.airtime_us
