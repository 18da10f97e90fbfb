"""Reads the speed traces of a script from CSV files, and cuts each to the length of its step."""

import math
import statistics
from bisect import bisect_right
from collections.abc import Sequence
from functools import lru_cache
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

from agents.control import interpolated_mps
from agents.settings import ScriptStep, SpeedTrace, VehicleSetup
from agents.timers import TIME_SLACK_S
from orchestrator.scenario.model import LONGEST_RUN_S, Scenario
from orchestrator.scenario.sections import LONGEST_RECORDING_DAYS
from platoonbase.cells import UnitScales
from platoonbase.errors import InputError, naming
from platoonbase.tables import MissingColumnsError, Table, Wanted, read_table
from platoonbase.text import FileKey, file_key

MOST_SAMPLES = 1_000_000
_LIMIT_BYTES = 2**26
_FASTEST_MPS = 100.0
_STANDING_NOISE_MPS = 0.5
_SHORTEST_UNNAMED_INTERVAL_S, _LONGEST_UNNAMED_INTERVAL_S = 0.0009, 5.0
_LATEST_UNNAMED_TIME_S = 1e11
"""The largest time without a unit. Unix time is far below it in seconds, and far above in milliseconds."""
_DAY_S = 86_400

_TIME_UNITS = UnitScales(
    {
        **dict.fromkeys(("", "s", "sec", "secs", "second", "seconds"), "1"),
        **dict.fromkeys(("ms", "msec", "millis", "milliseconds"), "0.001"),
        **{"us": "1e-6", "µs": "1e-6", "\u03bcs": "1e-6", "ns": "1e-9", "min": "60"},
        **dict.fromkeys(("h", "hr", "hours"), "3600"),
        **dict.fromkeys(("day", "days"), "86400"),
    },
    "s or ms",
    name_columns=True,
    takes_dates=True,
)
_SPEED_UNITS = UnitScales(
    {
        **dict.fromkeys(("", "m/s", "mps", "m_s", "m_per_s", "m/sec", "meters_per_second"), "1"),
        **dict.fromkeys(("km/h", "kmh", "kph", "kmph", "km_h", "km_per_h", "km/hr"), repr(1 / 3.6)),
        **dict.fromkeys(("mph", "mi/h", "mi_h"), "0.44704"),
        **dict.fromkeys(("ft/s", "fps", "ftps", "ft_s", "ft_per_s", "ft/sec", "feet_per_second"), "0.3048"),
        **dict.fromkeys(("knots", "kt", "kts"), repr(1852 / 3600)),
    },
    "m/s, km/h, mph or ft/s",
    name_columns=True,
)
_TIMES = ("t", "timestamp", "elapsed", "elapsed time", "test time", "cycle time", "seconds", "secs", "sec")
_UNITS_AS_TITLES = ("mps", "mph", "kph", "kmh", "km/h")
_SPEEDS = ("v", "velocity", "vel", "vehicle speed", "target speed", "gps speed", *_UNITS_AS_TITLES)

_Choice = tuple[str | None, str | None]
"""The title and the unit that a step gives for a column."""
_Samples = tuple[SpeedTrace, int]
"""A whole trace, and the number of empty rows in its file."""


class TraceStep(NamedTuple):
    """A step of the script that drives a trace, with the samples that it uses."""

    number: int
    step: ScriptStep
    trace: SpeedTrace
    skipped_rows: int

    @property
    def end_s(self) -> float:
        return round(self.step.at_s + self.trace.times_s[-1], 6)


def trace_steps(scenario: Scenario) -> tuple[TraceStep, ...]:
    """Read the trace of every script step that has one. Raises InputError."""
    found, samples = [], 0
    next_at_s = [*(step.at_s for step in scenario.script[1:]), math.inf]
    for number, (step, until_s) in enumerate(zip(scenario.script, next_at_s, strict=False)):
        if step.trace is not None:
            whole, skipped_rows = _read_trace(step, step.trace, f"script.{number}")
            span_s = min(step.for_s or math.inf, until_s - step.at_s, 2 * LONGEST_RUN_S)
            found.append(TraceStep(number, step, _part_of(whole, step.from_s, span_s), skipped_rows))
            if (samples := samples + len(found[-1].trace.times_s)) > MOST_SAMPLES:
                raise InputError(f"script: its traces pass the limit of {MOST_SAMPLES:,} samples. Thin them.")
    return tuple(found)


def with_traces(setup: VehicleSetup, traces: tuple[TraceStep, ...]) -> VehicleSetup:
    """Return a car's setup with samples in place of each file, since the car may run on another machine."""
    if not traces:
        return setup
    script = list(setup.settings.script)
    for number, step, trace, _ in traces:
        for_s = None if step.ends_run else max(trace.times_s[-1], TIME_SLACK_S)
        script[number] = ScriptStep(at_s=step.at_s, for_s=for_s, speed_kmh=0.0)
    settings = setup.settings.model_copy(update={"script": tuple(script)})
    return setup.model_copy(
        update={"settings": settings, "traces": {each.number: each.trace for each in traces}}
    )


def _read_trace(step: ScriptStep, path: Path, key: str) -> _Samples:
    """Read the whole trace of a step. Raises InputError, which names the step's `key`."""
    with naming(f"{key}.trace"):
        columns = (step.time_column, step.time_unit), (step.column, step.speed_unit)
        whole, skipped_rows = _read(file_key(path), *columns, tuple(step.rows.items()))
    if step.from_s >= (length_s := whole.times_s[-1]):
        raise InputError(
            f"{key}.from_s is {step.from_s:g}, and {path.name} lasts {length_s:g} s. "
            "Lower it: it counts from the first row."
        )
    return whole, skipped_rows


