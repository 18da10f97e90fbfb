"""Packs the data that the replay in a run's report draws from."""

import heapq
import math
import string
from collections import defaultdict
from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from orchestrator.record.folder import OUTSIDE
from orchestrator.record.knowledge import Knowledge
from orchestrator.record.reading import RunRecord, Trajectories
from platoonlab.explanation.evidence import SignalPlaces
from platoonlab.report.drawing import LEFT, RIGHT
from platoonlab.report.run_charts import NO_PLATOON_COLOUR, platoon_colours

_WINDOW_S = 1.0
_SHARE_STEPS = 10
_NO_LINK = -1
_LETTERS = string.ascii_letters
_MOST_SAMPLES = 60_000
_TRAFFIC_STEPS_PER_UNIT = {"t": 100, "x": 10, "y": 10, "heading": 50, "s": 10}
_OUT_OF_LANE_M = -100_000.0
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
    """Pack the cars, the signals and the map."""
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
        "chartSpan": [LEFT, RIGHT],
    }


def traffic_data(record: RunRecord) -> dict[str, Any]:
    """Pack the changes of strangers and outside stations, in whole steps. A long run keeps fewer times."""

    def rows() -> Iterator[dict[str, str]]:
        outside = (row | {"label": row["car"]} for row in record.traffic(OUTSIDE))
        return heapq.merge(record.traffic(), outside, key=lambda row: float(row["t"]))

    stride = sum(1 for _ in rows()) // _MOST_SAMPLES + 1
    samples: dict[tuple[str, bool], list[dict[str, str]]] = defaultdict(list)
    times: dict[str, int] = {}
    for row in rows():
        if times.setdefault(row["t"], len(times)) % stride == 0:
            samples[row["car"], "label" in row].append(row)
    kept_s = [float(t) for t in times][::stride]
    return {
        "stepsPerUnit": _TRAFFIC_STEPS_PER_UNIT,
        "outOfLane": _OUT_OF_LANE_M,
        "interval": min((after - before for before, after in pairwise(kept_s)), default=1.0),
        "cars": [_track(rows) for rows in samples.values()],
    }


def knowledge_data(knowledge: Knowledge, cars: Trajectories) -> dict[str, Any]:
    """Pack each car's links and beliefs at the replay's times, as far as the record goes."""
    ticks = np.rint(cars.t_s / knowledge.step_s).astype(np.int64)
    ticks = ticks[ticks <= knowledge.last_tick]
    beliefs = knowledge.beliefs(ticks.tolist())
    winners, winner = np.unique(beliefs.winner.astype(str), return_inverse=True)
    # Against the true gap, which the page has anyway, a belief is mostly the same few digits.
    astray_m = beliefs.columns["gap_m"] - np.nan_to_num(cars["gap"][: len(ticks)])
    by_car = {
        "winner": winner.reshape(beliefs.winner.shape).astype(float),
        "ageMs": beliefs.columns["age_s"] * 1000,
        "astrayDm": astray_m * 10,
    }
    return {
        "winners": winners.tolist(),
        "beliefs": {name: [runs_text(column) for column in values.T] for name, values in by_car.items()},
        "links": _links(knowledge, cars, ticks),
        "shareSteps": _SHARE_STEPS,
    }


def runs_text(values: NDArray[np.float64]) -> str:
    """Write whole numbers as short text: `a` to `Z` for 0 to 51, `(-7)` for any other and `_` for none.

    A count follows where one repeats.
    """
    whole = np.where(np.isnan(values), math.inf, np.rint(values))  # unlike NaN, it equals itself
    starts = np.flatnonzero(whole != np.append(math.nan, whole[:-1]))
    runs = zip(map(_word, whole[starts].tolist()), np.diff(starts, append=len(whole)).tolist(), strict=True)
    return "".join(word if count == 1 else f"{word}{count}" for word, count in runs)


def _word(value: float) -> str:
    if value == math.inf:
        return "_"
    number = int(value)
    return _LETTERS[number] if 0 <= number < len(_LETTERS) else f"({number})"


def _links(knowledge: Knowledge, cars: Trajectories, ticks: NDArray[np.int64]) -> list[tuple[int, int, str]]:
    """Pack the delivery to each car from the car ahead, its leader and its next signal."""
    places, heeded = SignalPlaces(knowledge.run), {}
    is_near = cars["gap"] < knowledge.run.settings["channel"]["range_m"]
    ahead = np.where(is_near, cars["ahead"], math.nan)[: len(ticks)]
    for vehicle in np.flatnonzero(knowledge.stations.listens[: knowledge.vehicles]).tolist():
        signals = places.next_signals(cars["s"][: len(ticks), vehicle])
        senders = np.array(
            [
                np.nan_to_num(ahead[:, vehicle], nan=_NO_LINK),
                np.nan_to_num(cars["platoon"][: len(ticks), vehicle], nan=_NO_LINK),
                np.where(signals < 0, _NO_LINK, places.unit_of(0) + signals),
            ],
            np.int64,
        )
        for sender in set(senders.ravel().tolist()) - {_NO_LINK, vehicle}:
            heeded[sender, vehicle] = (senders == sender).any(axis=0)
    links = sorted(heeded)
    shares = knowledge.delivery(links, ticks, _WINDOW_S) * _SHARE_STEPS
    shown = {link: np.where(heeded[link], share, np.nan) for link, share in zip(links, shares, strict=True)}
    return [(*link, runs_text(steps)) for link, steps in shown.items() if np.isfinite(steps).any()]


def _track(rows: list[dict[str, str]]) -> dict[str, Any]:
    track: dict[str, Any] = {"length": float(rows[0]["length"]), "width": float(rows[0]["width"])}
    if "label" in rows[0]:
        track["label"] = rows[0]["label"]
    for column, steps_per_unit in _TRAFFIC_STEPS_PER_UNIT.items():
        steps = [round(float(row[column] or _OUT_OF_LANE_M) * steps_per_unit) for row in rows]
        track[column] = [after - before for before, after in pairwise([0, *steps])]
    return track


def _packed(values: NDArray[Any], steps_per_unit: int) -> dict[str, Any]:
    """Pack each car's changes from tick to tick in whole steps, which takes a third of the digits."""
    steps = np.round(values * steps_per_unit).astype(np.int64)
    return {"stepsPerUnit": steps_per_unit, "changes": np.diff(steps, axis=0, prepend=0).T.tolist()}
