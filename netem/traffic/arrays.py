"""Array types. The channel handles a tick's links all at once, and counts time in whole microseconds."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Keys = NDArray[np.uint64]
Mask = NDArray[np.bool_]


def microseconds(time_s: float) -> int:
    return round(time_s * 1e6)
