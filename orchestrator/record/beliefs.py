"""beliefs.bin: what each car believed and asked for at each tick, and the frames that it rejected."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from agents.types import Control, Insight
from platoonbase.blocks import Block, Columns

Floats: TypeAlias = NDArray[np.float64]

_STEPS_PER_UNIT = {
    "gap_m": 100,
    "front_speed_mps": 100,
    "front": 1,
    "age_s": 1000,
    "radar_gap_m": 100,
    "signal_m": 10,
}
"""The first two fields of a `Belief`, and those that follow it in an `Insight`."""
_ASK_STEPS_PER_MPS2 = 100
_MISSING = -(2**29)


@dataclass(frozen=True)
class Beliefs:
    """What the cars believed at some ticks.

    Each array has a row for each tick and a column for each vehicle. NaN stands for none, or for not told.
    """

    ticks: NDArray[np.int64]
    columns: dict[str, Floats]
    winner: NDArray[np.object_]
    asks_mps2: dict[str, Floats]
    """By layer."""


def beliefs_block(first_tick: int, controls: Sequence[Sequence[Control]], step_s: float) -> Block:
    """Pack the controls of some ticks. Rows go car by car, since one car's values change little."""
    by_car = [[_insight(control) for control in of_car] for of_car in zip(*controls, strict=True)]
    insights = [insight for of_car in by_car for insight in of_car]
    columns = zip(*(insight.belief[:2] + insight[1:5] for insight in insights), strict=True)
    beliefs = {
        name: _steps(values, steps)
        for (name, steps), values in zip(_STEPS_PER_UNIT.items(), columns, strict=True)
    }
    winners, beliefs["winner"] = _numbered(insight.winner for insight in insights)
    layers = dict.fromkeys(layer for insight in insights for layer in insight.asks_mps2)
    asks = {
        layer: _steps([insight.asks_mps2.get(layer) for insight in insights], _ASK_STEPS_PER_MPS2)
        for layer in layers
    }
    rejected = [
        (vehicle, each)
        for vehicle, of_car in enumerate(by_car)
        for told in of_car
        for each in told.rejections
    ]
    reasons, reason = _numbered(each.reason for _, each in rejected)
    rejections = {
        "vehicle": _steps([vehicle for vehicle, _ in rejected], 1),
        "tick": _steps([each.read_s for _, each in rejected], 1 / step_s),
        "place": _steps([each.place for _, each in rejected], 1),
        "reason": reason,
    }
    tables = {"beliefs": beliefs, "asks": asks, "rejections": rejections}
    return Block(first_tick, first_tick + len(controls) - 1, {"winner": winners, "reason": reasons}, tables)


def read_beliefs(blocks: Iterable[Block], vehicles: int, ticks: NDArray[np.int64]) -> Beliefs:
    """Read the beliefs at `ticks`, which must be in rising order."""
    shape = (len(ticks), vehicles)
    beliefs = Beliefs(
        ticks, {name: np.full(shape, math.nan) for name in _STEPS_PER_UNIT}, np.full(shape, "", object), {}
    )
    for block in blocks:
        rows = slice(*ticks.searchsorted([block.first_tick, block.last_tick + 1]))
        if rows.start == rows.stop:
            continue
        told, asks = (_by_tick(block, name, vehicles, ticks[rows]) for name in ("beliefs", "asks"))
        for name, steps in _STEPS_PER_UNIT.items():
            beliefs.columns[name][rows] = _values(told[name], steps)
        beliefs.winner[rows] = np.array(block.words["winner"], object)[told["winner"]]
        for layer, asked in asks.items():
            if layer not in beliefs.asks_mps2:
                beliefs.asks_mps2[layer] = np.full(shape, math.nan)
            beliefs.asks_mps2[layer][rows] = _values(asked, _ASK_STEPS_PER_MPS2)
    return beliefs


def _insight(control: Control) -> Insight:
    """Return a control's insight, or make one up for a car whose node is lost."""
    mode = control.decision.mode
    return control.insight or Insight(winner=mode, asks_mps2={mode: control.accel_mps2})


def _numbered(words: Iterable[str]) -> tuple[list[str], NDArray[np.int64]]:
    numbers: dict[str, int] = {}
    column = np.array([numbers.setdefault(word, len(numbers)) for word in words], np.int64)
    return list(numbers), column


def _steps(values: Sequence[Any], steps_per_unit: float) -> NDArray[np.int64]:
    numbers, most = np.array(values, float), (-_MISSING - 1) / steps_per_unit
    steps = np.rint(numbers.clip(-most, most) * steps_per_unit)
    return np.where(np.isfinite(numbers), steps, _MISSING).astype(np.int64)


def _values(steps: NDArray[np.int64], steps_per_unit: int) -> Floats:
    return np.where(steps == _MISSING, math.nan, steps / steps_per_unit)


def _by_tick(block: Block, table: str, vehicles: int, ticks: NDArray[np.int64]) -> Columns:
    shape = (vehicles, block.last_tick - block.first_tick + 1)
    return {
        name: column.reshape(shape).T[ticks - block.first_tick]
        for name, column in block.tables[table].items()
    }
