"""The record as plain columns, for the Python API."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from netem.interface import DELIVERED
from orchestrator.record.knowledge.frames import NONE
from orchestrator.record.knowledge.reading import Knowledge

Columns = dict[str, NDArray[Any]]


def frame_columns(knowledge: Knowledge, receiver: int | str) -> Columns:
    """In the order of sending."""
    stations = knowledge.stations.names
    place = (
        stations.index(receiver) if receiver in stations else knowledge.checked_vehicle(receiver, "receiver")
    )
    frames = knowledge.frames((sender, place) for sender in range(len(stations)))
    order = frames.rows["sent_tick"].argsort(kind="stable")
    rows, is_read = frames.rows[order], frames.have(DELIVERED)[order]
    return {
        "sent": (rows["sent_tick"] * knowledge.step_s).round(6),
        "sender": _spelt(stations, rows["sender"]),
        "type": _spelt(frames.types, rows["type"]),
        "fate": _spelt(frames.fates, rows["fate"]),
        "read": np.where(is_read, (rows["tick"] * knowledge.step_s).round(6), math.nan),
        "fault": np.where(rows["fault"] == NONE, math.nan, rows["fault"]),
        "duplicate": rows["duplicate"].copy(),
        "corrupted": rows["corrupted"].copy(),
        "rejected": _spelt([*frames.reasons, ""], rows["rejected"]),
        "lie": np.where(rows["lie"] == NONE, math.nan, rows["lie"]),
    }


def belief_columns(knowledge: Knowledge) -> Columns:
    """With the rows of trajectories.csv."""
    beliefs = knowledge.beliefs(range(knowledge.last_tick + 1))
    return {
        "t": (beliefs.ticks * knowledge.step_s).round(6).repeat(knowledge.vehicles),
        "vehicle": np.tile(np.arange(knowledge.vehicles), len(beliefs.ticks)),
        **{name: values.ravel() for name, values in beliefs.columns.items()},
        "winner": beliefs.winner.ravel().astype(str),
        **{f"ask_{layer}_mps2": values.ravel() for layer, values in beliefs.asks_mps2.items()},
    }


def _spelt(words: Sequence[str], numbers: NDArray[Any]) -> NDArray[np.str_]:
    spelt: NDArray[np.str_] = np.array(words)[numbers]
    return spelt
