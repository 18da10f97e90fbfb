"""Which figures a study gets, and the names of their files. Other keys split the lines or the figures."""

import itertools
import math
import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from platoonlab.study.design import Axis, Cell, Design

MOST_FIGURES = 24
FILE_KINDS = ("png", "pdf")

_MOST_COLOURS = 8
_MOST_STYLES = 4
_MOST_HEAT_ROWS = 4


class Split(NamedTuple):
    """What tells the other keys' values apart."""

    by_colour: Axis
    by_style: list[Axis]
    by_figure: list[Axis]


class Lines(NamedTuple):
    along: Axis
    split: Split
    held: dict[str, Cell]
    part: int


class HeatMaps(NamedTuple):
    across: Axis
    up: Axis
    held: list[dict[str, Cell]]
    part: int


def planned_figures(design: Design) -> tuple[dict[str, Lines | HeatMaps], int]:
    """By the stems of their files, and how many more there would be without a limit."""
    figures: list[Lines | HeatMaps] = [*_lines(design), *_heat_maps(design)]
    kept = sorted(figures, key=lambda figure: figure.part)[:MOST_FIGURES]
    return {_stem(figure): figure for figure in figures if figure in kept}, len(figures) - len(kept)


def split_others(along: Axis, axes: Sequence[Axis]) -> Split:
    """Colour tells the strategy, unless another key has too many values for line styles."""
    strategy, *others = [axes[0], *(axis for axis in axes[1:] if axis is not along and len(axis.values) > 1)]
    by_colour = strategy
    if others and (len(strategy.values) == 1 or _count(others) > _MOST_STYLES):
        fitting = [axis for axis in others if len(axis.values) <= _MOST_COLOURS]
        by_colour = max(fitting, key=lambda axis: len(axis.values), default=strategy)
    split = Split(by_colour, [], [])
    for axis in (strategy, *others):
        if axis is not by_colour:
            fits = _count([*split.by_style, axis]) <= _MOST_STYLES
            (split.by_style if fits else split.by_figure).append(axis)
    return split


def each_setting(axes: Sequence[Axis]) -> Iterator[dict[str, Cell]]:
    for values in itertools.product(*(axis.values for axis in axes)):
        yield {axis.key: value for axis, value in zip(axes, values, strict=True)}


def _count(axes: Sequence[Axis]) -> int:
    return math.prod(len(axis.values) for axis in axes)


def _lines(design: Design) -> Iterator[Lines]:
    for along in [axis for axis in design.axes[1:] if len(axis.values) > 1] or design.axes[:1]:
        split = split_others(along, design.axes)
        for part, held in enumerate(each_setting(split.by_figure)):
            yield Lines(along, split, held, part)


def _heat_maps(design: Design) -> Iterator[HeatMaps]:
    """For each two keys. The strategy counts as one only where there is no other."""
    varied = [axis for axis in design.axes if len(axis.values) > 1]
    paired = [axis for axis in varied if axis.key != "strategy" or len(varied) == 2]
    for pair in itertools.combinations(paired, 2):
        across, up = sorted(pair, key=lambda axis: (axis.key == "strategy", -len(axis.values)))
        held = list(each_setting([axis for axis in design.axes if axis not in pair]))
        for part, first in enumerate(range(0, len(held), _MOST_HEAT_ROWS)):
            yield HeatMaps(across, up, held[first : first + _MOST_HEAT_ROWS], part)


def _stem(figure: Lines | HeatMaps) -> str:
    name = figure.along.key if isinstance(figure, Lines) else f"heat-{figure.across.key}-{figure.up.key}"
    return re.sub(r"[^A-Za-z0-9_]+", "-", name) + (f"-{figure.part + 1}" if figure.part else "")
