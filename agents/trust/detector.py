"""What a detector of lies is asked."""

from collections.abc import Mapping
from typing import Protocol

from agents.driver import Ego
from v2x.messages import Pcm, Spat

STRIKES = 3
"""A sender is distrusted after this many failed messages. Fewer may have been damaged on the way."""


class Detector(Protocol):
    """Each car has its own, built from a `Car`."""

    def sense(self, ego: Ego) -> Mapping[int, str] | None:
        """First at every tick. It may name stations to distrust at once, each with a reason."""

    def check(self, ego: Ego, message: Pcm | Spat) -> str | None:
        """What is wrong with a message that the car is about to use, in a few words; or None."""
