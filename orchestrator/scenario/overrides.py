"""Changes settings by dotted key, as `--set` and studies do."""

import copy
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from orchestrator.scenario.keys import (
    holds_own_names,
    is_mapping,
    is_within,
    key_parts,
    leaves,
    missing_space,
    needs_value,
    tidy_key,
)
from orchestrator.scenario.model import Scenario
from orchestrator.scenario.sections import ROUTE_SOURCES
from orchestrator.scenario.yaml_file import MAX_DEPTH, parse
from platoonbase.errors import InputError


def parse_assignments(assignments: Iterable[str]) -> dict[str, Any]:
    """Parse `KEY=VALUE` words. Each value is read as YAML."""
    overrides = {}
    for assignment in assignments:
        key, equals, text = assignment.partition("=")
        if not equals or not key.strip():
            raise InputError(f"--set {assignment}: write KEY=VALUE, such as --set channel.loss=0.3.")
        key = tidy_key(key)
        is_prose = key in ("name", "description")
        # An unset shell variable must not pass for the default.
        if not is_prose and not text.strip() and needs_value(Scenario, key):
            raise InputError(f"--set {key}: the value is empty. Write one after the =.")
        overrides[key] = text if is_prose else parse(text, f"--set {key}", key)
    return overrides


def overridden(data: Mapping[str, Any], overrides: Mapping[str, Any]) -> dict[str, Any]:
    """Return a copy of the data with these keys changed. A new source of the route clears the others."""
    result = copy.deepcopy(dict(data))
    for key, value in overrides.items():
        parts = key_parts(key)
        if parts[0] == "route" and parts[-1] in ROUTE_SOURCES and value is not None:
            for source in ROUTE_SOURCES:
                _assign(result, f"route.{source}", None)
        _assign(result, key, copy.deepcopy(value))
    return undotted(result)


def undotted(data: dict[str, Any]) -> dict[str, Any]:
    """Change `channel.loss: 0.3` into `channel: {loss: 0.3}`, in place and at any depth."""
    while dotted := sorted(_take_dotted(data, ""), key=lambda entry: entry[0].count(".")):
        taken = {key for name, value in data.items() for key in _given(value, name)}
        for key, value in dotted:
            if twice := taken.intersection(given := list(_given(value, key))):
                raise InputError(f"the key '{min(twice)}' is given twice. Keep one.")
            if isinstance(value, dict) and any(is_within(other, key) for other in taken):
                for name, item in value.items():
                    _assign(data, f"{key}.{name}", item)
            elif value is not None or not any(is_within(other, key) for other in taken):
                _assign(data, key, value)
            taken.update(given)
    return data


def _given(value: Any, key: str) -> Iterator[str]:
    return (leaf for leaf, item in leaves(value, key) if item is not None)


def _take_dotted(section: Any, prefix: str) -> list[tuple[str, Any]]:
    """Remove the entries that have dotted keys, and return them with their full keys."""
    if not isinstance(section, dict | list) or holds_own_names(key_parts(prefix)):
        return []
    found = []
    names: list[Any] = list(section if isinstance(section, dict) else range(len(section)))
    for name in names:
        if len(parts := key_parts(name)) > 1 and any(part.isidentifier() for part in parts):
            found.append((tidy_key(f"{prefix}{name}"), section.pop(name)))
        else:
            found += _take_dotted(section[name], f"{prefix}{name}.")
    return found


def _assign(data: dict[str, Any], key: str, value: Any) -> None:
    """Set a dotted key, and create the sections and list items on the way to it."""
    parts = key_parts(key)
    if len(parts) > MAX_DEPTH:
        raise InputError(f"{key[:60]}...: nested deeper than the limit of {MAX_DEPTH} levels.")
    if value is None and (cure := missing_space(key)):
        raise InputError(f"unknown key '{key}'. {cure}.")
    if parts[0] == "signals" and len(parts) > 1 and _slot(data, parts[:1], key) not in data:
        data["signals"] = Scenario().model_dump(mode="json")["signals"]
    container: Any = data
    for depth in range(1, len(parts) + 1):
        slot = _slot(container, parts[:depth], key)
        if isinstance(container, list) and slot == len(container):
            container.append(None)
        if depth == len(parts):
            container[slot] = value
        elif (container[slot] if isinstance(container, list) else container.get(slot)) is None:
            is_list = parts[depth].isdecimal() and not is_mapping(Scenario, parts[:depth])
            container[slot] = [] if is_list else {}
        container = container[slot]


def _slot(container: Any, parts: list[str], key: str) -> Any:
    """Return the key or index in a container that the last of `parts` names."""
    *parents, part = parts
    if isinstance(container, dict):
        names = () if holds_own_names(parents) else container
        return next((name for name in names if str(name).strip().lower() == part), part)
    if not isinstance(container, list):
        raise InputError(f"{key}: '{part}' lies inside a plain value. Drop it from the key.")
    if not part.isdecimal() or len(part) > 9 or int(part) > len(container):
        raise InputError(f"{key}: this list has {len(container)} items. Name one by its number, from 0.")
    return int(part)
