"""YAML as scenarios and studies use it: plain data of bounded size, with numbers read as people mean them."""

import copy
import re
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import yaml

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
from platoonbase.errors import InputError
from platoonbase.text import read_text

# JOINED orchestrator/scenario/yaml_file.py:


MAX_BYTES = 2**20
MAX_DEPTH = 20
MAX_VALUES = 100_000

_INT, _FLOAT = "tag:yaml.org,2002:int", "tag:yaml.org,2002:float"
_TEXT, _SWITCH = "tag:yaml.org,2002:str", "tag:yaml.org,2002:bool"
_READ_AS_TEXT = (_INT, _FLOAT, "tag:yaml.org,2002:timestamp", "tag:yaml.org,2002:value")
_WHOLE_NUMBER = re.compile(r"[-+]?[0-9][0-9_]{0,40}$")
_DECIMAL_NUMBER = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?$")
_FENCE = re.compile(r"\A\s*```\w*[ \t]*$|^```\s*\Z", re.MULTILINE)
_UP_TO_THE_VALUE = re.compile(r"^[ \xa0-]*([\w.]+:[ \xa0]+)?", re.MULTILINE)


class _Loader(yaml.SafeLoader):
    pass


class _Dumper(yaml.SafeDumper):
    def ignore_aliases(self, data: Any) -> bool:
        return True


# YAML 1.1 reads 010 as 8, 1:30 as 90 and 1e-3 as text.
_Loader.yaml_implicit_resolvers = {
    first: [(tag, pattern) for tag, pattern in resolvers if tag not in _READ_AS_TEXT]
    for first, resolvers in yaml.SafeLoader.yaml_implicit_resolvers.items()
}
for _kind in (_Loader, _Dumper):
    _kind.add_implicit_resolver(_INT, _WHOLE_NUMBER, list("-+0123456789"))
    _kind.add_implicit_resolver(_FLOAT, _DECIMAL_NUMBER, list("-+0123456789."))
_Loader.add_constructor(_INT, lambda _, node: int(node.value.replace("_", "")))


def read_mapping(path: Path) -> dict[str, Any]:
    data = parse(_as_if_typed(read_text(path, MAX_BYTES)), str(path))
    if data is None:
        return {}
    if not isinstance(data, dict):
        cure = missing_space(data) or "Write lines of `key: value`, such as `seed: 1`"
        raise InputError(f"{path}: holds no keys. {cure}.")
    return data


def parse(text: str, source: str, key: str = "") -> Any:
    """`key` is that of which the text is the value."""
    try:
        _check_size(text, source)
        loader = _Loader(text)
        if (root := loader.get_single_node()) is None:
            return None
        _check_keys(root, holds_own_names(key_parts(key)))
        return loader.construct_document(root)
    except yaml.MarkedYAMLError as error:
        place = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        cure = "Indent with spaces, not tabs." if "\\t" in str(error.problem) else "Correct the YAML there."
        raise InputError(f"{source}{place}: {error.problem}. {cure}") from None
    except InputError:
        raise
    except (yaml.YAMLError, ValueError, LookupError, AttributeError) as error:
        raise InputError(f"{source}: not YAML text ({str(error).splitlines()[0]}).") from None


def dump(data: Any) -> str:
    return yaml.dump(
        data, Dumper=_Dumper, sort_keys=False, allow_unicode=True, default_flow_style=None, width=110
    )


def _as_if_typed(text: str) -> str:
    """Text copied from a web page brings its code fence, and no-break spaces where YAML needs plain ones."""
    text = _FENCE.sub(lambda fence: "\n" * fence[0].count("\n"), text)
    return _UP_TO_THE_VALUE.sub(lambda start: start[0].replace("\xa0", " "), text)


def _check_keys(node: yaml.Node, are_own_names: bool) -> None:
    seen = set()
    for item in node.value if isinstance(node, yaml.SequenceNode) else ():
        _check_keys(item, are_own_names)
    for key, value in node.value if isinstance(node, yaml.MappingNode) else ():
        parts = [str(key.value)] if are_own_names else key_parts(key.value)
        if tuple(parts) in seen:
            problem = f"the key '{key.value!s:.60}' is given twice; keep one"
            raise yaml.MarkedYAMLError(problem=problem, problem_mark=key.start_mark)
        seen.add(tuple(parts))
        if key.tag == _SWITCH:  # a parameter may be called `on`
            key.tag = _TEXT
        _check_keys(value, are_own_names or holds_own_names(parts))


def _check_size(text: str, source: str) -> None:
    """Count values and characters with aliases expanded, before any is built."""
    values = characters = 0
    open_collections: list[tuple[str | None, int, int]] = []
    anchored: dict[str | None, tuple[int, int]] = {}
    for event in yaml.parse(text, _Loader):
        size = 1, 0
        if isinstance(event, yaml.CollectionStartEvent):
            open_collections.append((event.anchor, values, characters))
            anchored[event.anchor] = MAX_VALUES, 0  # an alias inside its own anchor never ends
        elif isinstance(event, yaml.CollectionEndEvent):
            anchor, values_before, characters_before = open_collections.pop()
            anchored[anchor] = values - values_before, characters - characters_before
        elif isinstance(event, yaml.ScalarEvent):
            size = anchored[event.anchor] = 1, len(event.value)
        elif isinstance(event, yaml.AliasEvent):
            size = anchored.get(event.anchor, size)
        values, characters = values + size[0], characters + size[1]
        if len(open_collections) > MAX_DEPTH:
            raise InputError(f"{source}: nested deeper than the limit of {MAX_DEPTH} levels. Flatten it.")
        if values > MAX_VALUES:
            raise InputError(f"{source}: holds more than the limit of {MAX_VALUES} values. Shorten it.")
        if characters > MAX_BYTES:
            raise InputError(
                f"{source}: with its aliases expanded, it holds more than the limit of "
                f"{MAX_BYTES // 2**20} MiB of text. Shorten it."
            )


# JOINED orchestrator/scenario/yaml_file.py: Changing settings by dotted key, as `--set` and studies do.


def parse_assignments(assignments: Iterable[str]) -> dict[str, Any]:
    """`KEY=VALUE` words, each value read as YAML."""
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
    result = copy.deepcopy(dict(data))
    for key, value in overrides.items():
        parts = key_parts(key)
        if parts[0] == "route" and parts[-1] in ROUTE_SOURCES and value is not None:
            for source in ROUTE_SOURCES:
                _assign(result, f"route.{source}", None)
        _assign(result, key, copy.deepcopy(value))
    return undotted(result)


def undotted(data: dict[str, Any]) -> dict[str, Any]:
    """Changes `channel.loss: 0.3` into `channel: {loss: 0.3}`, in place and at any depth."""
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
    *parents, part = parts
    if isinstance(container, dict):
        names = () if holds_own_names(parents) else container
        return next((name for name in names if str(name).strip().lower() == part), part)
    if not isinstance(container, list):
        raise InputError(f"{key}: '{part}' lies inside a plain value. Drop it from the key.")
    if not part.isdecimal() or len(part) > 9 or int(part) > len(container):
        raise InputError(f"{key}: this list has {len(container)} items. Name one by its number, from 0.")
    return int(part)
