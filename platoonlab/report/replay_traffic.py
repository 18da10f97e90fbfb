"""The other cars in a run's replay."""

from collections import defaultdict
from itertools import pairwise
from typing import Any

from orchestrator.record.reading import RunRecord

_MOST_SAMPLES = 60_000
_STEPS_PER_UNIT = {"t": 100, "x": 10, "y": 10, "heading": 50, "s": 10}
_OUT_OF_LANE_M = -100_000.0


def traffic_data(record: RunRecord) -> dict[str, Any]:
    """For each car, the changes from sample to sample in whole steps. A long run keeps fewer times."""
    stride = sum(1 for _ in record.traffic()) // _MOST_SAMPLES + 1
    samples: dict[str, list[dict[str, str]]] = defaultdict(list)
    times: dict[str, int] = {}
    for row in record.traffic():
        if times.setdefault(row["t"], len(times)) % stride == 0:
            samples[row["car"]].append(row)
    kept_s = [float(t) for t in times][::stride]
    return {
        "stepsPerUnit": _STEPS_PER_UNIT,
        "outOfLane": _OUT_OF_LANE_M,
        "interval": min((after - before for before, after in pairwise(kept_s)), default=1.0),
        "cars": [_track(rows) for rows in samples.values()],
    }


def _track(rows: list[dict[str, str]]) -> dict[str, Any]:
    track: dict[str, Any] = {"length": float(rows[0]["length"]), "width": float(rows[0]["width"])}
    for column, steps_per_unit in _STEPS_PER_UNIT.items():
        steps = [round(float(row[column] or _OUT_OF_LANE_M) * steps_per_unit) for row in rows]
        track[column] = [after - before for before, after in pairwise([0, *steps])]
    return track
