"""A user's CSV of speed against time."""

import statistics
from bisect import bisect_right
from collections.abc import Sequence
from functools import lru_cache
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

from agents.control.script import interpolated_mps
from agents.settings.script import ScriptStep, SpeedTrace
from platoonbase.errors import InputError
from platoonbase.inputs.cells import Units
from platoonbase.inputs.content import Content, content_of
from platoonbase.inputs.header import Wanted
from platoonbase.inputs.table import MissingColumnsError, Table, read_table

MOST_SAMPLES = 1_000_000
_LIMIT_BYTES = 2**26
_FASTEST_MPS = 100.0
_STANDING_NOISE_MPS = 0.5
_LONGEST_UNNAMED_INTERVAL_S = 5.0

_TIME_UNITS = Units(
    {
        **dict.fromkeys(("", "s", "sec", "secs", "second", "seconds"), "1"),
        **dict.fromkeys(("ms", "msec", "millis", "milliseconds"), "0.001"),
        **{"us": "1e-6", "µs": "1e-6", "ns": "1e-9", "min": "60"},
    },
    "s or ms",
    name_columns=True,
)
_SPEED_UNITS = Units(
    {
        **dict.fromkeys(("", "m/s", "mps", "m_s", "m_per_s", "m/sec", "meters_per_second"), "1"),
        **dict.fromkeys(("km/h", "kmh", "kph", "kmph", "km_h", "km_per_h", "km/hr"), repr(1 / 3.6)),
        **dict.fromkeys(("mph", "mi/h", "mi_h"), "0.44704"),
    },
    "m/s, km/h or mph",
    name_columns=True,
)
_TIMES = ("t", "timestamp", "elapsed", "elapsed time", "test time", "cycle time", "seconds", "secs", "sec")
_SPEEDS = ("v", "velocity", "vel", "vehicle speed", "target speed", "gps speed", "mph", "kph", "kmh", "km/h")


class Samples(NamedTuple):
    trace: SpeedTrace
    skipped_rows: int


def read_trace(step: ScriptStep, path: Path, key: str) -> Samples:
    """The part of the file that the step drives. Raises InputError, naming the step's `key`."""
    try:
        whole = _read(content_of(path), step.column, step.time_column, tuple(step.rows.items()))
    except InputError as error:
        raise InputError(f"{key}.trace: {error}") from None
    if step.from_s >= (length_s := whole.trace.times_s[-1]):
        raise InputError(
            f"{key}.from_s is {step.from_s:g}, and {path.name} lasts {length_s:g} s. "
            "Lower it: it counts from the first row."
        )
    return whole


def part_of(trace: SpeedTrace, from_s: float, span_s: float) -> SpeedTrace:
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
def _read(
    content: Content, column: str | None, time_column: str | None, rows: tuple[tuple[str, str], ...]
) -> Samples:
    path = content.path
    wanted = {
        "time": Wanted(_TIMES, _TIME_UNITS, time_column),
        "speed": Wanted(_SPEEDS, _SPEED_UNITS, column),
    }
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
    if problem := _problem(table):
        raise InputError(f"{path}: {problem}")
    times_s, speeds_mps = table.values["time"], table.values["speed"]
    samples = {round(t_s - times_s[0], 6): max(0.0, v) for t_s, v in zip(times_s, speeds_mps, strict=True)}
    if not 2 <= len(samples) <= MOST_SAMPLES:
        raise InputError(f"{path}: has {len(samples):,} sample(s). Give from 2 to {MOST_SAMPLES:,}.")
    trace = SpeedTrace.model_construct(times_s=tuple(samples), speeds_mps=tuple(samples.values()))
    return Samples(trace, table.skipped_rows)


def _problem(table: Table) -> str | None:
    times_s, speeds_mps = table.values["time"], table.values["speed"]
    if not table.units["speed"]:
        return "the speed has no unit, which is ambiguous. Head it `speed_mps`, `speed_kmh` or `speed_mph`."
    for index, (before_s, t_s) in enumerate(pairwise(times_s), start=1):
        if t_s < before_s or (t_s == before_s and speeds_mps[index] != speeds_mps[index - 1]):
            return (
                f"line {table.lines[index]}: the time goes from {before_s:.12g} s to {t_s:.12g} s. "
                f"{_cure_of_order(table.labels())}"
            )
    if not table.units["time"] and _usual_interval_s(times_s) > _LONGEST_UNNAMED_INTERVAL_S:
        return "the time has no unit, and its long steps make that ambiguous. Head it `time_s` or `time_ms`."
    for line, speed_mps in zip(table.lines, speeds_mps, strict=True):
        if not -_STANDING_NOISE_MPS <= speed_mps <= _FASTEST_MPS:
            return (
                f"line {line}: the speed is {speed_mps:g} m/s, not between 0 and {_FASTEST_MPS:g}. "
                "Correct the cell, or the unit in the header."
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
