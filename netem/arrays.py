"""The channel's array types. It handles all links of a tick at once, and counts time in microseconds."""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.int64]
Keys: TypeAlias = NDArray[np.uint64]
Mask: TypeAlias = NDArray[np.bool_]


def microseconds(time_s: float) -> int:
    return round(time_s * 1e6)
