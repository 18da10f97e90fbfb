"""What the replay shows of each car's knowledge: its links, and what it believed."""

import itertools
import math
import string
from typing import Any

import numpy as np
from numpy.typing import NDArray

from orchestrator.record.knowledge.reading import Knowledge
from orchestrator.record.reading import Trajectories
from platoonlab.explaining.road import Road

_WINDOW_S = 1.0
_SHARE_STEPS = 10
_NO_LINK = -1
_LETTERS = string.ascii_letters


def knowledge_data(knowledge: Knowledge, cars: Trajectories) -> dict[str, Any]:
    """With a value for each of the replay's times, as far as the record goes."""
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
    """Whole numbers as short text: `a` to `Z` for 0 to 51, `(-7)` for any other and `_` for none.

    A count follows where one repeats.
    """
    words = ("_" if math.isnan(value) else _word(round(value)) for value in values.tolist())
    runs = ((word, len(list(run))) for word, run in itertools.groupby(words))
    return "".join(word if count == 1 else f"{word}{count}" for word, count in runs)


def _word(number: int) -> str:
    return _LETTERS[number] if 0 <= number < len(_LETTERS) else f"({number})"


def _links(knowledge: Knowledge, cars: Trajectories, ticks: NDArray[np.int64]) -> list[tuple[int, int, str]]:
    """As on the dashboard: to each car from the car ahead, its leader and its next signal."""
    road, heeded = Road(knowledge.run), {}
    for vehicle in np.flatnonzero(knowledge.stations.listens[: knowledge.vehicles]).tolist():
        signals = road.next_signals(cars["s"][: len(ticks), vehicle])
        senders = np.array(
            [
                np.full(len(ticks), vehicle - 1),
                np.nan_to_num(cars["platoon"][: len(ticks), vehicle], nan=_NO_LINK),
                np.where(signals < 0, _NO_LINK, road.unit_of(0) + signals),
            ],
            np.int64,
        )
        for sender in set(senders.ravel().tolist()) - {_NO_LINK, vehicle}:
            heeded[sender, vehicle] = (senders == sender).any(axis=0)
    links = sorted(heeded)
    shares = knowledge.delivery(links, ticks, _WINDOW_S) * _SHARE_STEPS
    shown = {link: np.where(heeded[link], share, np.nan) for link, share in zip(links, shares, strict=True)}
    return [(*link, runs_text(steps)) for link, steps in shown.items() if np.isfinite(steps).any()]
