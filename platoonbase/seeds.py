"""Random streams, each derived from the run's seed and its own name, so that none disturbs another."""

import copy
import hashlib
import random
from typing import Self


def derive_seed(seed: int, *name: str | int) -> int:
    """Return a 64-bit seed that depends on nothing but the arguments."""
    label = "/".join(str(part) for part in (seed, *name))
    return int.from_bytes(hashlib.blake2b(label.encode(), digest_size=8).digest(), "big")


class _Stream(random.Random):
    def __deepcopy__(self, memo: dict[int, object]) -> Self:
        return copy.copy(self)  # which takes the state whole, and not number by number


def stream(seed: int, *name: str | int) -> random.Random:
    return _Stream(derive_seed(seed, *name))
