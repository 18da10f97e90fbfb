"""Each car's speed over its own trip, once a second, as drive cycles are given."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

_STEP_S = 1.0


class Trace(NamedTuple):
    t_s: Floats
    speed_mps: Floats
    finished: bool = True
    """Whether it reaches the end of the car's trip."""


def trip_traces(summary: Mapping[str, Any], ticks_s: Floats, speeds_mps: Floats) -> list[Trace]:
    """`speeds_mps` has a row a tick and a column a vehicle."""
    if not len(ticks_s):
        return [Trace(np.zeros(1), np.zeros(1), finished=False) for _ in summary["vehicles"]]
    traces = []
    for vehicle, speed_mps in zip(summary["vehicles"], speeds_mps.T, strict=True):
        finished = vehicle["trip_s"] is not None and bool(vehicle["trip_s"] <= ticks_s[-1])
        end_s = vehicle["trip_s"] if finished else ticks_s[-1]
        # The last step is stretched or shortened to meet the finish, and is never a sliver.
        t_s = np.unique([0.0, *np.arange(0, end_s - _STEP_S / 2, _STEP_S), end_s])
        traces.append(Trace(t_s, np.interp(t_s, ticks_s, speed_mps).clip(min=0), finished))
    return traces
