"""Reads the folder of a run or of a comparison back, however the run ended."""

import contextlib
import csv
import functools
import json
import math
import re
from collections.abc import Callable, Container, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from agents.strategy_table import STRATEGIES
from orchestrator.record import folder as names
from orchestrator.record.folder import holds_run
from orchestrator.scenario import yaml_file
from orchestrator.scenario.keys import leaves
from platoonbase.errors import InputError
from platoonbase.text import read_bytes

MAX_JSON_BYTES = 2**28

_NEAR_S = 3.0
_ROWS_AT_ONCE = 10_000
"""As text, a row takes ten times the memory."""
_TEXT_COLUMNS = ("mode", "stranger")
_PLUGIN_FILE = re.compile(r"\b(custom\.(file|files|imports)|command\.folder)\b")


class SignalPhase(NamedTuple):
    signal: int
    colour: str
    from_s: float
    until_s: float


@dataclass(frozen=True)
class Trajectories:
    t_s: NDArray[np.float64]
    columns: dict[str, NDArray[Any]]
    """Those of trajectories.csv, each with a row a tick and a column a vehicle. An empty cell is NaN."""
    thinned: bool

    def __getitem__(self, column: str) -> NDArray[Any]:
        return self.columns[column]

    def flat(self) -> dict[str, NDArray[Any]]:
        """Return the columns as the file has them, with a row for each tick and vehicle."""
        columns = {name: values.ravel() for name, values in self.columns.items()}
        return columns | {"vehicle": columns["vehicle"].astype(int)}


@dataclass(frozen=True)
class RunRecord:
    """A run's folder and its summary. The other files are read when they are asked for."""

    folder: Path
    summary: dict[str, Any]

    @functools.cached_property
    def settings(self) -> dict[str, Any]:
        """The keys of scenario.yaml. They are not validated, so no plug-in or simulator need be installed."""
        path = self.folder / names.SCENARIO
        return yaml_file.read_mapping(path) if path.exists() else {}

    def stop_lines(self) -> list[tuple[float, int]]:
        """Return each stop line's place and signal, in their order. A route may pass one signal again."""
        layout = self.layout()
        once = ((signal["at_m"], number) for number, signal in enumerate(layout["signals"]))
        return sorted((at_m, signal) for at_m, signal in layout.get("stop_lines", once))

    def layout(self) -> dict[str, Any]:
        layout: dict[str, Any] = json.loads((self.folder / names.LAYOUT).read_bytes())
        return layout

    def events(self) -> list[dict[str, Any]]:
        return [json.loads(line) for line in self._whole_lines(names.EVENTS)]

    def traffic(self, name: str = names.TRAFFIC) -> Iterator[dict[str, str]]:
        """Return the rows of traffic.csv, or of outside.csv, which is like it. Most runs have none."""
        return csv.DictReader(self._whole_lines(name))

    def signal_phases(self, until_s: float) -> list[SignalPhase]:
        phases = []
        next_change_s: dict[str, float] = {}
        for change in reversed(list(csv.DictReader(self._whole_lines(names.SIGNALS)))):
            signal, from_s = change["signal"], float(change["t"])
            ends_s = next_change_s.get(signal, until_s)
            phases.append(SignalPhase(int(signal), change["colour"], from_s, ends_s))
            next_change_s[signal] = from_s
        return phases[::-1]

    def trajectories(self, most_rows: int | None = None, detail_at_s: Sequence[float] = ()) -> Trajectories:
        """Read about `most_rows` rows at even ticks, with the last tick and those near `detail_at_s`."""
        vehicles = len(self.summary["vehicles"])
        ticks = max(0, sum(1 for _ in self._whole_lines(names.TRAJECTORIES)) - 1) // vehicles
        stride = max(1, math.ceil(ticks * vehicles / most_rows)) if most_rows else 1

        def is_kept(tick: int, t_s: float) -> bool:
            is_near = any(abs(t_s - at_s) <= _NEAR_S for at_s in detail_at_s)
            return tick % stride == 0 or tick == ticks - 1 or is_near

        return parse_trajectories(self._whole_lines(names.TRAJECTORIES), vehicles, is_kept, stride > 1)

    def trajectories_at(self, ticks: Container[int]) -> Trajectories:
        lines, vehicles = self._whole_lines(names.TRAJECTORIES), len(self.summary["vehicles"])
        return parse_trajectories(lines, vehicles, lambda tick, _: tick in ticks, thinned=True)

    def _whole_lines(self, name: str) -> Iterator[str]:
        """Yield the whole lines of a file. A power cut can leave half a line, or no file at all."""
        if (self.folder / name).exists():
            with (self.folder / name).open(encoding="utf-8-sig") as file:
                yield from (line for line in file if line.endswith("\n") and line.strip())


