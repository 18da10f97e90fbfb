"""A study file: a scenario, the contenders, the keys to fix and to vary, and the seeds."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from pydantic import Field, JsonValue, ValidationInfo, field_validator

from orchestrator.scenario.keys import holds_own_names, key_parts, tidy_key, validated
from orchestrator.scenario.loading import CONFIGS, find_config, read_named
from orchestrator.scenario.plugins import is_code, label_of, nested_code_named, with_code_named
from platoonbase.errors import InputError
from platoonbase.settings import Settings
from platoonlab.plain_values import plain_data

STUDY_FORMAT = 1
MAX_LABEL_LENGTH = 100
READY_STUDIES = CONFIGS / "studies"


class Study(Settings):
    format: int = Field(STUDY_FORMAT, description="Version of the study format.")
    name: str = Field("study", max_length=200, description="Shown in the report; by default the file's name.")
    description: str = Field("", max_length=2000, description="Shown in the report.")
    scenario: str = Field("ring", description="A scenario file, or the name of a ready scenario.")
    set: dict[str, JsonValue] = Field({}, description="Dotted scenario keys that are fixed for every run.")
    contenders: dict[str, dict[str, JsonValue]] = Field({}, description="Named sets of dotted scenario keys.")
    vary: dict[str, JsonValue] = Field({}, description="Dotted scenario keys, each with a list of values.")
    seeds: int | tuple[int, ...] | None = Field(
        None, description="How many seeds, counted up from the scenario's, or a list of them; 1 by default."
    )
    energy: bool = Field(False, description="Whether FASTSim's cars score each run too.")

    @field_validator("format")
    @classmethod
    def _known_format(cls, number: int) -> int:
        if number != STUDY_FORMAT:
            raise ValueError(f"this platoonlab reads format {STUDY_FORMAT}; upgrade it to read a later one")
        return number

    @field_validator("name", "description", "scenario", mode="before")
    @classmethod
    def _number_as_text(cls, value: object) -> object:
        return str(value) if isinstance(value, int | float) else value

    @field_validator("set", "vary", mode="before")
    @classmethod
    def _dotted(cls, keys: object, info: ValidationInfo) -> object:
        return _flat(keys, is_varied=info.field_name == "vary")

    @field_validator("contenders", mode="before")
    @classmethod
    def _named(cls, contenders: object) -> object:
        if not isinstance(contenders, dict):
            raise ValueError("give each a name and its keys, such as `Ploeg: {follower.law: ploeg}`")
        if None in contenders:
            raise ValueError("YAML reads the name Null as no name; put it in quotes")
        named = {
            " ".join(str(name).split()): _flat({} if keys is None else keys)
            for name, keys in contenders.items()
        }
        if len(named) < len(contenders):
            raise ValueError("a name is given twice; keep one")
        if not all(map(is_label, named)):
            raise ValueError(f"give each a printable name of 1 to {MAX_LABEL_LENGTH} characters")
        return named

    @field_validator("seeds", mode="before")
    @classmethod
    def _count_or_list(cls, seeds: object) -> object:
        if isinstance(seeds, str) and seeds.strip().isdecimal():
            seeds = int(seeds)
        if isinstance(seeds, list):
            if not seeds or not all(type(seed) is int and 0 <= seed < 2**63 for seed in seeds):
                raise ValueError("list whole numbers from 0 up, such as [1, 2, 3]")
            if len(frozenset(seeds)) < len(seeds):
                raise ValueError("a seed is listed twice; keep one")
        elif seeds is not None and not (type(seeds) is int and seeds >= 1):
            raise ValueError("give a count of 1 or more, such as 10, or a list, such as [1, 2, 3]")
        return seeds


class LoadedStudy(NamedTuple):
    study: Study
    source: str
    """How messages name it."""
    folder: Path
    """Where the files that it names are found from."""


def load_study(study: str | Path | Mapping[str, Any]) -> LoadedStudy:
    """Load a study from a file, a ready name or a dictionary."""
    if isinstance(study, Mapping):
        data, source, folder = plain_data(_code_named(study)), "study", Path.cwd()
    else:
        path = find_config(study, READY_STUDIES, "study")
        data, folder = read_named(path), path.parent.absolute()
        source = str(study) if path.parent == READY_STUDIES else str(path)
        if data == {"name": path.stem}:
            raise InputError(f"{source}: is empty. Give it `scenario`, `vary` and `seeds`.")
    return LoadedStudy(validated(Study, data, lambda _: source), source, folder)


def is_label(text: str) -> bool:
    return text.isprintable() and 0 < len(text) <= MAX_LABEL_LENGTH


def _flat(keys: object, is_varied: bool = False) -> object:
    if not isinstance(keys, dict):
        return keys
    pairs = list(_leaves(keys, is_varied))
    if len(flat := dict(pairs)) < len(pairs):
        raise ValueError("a key is given twice; keep one")
    return flat


def _code_named(study: Mapping[str, Any]) -> dict[str, Any]:
    """Replace the classes and functions in a study's dictionary by the keys that name them as plug-ins."""
    data = dict(study)
    for part, keys in study.items():
        if isinstance(keys, Mapping) and tidy_key(part) == "set":
            data[part] = with_code_named(keys)
        elif isinstance(keys, Mapping) and tidy_key(part) == "contenders":
            data[part] = {
                name: with_code_named(own) if isinstance(own, Mapping) else own for name, own in keys.items()
            }
        elif isinstance(keys, Mapping) and tidy_key(part) == "vary":
            data[part] = {key: _levels_named(listed, key) for key, listed in keys.items()}
    return data


def _levels_named(listed: Any, key: str) -> Any:
    if isinstance(listed, Mapping):
        return {name: _levels_named(inner, f"{key}.{name}") for name, inner in listed.items()}
    return [_level_named(item, key) for item in listed] if isinstance(listed, list | tuple) else listed


def _level_named(item: Any, key: str) -> Any:
    """Label a class by its name, since the name of its file differs from one process to the next."""
    if is_code(item):
        item = {"label": label_of(item)[:MAX_LABEL_LENGTH], "value": item}
    if isinstance(item, Mapping) and item.keys() == {"label", "value"}:
        return {**item, "value": nested_code_named(item["value"], key)}
    return nested_code_named(item, key)


def _leaves(keys: Mapping[Any, Any], is_varied: bool, section: str = "") -> Iterator[tuple[str, Any]]:
    """Turn nested keys into dotted ones. Parameters that are set stay whole, to replace the scenario's."""
    for name, value in keys.items():
        key = tidy_key(f"{section}{name}")
        if isinstance(value, dict) and value and (is_varied or key_parts(key)[-1] != "parameters"):
            yield from _leaves(value, is_varied, f"{key}.")
        else:
            yield key, _with_text_keys(value, key)


def _with_text_keys(value: Any, key: str) -> Any:
    """Make keys text, as JSON needs. YAML reads the numbers of `fleet.cars` as integers."""
    if isinstance(value, list):
        return [_with_text_keys(item, key) for item in value]
    if isinstance(value, dict) and not holds_own_names(key_parts(key)):
        return {str(name): _with_text_keys(item, f"{key}.{name}") for name, item in value.items()}
    return value
