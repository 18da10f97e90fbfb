"""The values that a study lists for one key, and how each is written in results and commands."""

import json
from typing import Any, NamedTuple

from orchestrator.scenario import yaml_file
from platoonbase.errors import InputError
from platoonbase.text import printable
from platoonlab.study.definition import MAX_LABEL_LENGTH
from platoonlab.study.design import Cell


class Level(NamedTuple):
    """One value of a varied key, with its label if it has one."""

    value: Any
    label: str | None

    def cell(self, resolved: Any) -> Cell:
        """Return it as results.csv has it. `resolved` is what the scenario made of it: 0.3 for `30%`."""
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
    """Return the words with which `platoonlab run` sets a key."""
    if key == "strategy":
        return ["--strategy", value]
    is_prose = key in ("name", "description")
    return [
        "--set",
        f"{key}={printable('' if value is None else str(value)) if is_prose else yaml_text(value)}",
    ]


def yaml_text(value: Any) -> str:
    """Write a value as YAML, on one line."""
    is_word = isinstance(value, str) and value.isidentifier() and yaml_file.parse(value, value) == value
    return str(value) if is_word else _json_text(value)


def _json_text(value: Any) -> str:
    text = json.dumps(value, ensure_ascii=False)
    return text if text.isprintable() else json.dumps(value)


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
