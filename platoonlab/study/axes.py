"""Shows a study's varied keys: their words and units, and their roles in a figure. No runs are pooled."""

import contextlib
import functools
import itertools
import json
import math
import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from platoonlab.study.design import DRIVER_KEYS, Axis, Cell, cell_text
from v2x.messages import MESSAGE_NAMES

MOST_LINES = 10
_MOST_COLOURS = 8
_MOST_STYLES = 4
_UNITS = {
    **{"db_per_m": "dB/m", "per_km": "1/km", "kmh": "km/h", "mps": "m/s", "mps2": "m/s²", "mps3": "m/s³"},
    **{"hz": "Hz", "hz2": "1/s²", "radps": "rad/s", "deg": "°", "us": "µs", "m2": "m²", "kgpm3": "kg/m³"},
    **{"db": "dB", "dbm": "dBm", "mbps": "Mbit/s", "bytes": "bytes", "mlps": "mL/s", "share": "%"},
    **{unit: unit for unit in ("m", "s", "ms", "kg")},  # last, since other units end in these
}
_SHARES = ("loss", "duplicate", "reorder", "corrupt", "radar_dropout")
_UNNAMED_UNITS = {**dict.fromkeys(_SHARES, "%"), "burst": "frames", "size": "cars", "platoon_size": "cars"}
_SILENT_SECTIONS = ("channel", "fleet", "sensors", "messages", "custom", "parameters", "files")
_SPELLINGS = {
    **{word.lower(): word for word in ("ACC", "AIFS", "CACC", "GNSS", "MPC", "PATH")},
    **{"spat": "SPaT", "ploeg": "Ploeg", "nakagami": "Nakagami", "accel": "acceleration"},
    **{"standstill": "standstill gap", "brake": "braking", "steer": "steering"},
    **{"max": "maximum", "min": "minimum", "faults": "fault", "signals": "signal", "cars": "car"},
}
_LEAVES = {
    **{"loss": "packet loss", "burst": "mean burst length", "range_m": "radio range"},
    **{"duplicate": "duplicated frames", "reorder": "reordered frames", "corrupt": "corrupted frames"},
    **{"reorder_ms": "reordering delay", "at_s": "start", "for_s": "duration", "at_m": "position"},
    **{"size": "fleet size", "ring_m": "ring length", "step_s": "time step", "rate_mbps": "data rate"},
    **{"model": "channel model", "measure": "distance measure", "vehicles_per_km": "traffic density"},
    **{"faults": "faults", "signals": "signals", "cars": "cars", "humans": "human drivers"},
    **{"radar_dropout_s": "longest radar dropout", "max_time_s": "time limit"},
    **{f"{kind.lower()}_hz": f"{kind} rate" for kind in MESSAGE_NAMES},
}
"""Where the last part of a key would not read as words."""
_CONTROLLERS = (*DRIVER_KEYS, "follower", "law", "custom")
_LONGEST_VALUE = 60


class KeyRoles(NamedTuple):
    """How the values of the keys that are not on the axis are told apart."""

    by_colour: list[Axis]
    """One key, or none."""
    by_style: list[Axis]
    by_figure: list[Axis]


def varied(axes: Sequence[Axis]) -> list[Axis]:
    return [axis for axis in axes if len(axis.values) > 1]


def main_axis(axes: Sequence[Axis]) -> Axis:
    """Choose the key that goes along the bottom: a number if possible, and a controller last."""
    return max(
        varied(axes) or axes,
        key=lambda axis: (
            axis.is_numeric,
            not axis.names_drivers,
            not chooses_controller(axis.key),
            len(axis.values),
        ),
    )


def split_others(along: Axis | None, axes: Sequence[Axis]) -> KeyRoles:
    """Give each other key its role. Colour shows who drives, unless line styles cannot show the rest."""
    others = [axis for axis in varied(axes) if not along or axis.key != along.key]
    fitting = [axis for axis in others if len(axis.values) <= _MOST_COLOURS]
    drivers = [axis for axis in fitting if axis.names_drivers][:1]
    rest = [axis for axis in others if axis not in drivers]
    if drivers and _count(rest) <= _MOST_STYLES:
        by_colour = drivers
    else:
        by_colour = sorted(fitting, key=lambda axis: (axis not in rest, -len(axis.values)))[:1]
    split = KeyRoles(by_colour, [], [])
    for axis in (axis for axis in others if axis not in by_colour):
        styles = _count([*split.by_style, axis])
        fits = styles <= _MOST_STYLES and styles * _count(by_colour) <= MOST_LINES
        (split.by_style if fits else split.by_figure).append(axis)
    return split


def heat_axes(axes: Sequence[Axis]) -> Iterator[tuple[Axis, Axis]]:
    """Yield the keys across and up for each heat map. Who drives is one only if there is no other."""
    paired = [axis for axis in varied(axes) if not axis.names_drivers or len(varied(axes)) == 2]
    for pair in itertools.combinations(paired, 2):
        across, up = sorted(pair, key=lambda axis: (axis.names_drivers, -len(axis.values)))
        yield across, up


def each_setting(axes: Sequence[Axis]) -> Iterator[dict[str, Cell]]:
    for values in itertools.product(*(axis.values for axis in axes)):
        yield {axis.key: value for axis, value in zip(axes, values, strict=True)}


