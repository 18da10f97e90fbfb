"""Random streams, each derived from the run's seed and its own name, so that none disturbs another."""

import hashlib
import random


def derive_seed(seed: int, *name: str | int) -> int:
    """Return a 64-bit seed that depends on nothing but the arguments."""
    label = "/".join(str(part) for part in (seed, *name))
    return int.from_bytes(hashlib.blake2b(label.encode(), digest_size=8).digest(), "big")


def stream(seed: int, *name: str | int) -> random.Random:
    return random.Random(derive_seed(seed, *name))
