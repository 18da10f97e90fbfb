"""A study worked out in full. This is what study.json holds, and all that results and reports need."""

import json
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from pydantic import BaseModel

from agents.strategy_table import BASELINE
from orchestrator.scenario import yaml_file
from platoonbase.errors import InputError
from platoonbase.text import printable
from platoonlab.study.definition import MAX_LABEL_LENGTH, STUDY_FORMAT

# JOINED platoonlab/study/design.py:


Cell = bool | int | float | str
"""A varied key's value as results.csv has it: a label stands for a list or a section."""


class RunId(NamedTuple):
    scenario_id: str
    seed: int


class Axis(BaseModel):
    key: str
    values: list[Cell]
    usual: float | None = None
    """The scenario's own value, where that is a number."""

    @property
    def is_numeric(self) -> bool:
        return not any(isinstance(value, bool | str) for value in self.values)


class Combination(BaseModel):
    values: dict[str, Cell]
    """For each axis."""
    scenario_name: str
    scenario_id: str
    baseline_id: str
    arguments: list[str]
    """What `platoonlab run` needs, but for the seed."""
    unread: dict[str, list[str]] | None = None
    """Each warning of keys without effect, with those keys. None in a study that was stored without them."""

    def run(self, seed: int) -> RunId:
        is_baseline = self.values["strategy"] == BASELINE
        return self.baseline(seed) if is_baseline else RunId(self.scenario_id, seed)

    def baseline(self, seed: int) -> RunId:
        return RunId(self.baseline_id, seed)


class Design(BaseModel):
    format: int = STUDY_FORMAT
    name: str
    description: str
    scenario: str
    fixed: dict[str, str]
    axes: list[Axis]
    """The first is `strategy`, with a single value if the study does not vary it."""
    seeds: list[int]
    software: dict[str, str]
    combinations: list[Combination]
    energy: bool = False
    """Whether FASTSim scores the runs."""
    traffic: bool = False
    """Whether some run has other cars."""

    def runs(self) -> list[RunId]:
        """Each once, and seed by seed, so that a study cut short has covered every combination evenly."""
        return list(dict.fromkeys(self._runs()))

    def _runs(self) -> Iterator[RunId]:
        for seed in self.seeds:
            for combination in self.combinations:
                yield combination.baseline(seed)
                yield combination.run(seed)


def settings_text(values: Mapping[str, Cell]) -> str:
    return ", ".join(
        cell_text(value) if key == "strategy" else f"{key} = {cell_text(value)}"
        for key, value in values.items()
    )


def cell_text(value: Cell) -> str:
    """As a scenario file would have it."""
    if isinstance(value, bool):
        return str(value).lower()
    return f"{value:.10g}" if isinstance(value, float) else str(value)


# JOINED platoonlab/study/design.py: The values that a study lists for one key, and how each is written in results and commands.


class Level(NamedTuple):
    value: Any
    label: str | None

    def cell(self, resolved: Any) -> Cell:
        """`resolved` is what the scenario made of the value: 0.3 for `30%`."""
        if self.label is not None:
            return self.label
        if isinstance(self.value, Cell):
            is_path = isinstance(resolved, str) and resolved != str(self.value).strip().lower()
            cell = resolved if isinstance(resolved, Cell) and not is_path else self.value
            return printable(cell) if isinstance(cell, str) else cell
        return _json_text(self.value)


def read_levels(key: str, listed: Any, source: str) -> list[Level]:
    if not isinstance(listed, list) or not listed:
        raise InputError(
            f"{source}: vary.{key} needs a list of values, such as [1, 2]. A fixed value goes under `set`."
        )
    return [_level(key, item, source) for item in listed]


def run_arguments(key: str, value: Any) -> list[str]:
    """The words with which `platoonlab run` sets a key."""
    if key == "strategy":
        return ["--strategy", value]
    is_prose = key in ("name", "description")
    return [
        "--set",
        f"{key}={printable('' if value is None else str(value)) if is_prose else yaml_text(value)}",
    ]


def yaml_text(value: Any) -> str:
    """On one line."""
    is_word = isinstance(value, str) and value.isidentifier() and yaml_file.parse(value, value) == value
    return str(value) if is_word else _json_text(value)


def _json_text(value: Any) -> str:
    text = json.dumps(value, ensure_ascii=False)
    return text if text.isprintable() else json.dumps(value)


def value_at(data: Any, key: str) -> Any:
    """None where the key leads nowhere."""
    try:
        for part in key.split("."):
            data = data[int(part)] if isinstance(data, list) else data[part]
    except (LookupError, TypeError, ValueError):
        return None
    return data


def _level(key: str, item: Any, source: str) -> Level:
    parts = {name.lower(): part for name, part in item.items()} if isinstance(item, dict) else {}
    if "label" not in parts:
        return Level(item, None)
    label = str(parts["label"])
    if key == "strategy":
        raise InputError(f"{source}: vary.strategy takes no labels. List the strategies by name.")
    if (
        parts.keys() != {"label", "value"}
        or not label.isprintable()
        or not 0 < len(label) <= MAX_LABEL_LENGTH
    ):
        raise InputError(
            f"{source}: vary.{key} has a label that cannot be used. Write {{label: TEXT, value: VALUE}}, "
            f"with one line of at most {MAX_LABEL_LENGTH} characters as TEXT."
        )
    return Level(parts["value"], label)
