"""Shares a study's keys among a figure's axis, its lines and further figures. No runs are pooled."""

import itertools
import math
import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from platoonlab.study.design import Axis, Cell
from platoonlab.study.labels import chooses_controller

MOST_LINES = 10
_MOST_COLOURS = 8
_MOST_STYLES = 4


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
            axis.key != "strategy",
            not chooses_controller(axis.key),
            len(axis.values),
        ),
    )


def split_others(along: Axis | None, axes: Sequence[Axis]) -> KeyRoles:
    """Give each other key its role. Colour shows the strategy, unless line styles cannot show the rest."""
    others = [axis for axis in varied(axes) if not along or axis.key != along.key]
    fitting = [axis for axis in others if len(axis.values) <= _MOST_COLOURS]
    rest = [axis for axis in others if axis.key != "strategy"]
    if len(rest) < len(others) and _count(rest) <= _MOST_STYLES:
        by_colour = others[:1]
    else:
        by_colour = sorted(fitting, key=lambda axis: (axis not in rest, -len(axis.values)))[:1]
    split = KeyRoles(by_colour, [], [])
    for axis in (axis for axis in others if axis not in by_colour):
        styles = _count([*split.by_style, axis])
        fits = styles <= _MOST_STYLES and styles * _count(by_colour) <= MOST_LINES
        (split.by_style if fits else split.by_figure).append(axis)
    return split


def heat_axes(axes: Sequence[Axis]) -> Iterator[tuple[Axis, Axis]]:
    """Yield the keys across and up for each heat map. The strategy is one only if there is no other."""
    paired = [axis for axis in varied(axes) if axis.key != "strategy" or len(varied(axes)) == 2]
    for pair in itertools.combinations(paired, 2):
        across, up = sorted(pair, key=lambda axis: (axis.key == "strategy", -len(axis.values)))
        yield across, up


def each_setting(axes: Sequence[Axis]) -> Iterator[dict[str, Cell]]:
    for values in itertools.product(*(axis.values for axis in axes)):
        yield {axis.key: value for axis, value in zip(axes, values, strict=True)}


def slug(text: str) -> str:
    """Make a text safe for a file's name, and for LaTeX's includegraphics."""
    return re.sub(r"[^A-Za-z0-9_]+", "-", text).strip("-")


def _count(axes: Sequence[Axis]) -> int:
    return math.prod(len(axis.values) for axis in axes)
