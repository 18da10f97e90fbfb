"""Changing settings by dotted key, as `--set` and studies do."""

import copy
from collections.abc import Iterable, Mapping
from typing import Any

from orchestrator.routes.settings import ROUTE_SOURCES
from orchestrator.scenario import yaml_file
from orchestrator.scenario.model import Scenario
from v2x.errors import InputError


def parse_assignments(assignments: Iterable[str]) -> dict[str, Any]:
    """`KEY=VALUE` words, each value read as YAML."""
    overrides = {}
    for assignment in assignments:
        key, equals, text = assignment.partition("=")
        if not equals or not key.strip():
            raise InputError(f"--set {assignment}: write KEY=VALUE, such as --set channel.loss=0.3.")
        key = key.strip().lower()
        is_prose = key in ("name", "description")
        overrides[key] = text if is_prose else yaml_file.parse(text, f"--set {key}")
    return overrides


def overridden(data: Mapping[str, Any], overrides: Mapping[str, Any]) -> dict[str, Any]:
    result = copy.deepcopy(dict(data))
    for key, value in overrides.items():
        parts = key.replace("[", ".").replace("]", "").split(".")
        if len(parts) > yaml_file.MAX_DEPTH:
            raise InputError(f"{key[:60]}...: nested deeper than the limit of {yaml_file.MAX_DEPTH} levels.")
        section = parts[0].lower()
        if section == "signals" and len(parts) > 1 and _slot(result, section, key) not in result:
            result[section] = Scenario().model_dump(mode="json")[section]
        if section == "route" and parts[-1].lower() in ROUTE_SOURCES and value is not None:
            for source in ROUTE_SOURCES:
                _assign(result, [section, source], None, key)
        _assign(result, parts, copy.deepcopy(value), key)
    return result


def _assign(container: Any, parts: list[str], value: Any, key: str) -> None:
    slot = _slot(container, parts[0], key)
    if isinstance(container, list) and slot == len(container):
        container.append(None)
    if len(parts) == 1:
        container[slot] = value
        return
    child = container[slot] if isinstance(container, list) else container.get(slot)
    if child is None:
        child = container[slot] = [] if parts[1].isdecimal() else {}
    _assign(child, parts[1:], value, key)


def _slot(container: Any, part: str, key: str) -> Any:
    if isinstance(container, dict):
        return next((name for name in container if str(name).lower() == part.lower()), part)
    if not isinstance(container, list):
        raise InputError(f"{key}: '{part}' lies inside a plain value. Drop it from the key.")
    if not part.isdecimal() or int(part) > len(container):
        raise InputError(f"{key}: this list has {len(container)} items. Name one by its number, from 0.")
    return int(part)
