"""How a study's keys are shared among a figure's axis, its lines and further figures. Nothing is pooled."""

import itertools
import math
import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from platoonlab.study.design import Axis, Cell, Design
from platoonlab.study.key_words import names_controller

MOST_LINES = 10
FILE_KINDS = ("png", "pdf")

_MOST_COLOURS = 8
_MOST_STYLES = 4
_SHEETS, _SHEET_LINES, _SHEET_ROWS = 24, 32, 4


class Split(NamedTuple):
    """What tells the other keys' values apart."""

    by_colour: list[Axis]
    """One key, or none."""
    by_style: list[Axis]
    by_figure: list[Axis]


def varied(axes: Sequence[Axis]) -> list[Axis]:
    return [axis for axis in axes if len(axis.values) > 1]


def main_axis(axes: Sequence[Axis]) -> Axis:
    """What goes along the bottom unless the user says: a number if possible, and a controller last."""
    return max(
        varied(axes) or axes,
        key=lambda axis: (
            axis.is_numeric,
            axis.key != "strategy",
            not names_controller(axis.key),
            len(axis.values),
        ),
    )


def split_others(along: Axis | None, axes: Sequence[Axis], most_lines: int = MOST_LINES) -> Split:
    """Colour tells the strategy, unless another key has too many values for line styles."""
    others = [axis for axis in varied(axes) if not along or axis.key != along.key]
    fitting = [axis for axis in others if len(axis.values) <= _MOST_COLOURS]
    rest = [axis for axis in others if axis.key != "strategy"]
    if len(rest) < len(others) and _count(rest) <= _MOST_STYLES:
        by_colour = others[:1]
    else:
        by_colour = sorted(fitting, key=lambda axis: (axis not in rest, -len(axis.values)))[:1]
    split = Split(by_colour, [], [])
    for axis in (axis for axis in others if axis not in by_colour):
        styles = _count([*split.by_style, axis])
        fits = styles <= _MOST_STYLES and styles * _count(by_colour) <= most_lines
        (split.by_style if fits else split.by_figure).append(axis)
    return split


def heat_axes(axes: Sequence[Axis]) -> Iterator[tuple[Axis, Axis]]:
    """Across and up, for each two keys. The strategy counts as one only where there is no other."""
    paired = [axis for axis in varied(axes) if axis.key != "strategy" or len(varied(axes)) == 2]
    for pair in itertools.combinations(paired, 2):
        across, up = sorted(pair, key=lambda axis: (axis.key == "strategy", -len(axis.values)))
        yield across, up


def each_setting(axes: Sequence[Axis]) -> Iterator[dict[str, Cell]]:
    for values in itertools.product(*(axis.values for axis in axes)):
        yield {axis.key: value for axis, value in zip(axes, values, strict=True)}


def slug(text: str) -> str:
    """Safe in a file's name, and in LaTeX's \\includegraphics."""
    return re.sub(r"[^A-Za-z0-9_]+", "-", text).strip("-")


def planned_figures(design: Design) -> tuple[list[str], int]:
    """The stems of the sheets that releases without a ledger wrote, and how many more they left undrawn."""
    parts = {
        along.key: _count(split_others(along, design.axes, _SHEET_LINES).by_figure)
        for along in varied(design.axes[1:]) or design.axes[:1]
    }
    for across, up in heat_axes(design.axes):
        held = [axis for axis in design.axes if axis not in (across, up)]
        parts[f"heat-{across.key}-{up.key}"] = math.ceil(_count(held) / _SHEET_ROWS)
    sheets = sorted(((part, name) for name in parts for part in range(parts[name])), key=lambda each: each[0])
    stems = [slug(name) + (f"-{part + 1}" if part else "") for part, name in sheets]
    return stems[:_SHEETS], len(stems[_SHEETS:])


def _count(axes: Sequence[Axis]) -> int:
    return math.prod(len(axis.values) for axis in axes)
