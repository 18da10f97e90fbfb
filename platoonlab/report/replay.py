"""What the replay in a run's report draws from."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from orchestrator.record.reading import RunRecord, Trajectories
from platoonlab.report import time_axes
from platoonlab.report.replay_traffic import traffic_data
from platoonlab.report.time_space import NO_PLATOON_COLOUR, platoon_colours

_STEPS_PER_UNIT = {
    "s": 100,
    "x": 10,
    "y": 10,
    "heading": 50,
    "speed": 100,
    "accel": 10,
    "gap": 100,
    "platoon": 1,
}
_EMPTY = -1


def replay_data(record: RunRecord, cars: Trajectories) -> dict[str, Any]:
    modes, mode_numbers = np.unique(cars["mode"], return_inverse=True)
    usual_m = record.settings["car"]["length_m"]
    tracks = {
        column: _packed(np.nan_to_num(cars[column], nan=_EMPTY), steps)
        for column, steps in _STEPS_PER_UNIT.items()
    }
    return {
        "times": cars.t_s.tolist(),
        "tracks": {**tracks, "mode": _packed(mode_numbers.reshape(cars["mode"].shape), 1)},
        "traffic": traffic_data(record),
        "modes": modes.tolist(),
        "layout": record.layout(),
        "carLengths": [
            car.get("differs", {}).get("car.length_m", usual_m) for car in record.summary["vehicles"]
        ],
        "phases": [
            (phase.signal, phase.colour, phase.from_s) for phase in record.signal_phases(cars.t_s[-1])
        ],
        "platoonColours": {**platoon_colours(cars), _EMPTY: NO_PLATOON_COLOUR},
        "chartSpan": [time_axes.LEFT, time_axes.RIGHT],
    }


def _packed(values: NDArray[Any], steps_per_unit: int) -> dict[str, Any]:
    """For each car, the changes from tick to tick in whole steps: a third of the digits."""
    steps = np.round(values * steps_per_unit).astype(np.int64)
    return {"stepsPerUnit": steps_per_unit, "changes": np.diff(steps, axis=0, prepend=0).T.tolist()}
