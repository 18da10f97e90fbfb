"""Random numbers as a hash (SplitMix64) of the seed, the link, the frame and the purpose.

No stream is used up, so a draw does not depend on which other stations, frames or faults exist.
"""

from collections.abc import Iterable

import numpy as np

from netem.arrays import Floats, Ints, Keys
from platoonbase.seeds import derive_seed

# NumPy combines an array with another array faster than with a scalar.
_GOLDEN, _FIRST, _SECOND, _30, _27, _31, _11 = (
    np.array(value, np.uint64)
    for value in (0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9, 0x94D049BB133111EB, 30, 27, 31, 11)
)


def nth_key(stream_keys: Keys, counters: Ints) -> Keys:
    """Return the key at a counter's place in each stream."""
    return stream_keys + counters.view(np.uint64) * _GOLDEN


class Draws:
    """Turns keys into random numbers. A link's key for a frame is the frame's key plus the receiver's."""

    def __init__(self, seed: int) -> None:
        self._seed = seed
        self._purposes: dict[str, Keys] = {}

    def keys(self, role: str, station_ids: Iterable[int]) -> Keys:
        """Return a key for each station in a role, such as sender or receiver."""
        return np.array([derive_seed(self._seed, "channel", role, each) for each in station_ids], np.uint64)

    def uniform(self, keys: Keys, purpose: str) -> Floats:
        """Draw from [0, 1), so that `uniform < p` is never true for p = 0 and always for p = 1."""
        if purpose not in self._purposes:
            self._purposes[purpose] = np.array(derive_seed(self._seed, "channel", purpose), np.uint64)
        bits = keys + self._purposes[purpose]
        bits ^= bits >> _30
        bits *= _FIRST
        bits ^= bits >> _27
        bits *= _SECOND
        bits ^= bits >> _31
        return (bits >> _11).astype(np.float64) * 2.0**-53

    def normal(self, keys: Keys, purpose: str) -> Floats:
        radius: Floats = np.sqrt(-2 * np.log1p(-self.uniform(keys, f"{purpose} radius")))
        return radius * np.cos(2 * np.pi * self.uniform(keys, f"{purpose} angle"))
