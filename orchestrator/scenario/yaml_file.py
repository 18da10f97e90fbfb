"""Reads and writes the YAML of scenarios and studies: plain data, of bounded size, with decimal numbers."""

import copy
import re
from pathlib import Path
from typing import Any

import yaml

from orchestrator.scenario.keys import holds_own_names, key_parts, missing_space
from platoonbase.errors import InputError
from platoonbase.text import read_text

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


_LAST_READ: list[tuple[str, Any]] = [("", None)]
"""The last file's text and data, since a worker reads the same scenario for job after job."""


def read_mapping(path: Path) -> dict[str, Any]:
    text, (last_text, data) = _as_if_typed(read_text(path, MAX_BYTES)), _LAST_READ[0]
    if text != last_text:
        _LAST_READ[0] = text, (data := parse(text, str(path)))
    if data is None:
        return {}
    if not isinstance(data, dict):
        cure = missing_space(data) or "Write lines of `key: value`, such as `seed: 1`"
        raise InputError(f"{path}: holds no keys. {cure}.")
    return copy.deepcopy(data)


def parse(text: str, source: str, key: str = "") -> Any:
    """Parse YAML text, or raise InputError naming `source`. If the text is a key's value, give that key."""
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
    """Remove what copying from a web page adds: a code fence, and no-break spaces before a value."""
    text = _FENCE.sub(lambda fence: "\n" * fence[0].count("\n"), text)
    return _UP_TO_THE_VALUE.sub(lambda start: start[0].replace("\xa0", " "), text)


def _check_keys(node: yaml.Node, are_own_names: bool) -> None:
    """Refuse a key that is given twice, in whatever spelling."""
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