def _part_of(trace: SpeedTrace, from_s: float, span_s: float) -> SpeedTrace:
    """Return `span_s` of a trace from `from_s` on, with its times counted from 0."""
    until_s = min(from_s + span_s, trace.times_s[-1])
    inside = slice(bisect_right(trace.times_s, from_s), bisect_right(trace.times_s, until_s - 1e-6))
    return SpeedTrace.model_construct(
        times_s=tuple(round(t_s - from_s, 6) for t_s in (from_s, *trace.times_s[inside], until_s)),
        speeds_mps=(
            interpolated_mps(trace, from_s),
            *trace.speeds_mps[inside],
            interpolated_mps(trace, until_s),
        ),
    )


@lru_cache(maxsize=8)
def _read(content: FileKey, time: _Choice, speed: _Choice, rows: tuple[tuple[str, str], ...]) -> _Samples:
    path, time_column, column = content.path, time[0], speed[0]
    wanted = {"time": Wanted(_TIMES, _TIME_UNITS, *time), "speed": Wanted(_SPEEDS, _SPEED_UNITS, *speed)}
    try:
        table = read_table(
            path, wanted, limit_bytes=_LIMIT_BYTES, needs_header=True, gap=any, rows=dict(rows)
        )
    except MissingColumnsError as error:
        if not error.titles:
            raise InputError(
                f"{path}: no header says which column is which, and in what unit. "
                "Put a row such as `time_s,speed_kmh` above the numbers."
            ) from None
        raise InputError(
            f"{path}: the columns {time_column or 'of time'} and {column or 'of speed'} are not both among "
            f"{', '.join(error.titles)}. Name the speed's with `column`, and the time's with `time_column`."
        ) from None
    if "frame" in (time_column or "").lower() and not table.units["time"]:
        raise InputError(
            f"{path}: {time_column} seems to count frames, which are no seconds. "
            "Name a column of time with `time_column`, or set `time_unit`."
        )
    table = _in_order_of_time(table)
    if problem := _problem(table):
        raise InputError(f"{path}: {problem}")
    times_s, speeds_mps = table.values["time"], table.values["speed"]
    samples = {round(t_s - times_s[0], 6): max(0.0, v) for t_s, v in zip(times_s, speeds_mps, strict=True)}
    if not 2 <= len(samples) <= MOST_SAMPLES:
        raise InputError(f"{path}: has {len(samples):,} sample(s). Give from 2 to {MOST_SAMPLES:,}.")
    trace = SpeedTrace.model_construct(times_s=tuple(samples), speeds_mps=tuple(samples.values()))
    return trace, table.skipped_rows


def _in_order_of_time(table: Table) -> Table:
    """Sort a shuffled log, such as a database export, if its even steps show that it is a single trace."""
    times_s = table.values["time"]
    order = sorted(range(len(times_s)), key=times_s.__getitem__)
    steps_s = {round(times_s[after] - times_s[before], 4) for before, after in pairwise(order)}
    samples = set(zip(times_s, table.values["speed"], strict=True))
    if len(steps_s - {0}) > 1 or len(samples) > len(set(times_s)):
        return table
    values = {name: [column[index] for index in order] for name, column in table.values.items()}
    return table._replace(values=values, lines=[table.lines[index] for index in order])


def _problem(table: Table) -> str | None:
    """Return what is wrong with a trace and how to mend it, or None."""
    times_s, speeds_mps = table.values["time"], table.values["speed"]
    if not table.units["speed"]:
        return "the speed has no unit, which is ambiguous. Set `speed_unit` to m/s, km/h, mph or ft/s."
    for index, (before_s, t_s) in enumerate(pairwise(times_s), start=1):
        if t_s < before_s or (t_s == before_s and speeds_mps[index] != speeds_mps[index - 1]):
            return (
                f"line {table.lines[index]}: the time goes from {before_s:.12g} s to {t_s:.12g} s. "
                f"{_cure_of_order(table.labels())}"
            )
    if not table.units["time"] and (
        _usual_interval_s(times_s) > _LONGEST_UNNAMED_INTERVAL_S
        or max(times_s, default=0) > _LATEST_UNNAMED_TIME_S
    ):
        return "the time has no unit, and its large numbers make that ambiguous. Set `time_unit` to s or ms."
    if not table.units["time"] and 0 < _usual_interval_s(times_s) < _SHORTEST_UNNAMED_INTERVAL_S:
        return (
            "the time has no unit, and its tiny steps make that ambiguous. If it is a spreadsheet's count "
            "of days, save it as dates or head it `time_days`. Otherwise set `time_unit`."
        )
    if times_s and (length_s := times_s[-1] - times_s[0]) > LONGEST_RECORDING_DAYS * _DAY_S:
        return (
            f"lasts {length_s:g} s, longer than the limit of {LONGEST_RECORDING_DAYS} days. "
            "Correct the times or their unit, or cut out the part that you need."
        )
    for line, speed_mps in zip(table.lines, speeds_mps, strict=True):
        if not -_STANDING_NOISE_MPS <= speed_mps <= _FASTEST_MPS:
            return (
                f"line {line}: the speed is {speed_mps:g} m/s, not between 0 and {_FASTEST_MPS:g}. "
                "Correct the cell, or the unit."
            )
    return None


def _usual_interval_s(times_s: Sequence[float]) -> float:
    return statistics.median([after - before for before, after in pairwise(times_s)] or [0.0])


def _cure_of_order(labels: dict[str, list[str]]) -> str:
    for title, values in labels.items():
        return (
            f"If the file holds several traces, choose one, as with `rows: {{{title}: {values[0]}}}`; "
            f"that column has {', '.join(values)}."
        )
    return "Sort the rows by time, with one speed for each, or choose one trace with `rows`."
