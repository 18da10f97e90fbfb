"""What a frame takes of a subframe, and how likely it is to be decoded."""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from netem.traffic.arrays import Floats

SUBFRAME_US = 1000
_BLOCKS = 50
"""Resource blocks in 10 MHz."""
_CONTROL_BLOCKS = 2


class _Code(NamedTuple):
    bytes_a_block: float
    bits_a_symbol: float
    sinr_db: tuple[float, ...]
    error: tuple[float, ...]


# QPSK at rates 0.5 and 0.7. The errors are those of 3GPP R1-160284 for 190 bytes, which Gonzalez-Martín
# et al. (IEEE TVT 2019) put into 12 and 10 blocks.
_STURDY = _Code(190 / 12, 1.0, (-2, 0, 2, 4, 6, 8, 10, 12), (1, 0.9, 0.7, 0.3, 0.09, 0.02, 0.002, 0.001))
_DENSE = _Code(
    190 / 10, 1.4, (0, 2, 4, 6, 8, 10, 12, 14, 16), (1, 0.9, 0.7, 0.4, 0.13, 0.045, 0.017, 0.007, 0.001)
)


class Coding(NamedTuple):
    width: int
    """Adjacent subchannels."""
    band_share: float
    """Of the 10 MHz, and so of their noise."""
    code: _Code
    penalty_db: float

    def error(self, sinr_db: Floats) -> Floats:
        return np.interp(sinr_db - self.penalty_db, self.code.sinr_db, self.code.error)


@cache
def coding(size_bytes: int, subchannels: int) -> Coding:
    """The fewest subchannels that hold the frame, and the sturdiest code that fits into those."""
    for width in range(1, subchannels + 1):
        room = width * (_BLOCKS // subchannels) - _CONTROL_BLOCKS
        for code in (_STURDY, _DENSE):
            if (blocks := max(math.ceil(size_bytes / code.bytes_a_block - 1e-9), 1)) <= room:
                return Coding(width, blocks / _BLOCKS, code, 0.0)
    # A longer frame packs more bits into a symbol, and needs as much more power as Shannon's limit does.
    bits = min(_DENSE.bits_a_symbol * blocks / room, 100)
    penalty_db = 10 * math.log10((2**bits - 1) / (2**_DENSE.bits_a_symbol - 1))
    return Coding(subchannels, room / _BLOCKS, _DENSE, penalty_db)
