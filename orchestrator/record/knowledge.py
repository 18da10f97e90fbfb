"""What the cars of a recorded run heard and believed, read from frames.bin and beliefs.bin."""

import math
from collections.abc import Iterable, Sequence
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import NDArray

from netem.interface import DELIVERED
from orchestrator.record import folder as names
from orchestrator.record.beliefs import Beliefs, Floats, read_beliefs
from orchestrator.record.block_file import advice_to_repeat, read_blocks, reporting_bad_blocks
from orchestrator.record.frames import (
    NONE,
    FrameFates,
    Ints,
    Rejections,
    inbox_keys,
    read_delivery,
    read_frames,
    stations_of,
)
from orchestrator.record.reading import RunRecord
from platoonbase.errors import InputError

Columns = dict[str, NDArray[Any]]

_ENDED_IN_ORDER = ("completed", "timeout")


class Knowledge:
    """A run's frames and beliefs, opened for reading.

    Raises InputError where a file is missing, damaged or cut off. The record of a killed run merely ends
    early.
    """

    def __init__(self, run: RunRecord) -> None:
        self.run = run
        self.vehicles = len(run.summary["vehicles"])
        self._frames_path, self._beliefs_path = (run.folder / name for name in names.KNOWLEDGE)
        if missing := [name for name in names.KNOWLEDGE if not (run.folder / name).exists()]:
            raise InputError(
                f"{run.folder}: has no {' and no '.join(missing)}, so what its cars heard and believed "
                f"is not known. Earlier versions did not record that. {advice_to_repeat(run.folder)}"
            )
        self.step_s = self._step_s()
        with reporting_bad_blocks(self._beliefs_path):
            self._rejections, believed_until = self._read_rejections()
        self._check_length(names.BELIEFS, believed_until)
        with reporting_bad_blocks(self._frames_path):
            blocks = read_blocks(self._frames_path, with_tables=False)
            heard_until = max((block.last_tick for block in blocks), default=-1)
            self._check_length(names.FRAMES, heard_until)
            self.stations = stations_of(next(read_blocks(self._frames_path)))
        # A run that breaks may be scored for one more tick, in which nothing is sent or read.
        has_reported = run.summary.get("channel") is not None
        self.last_tick = min(believed_until, heard_until + has_reported)
        """The last tick that both files hold."""

    def tick(self, t_s: float) -> int:
        return round(t_s / self.step_s)

    def seconds(self, tick: int) -> float:
        return round(int(tick) * self.step_s, 6)

    def checked_vehicle(self, vehicle: object, key: str = "vehicle") -> int:
        if (
            isinstance(vehicle, bool)
            or not isinstance(vehicle, Integral)
            or not 0 <= int(vehicle) < self.vehicles
        ):
            raise InputError(
                f"{self.run.folder}: {key} is {vehicle!r:.40}, and this run has the vehicles 0 to "
                f"{self.vehicles - 1}. Give one of those numbers."
            )
        return int(vehicle)

    def beliefs(self, ticks: Iterable[int]) -> Beliefs:
        with reporting_bad_blocks(self._beliefs_path):
            rising = np.array(sorted(set(ticks)), np.int64)
            return read_beliefs(read_blocks(self._beliefs_path), self.vehicles, rising)

    def frames(self, links: Iterable[tuple[int, int]]) -> FrameFates:
        """Read the frames on some links, each a sender and a receiver by their places among the stations."""
        wanted = np.zeros((len(self.stations.names),) * 2, bool)
        with reporting_bad_blocks(self._frames_path):
            for link in links:
                wanted[link] = True
            return read_frames(read_blocks(self._frames_path), wanted, self._rejections)

    def delivery(self, links: Sequence[tuple[int, int]], ticks: Ints, window_s: float) -> Floats:
        """Return the share delivered in the window before each tick, by link. NaN if none was in range."""
        stations, window = len(self.stations.names), max(1, self.tick(window_s))
        with reporting_bad_blocks(self._frames_path):
            return read_delivery(read_blocks(self._frames_path), stations, links, ticks, window)

    def _step_s(self) -> float:
        step_s = self.run.settings.get("step_s")
        if not isinstance(step_s, int | float) or not 0 < step_s < np.inf:
            raise InputError(f"{self.run.folder / names.SCENARIO}: is missing, or has no step_s. Restore it.")
        return step_s

    def _read_rejections(self) -> tuple[Rejections, int]:
        """Return all rejections, and the last tick of beliefs.bin."""
        keys, reason, last_tick = [np.empty(0, np.int64)], [], -1
        numbers: dict[str, int] = {}
        for block in read_blocks(self._beliefs_path):
            table, last_tick = block.tables["rejections"], block.last_tick
            keys.append(inbox_keys(table["tick"], table["vehicle"], table["place"]))
            own = [numbers.setdefault(word, len(numbers)) for word in block.words["reason"]]
            reason += [own[number] for number in table["reason"].tolist()]
        rising, first = np.unique(np.concatenate(keys), return_index=True)
        return Rejections(rising, np.array(reason, np.int64)[first], list(numbers)), last_tick

    def _check_length(self, name: str, last_tick: int) -> None:
        summary, path = self.run.summary, self.run.folder / name
        if last_tick < 0:
            raise InputError(
                f"{path}: holds no tick: it is cut off, or the run broke at once. "
                f"{advice_to_repeat(path.parent)}"
            )
        if summary["status"] in _ENDED_IN_ORDER and last_tick < self.tick(summary["timing"]["sim_s"]):
            raise InputError(
                f"{path}: is cut off after {self.seconds(last_tick):g} s of the run's "
                f"{summary['timing']['sim_s']:g} s. {advice_to_repeat(path.parent)}"
            )


def frame_columns(knowledge: Knowledge, receiver: int | str) -> Columns:
    """Return the frames that were offered to one station as plain columns, in the order of sending."""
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
    """Return the beliefs as plain columns, with the rows of trajectories.csv."""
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