def slug(text: str) -> str:
    """Make a text safe for a file's name, and for LaTeX's includegraphics."""
    return re.sub(r"[^A-Za-z0-9_]+", "-", text).strip("-")


def _count(axes: Sequence[Axis]) -> int:
    return math.prod(len(axis.values) for axis in axes)


class Quantity(NamedTuple):
    """What a key stands for, in words, and its unit."""

    words: str
    unit: str

    @property
    def scale(self) -> int:
        return 100 if self.unit == "%" else 1


@functools.cache
def quantity(key: str) -> Quantity:
    """Work out a key's words and unit from its name, such as `channel.latency_ms`."""
    *sections, leaf = key.split(".")
    suffix = next((suffix for suffix in _UNITS if leaf.endswith(f"_{suffix}")), "")
    name = (leaf if suffix in ("", "share") else leaf.removesuffix(f"_{suffix}")).split("_")
    if {"parameters", "files"} & set(sections):
        # A user's words are left as they are, and their share need not be a fraction.
        car = ["car", sections[2]] if sections[:2] == ["fleet", "cars"] else []
        return Quantity(" ".join([*car, *name]), "" if suffix == "share" else _UNITS.get(suffix, ""))
    # fleet.cars.2.car.mass_kg names the car twice.
    silent = (*_SILENT_SECTIONS, *["car"] * ("cars" in sections))
    place = [_SPELLINGS.get(part, part) for part in sections if part not in silent]
    own = [_LEAVES[leaf]] if leaf in _LEAVES else [_SPELLINGS.get(word, word) for word in name]
    return Quantity(" ".join([*place, *own]), _UNITS.get(suffix) or _UNNAMED_UNITS.get(leaf, ""))


def chooses_controller(key: str) -> bool:
    """Whether a key's values are strategies or control laws."""
    return key.rpartition(".")[2] in _CONTROLLERS


def axis_label(axis: Axis) -> str:
    words, unit = quantity(axis.key)
    return axis.title or words[:1].upper() + words[1:] + (f" ({unit})" if unit and axis.is_numeric else "")


def tick_texts(axis: Axis) -> dict[Cell, str]:
    """Write each value for a tick under `axis_label`, which has the unit."""
    return value_texts(axis, with_unit=not axis.is_numeric)


def value_texts(axis: Axis, with_unit: bool = True) -> dict[Cell, str]:
    """Write each value, as the user has labelled it or else with its unit."""
    ours = _distinct({value: _text(axis.key, value, with_unit) for value in axis.values})
    return {value: axis.texts.get(cell_text(value), text) for value, text in ours.items()}


def setting_words(setting: Mapping[str, Cell], axes: Sequence[Axis]) -> str:
    """Write a combination in words, such as `robust, radar off, packet loss 30%`."""
    parts = []
    for axis in (axis for axis in axes if axis.key in setting):
        value, words = setting[axis.key], axis.title or quantity(axis.key).words
        text = value_texts(axis)[value]
        if cell_text(value) in axis.texts or (chooses_controller(axis.key) and "cars" not in axis.key):
            parts.append(text)
        else:
            parts.append(f"{words}: {text}" if isinstance(value, str) else f"{words} {text}")
    return ", ".join(parts)


def _text(key: str, value: Any, with_unit: bool) -> str:
    if (
        key not in DRIVER_KEYS
        and isinstance(value, str)
        and (value.startswith(("{", "[")) or value == "null")
    ):
        with contextlib.suppress(ValueError, RecursionError):
            value = json.loads(value)  # a section or a list that has no label
    if isinstance(value, bool):
        return "on" if value else "off"
    if isinstance(value, int | float):
        of = quantity(key)
        unit = of.unit.removesuffix("s") if value == 1 and of.unit in ("frames", "cars") else of.unit
        gap = "" if unit in ("", "%", "°") else " "
        exact = cell_text(of.scale * value)
        # Such as a third, from numpy.linspace.
        digits = f"{of.scale * value:.4g}" if len(exact.replace(".", "").strip("-0")) >= 9 else exact
        return digits.replace("-", "−") + (gap + unit) * with_unit
    if value and isinstance(value, dict):
        return ", ".join(_part_text(name, part) for name, part in value.items())
    if value and isinstance(value, list):
        return "; ".join(_text(key, item, with_unit=True) for item in value)
    return "".join(filter(str.isprintable, value)) if value else "none"


def _part_text(name: str, part: Any) -> str:
    text = _text(name, part, with_unit=True)
    return text if name in (*_CONTROLLERS, *_SILENT_SECTIONS) else f"{quantity(name).words} {text}"


def _distinct(texts: Mapping[Cell, str]) -> dict[Cell, str]:
    """Shorten long texts, and number those that would then read the same."""
    half = _LONGEST_VALUE // 2
    short = {
        value: text if len(text) <= _LONGEST_VALUE else f"{text[: half - 1]}…{text[-half:]}"
        for value, text in texts.items()
    }
    uses = Counter(short.values())
    return {
        value: text if uses[text] == 1 else f"{text} ({place})"
        for place, (value, text) in enumerate(short.items(), start=1)
    }