def parse_trajectories(
    lines: Iterator[str],
    vehicles: int,
    is_kept: Callable[[int, float], bool] = lambda tick, t_s: True,
    thinned: bool = False,
) -> Trajectories:
    """Read the lines of trajectories.csv, at the ticks that are to be kept."""
    header = next(lines, "t").rstrip().split(",")
    parts, rows = [], list[str]()
    for tick, block in enumerate(zip(*[lines] * vehicles, strict=False)):
        if is_kept(tick, float(block[0].partition(",")[0])):
            rows += map(str.rstrip, block)
        if len(rows) >= _ROWS_AT_ONCE:
            parts.append(_columns(header, rows))
            rows = []
    parts.append(_columns(header, rows))
    columns = {name: np.concatenate([part[name] for part in parts]).reshape(-1, vehicles) for name in header}
    if "gap" in columns and "ahead" not in columns:
        columns["ahead"] = _ahead_in_line(columns)
    return Trajectories(columns["t"][:, 0], columns, thinned)


def read_run(folder: Path) -> RunRecord:
    for name in (names.SUMMARY, names.CHECKPOINT):
        if (folder / name).is_file():
            return RunRecord(folder, read_versioned_json(folder / name, names.RUN_FORMAT))
    raise InputError(f"{folder}: holds no {names.SUMMARY}. Name the folder of a run.")


def read_versioned_json(path: Path, known_format: int) -> dict[str, Any]:
    try:
        data: dict[str, Any] = json.loads(read_bytes(path, MAX_JSON_BYTES))
        is_later = data["format"] > known_format
    except (json.JSONDecodeError, UnicodeError, KeyError, TypeError, RecursionError):
        raise InputError(f"{path}: is damaged, or not platoonlab's. Restore it, or run again.") from None
    if is_later:
        raise InputError(
            f"{path}: has format {data['format']}, and this platoonlab reads format {known_format}. "
            "Upgrade platoonlab to read it."
        )
    return data


def compared_folders(folder: Path) -> list[Path]:
    """Return the run folders of a comparison, which has one for each strategy."""
    runs = [folder / strategy for strategy in STRATEGIES]
    return [run for run in runs if (run / names.SUMMARY).exists() or (run / names.CHECKPOINT).exists()]


def check_same_scenario(folder: Path, records: Mapping[str, RunRecord]) -> None:
    """Raise InputError if the runs differ in more than their strategy."""
    first, *others = [settings for record in records.values() if (settings := record.settings)] or [{}]
    for other in others:
        if differing := [key for key in first if key != "strategy" and _differs(key, first, other)]:
            raise InputError(
                f"{folder}: its runs differ in '{differing[0]}', so they cannot be compared. "
                "Name one run's folder, or run `platoonlab compare`."
            )


@contextlib.contextmanager
def reporting_damage(folder: Path) -> Iterator[None]:
    """Turn any failure to read a folder's files into an InputError that names the cure."""
    try:
        yield
    except InputError:
        raise
    except OSError as error:
        raise InputError(
            f"{error.filename or folder}: cannot be read ({error.strerror}). Restore it."
        ) from None
    except (ValueError, LookupError, TypeError, ArithmeticError) as error:
        raise InputError(
            f"{folder}: its files are not as platoonlab wrote them ({type(error).__name__}: {error}). "
            "Restore them, or run again."
        ) from None


def inner_runs_error(folder: Path) -> InputError | None:
    """Return an error if the folder is no run but holds runs, as a comparison and a search do."""
    if folder.is_dir() and not holds_run(folder) and (runs := sorted(filter(holds_run, folder.iterdir()))):
        return InputError(f"{folder}: is not one run's folder. Name one in it, such as {runs[-1]}.")
    return None


def no_results_error(folder: Path) -> InputError:
    problem = "holds no run, comparison or study" if folder.is_dir() else "is not a folder"
    cure = "Name a folder that `run`, `compare` or `study` wrote."
    return inner_runs_error(folder) or InputError(f"{folder}: {problem}. {cure}")


def _ahead_in_line(columns: Mapping[str, NDArray[Any]]) -> NDArray[Any]:
    """Work out the column `ahead` for a run that was stored without it. Its cars kept their order."""
    is_ours = np.isfinite(columns["gap"]) & np.isnan(columns.get("stranger_speed", math.nan))
    return np.where(is_ours, np.roll(columns["vehicle"], 1, axis=1), math.nan)


def _columns(header: Sequence[str], rows: Sequence[str]) -> dict[str, NDArray[Any]]:
    if any(row.count(",") != len(header) - 1 for row in rows):
        raise ValueError(f"a row of {names.TRAJECTORIES} does not have the {len(header)} cells of its header")
    cells = ",".join(rows).split(",") if rows else []
    return {name: _column(name, cells[at :: len(header)]) for at, name in enumerate(header)}


def _column(name: str, texts: Sequence[str]) -> NDArray[Any]:
    if name in _TEXT_COLUMNS:
        return np.array(texts, dtype=str)
    return np.array(texts if all(texts) else [text or "nan" for text in texts], dtype=float)


def _differs(section: str, first: Mapping[str, Any], other: Mapping[str, Any]) -> bool:
    """Whether two runs differ in a section. A file of a plug-in that one leaves unused does not count."""
    ours, theirs = (dict(leaves(settings.get(section), section)) for settings in (first, other))
    return any(
        ours.get(key) != theirs.get(key)
        for key in ours | theirs
        if not _PLUGIN_FILE.search(key) or (ours.get(key) and theirs.get(key))
    )
