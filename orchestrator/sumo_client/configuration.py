"""A user's .sumocfg: its options, and the files that it needs, under names that fit one folder."""

import os
import re
from collections.abc import Iterator, Mapping
from pathlib import Path, PurePosixPath
from typing import NamedTuple
from urllib.parse import unquote
from xml.etree import ElementTree

from platoonbase.errors import InputError
from platoonbase.inputs.text import read_text
from platoonbase.inputs.xml_file import parse_xml

_LIMIT_BYTES = 2**20
_SYNONYMS = {
    **dict.fromkeys(("n", "net"), "net-file"),
    **dict.fromkeys(("r", "routes"), "route-files"),
    **dict.fromkeys(("a", "additional"), "additional-files"),
    **dict.fromkeys(("w", "weights"), "weight-files"),
    "e": "end",
    "l": "log",
    "log-file": "log",
    "srand": "seed",
    "tripinfo": "tripinfo-output",
}
_INPUT = re.compile(r"net-file|(route|additional|weight)-files|load-state|astar\..*|.*input-file|.*\.files")
_OUTPUT = re.compile(r".*[-.](output|dump|file)|summary|save-state\.(prefix|files)")
_NOT_FOR_US = re.compile(
    r"end|remote-port|num-clients|output-(prefix|suffix)|(message-|error-)?log|save-(configuration|template|schema)"
    r"|gui-.*|osg-view|edgedata-files|selection-file|alternative-net-file|configuration-file|help|version"
)
_NESTED_INPUT = re.compile(
    rb"<(?:include|rerouter|calibrator|variableSpeedSign)\b[^>]*?\b(?:href|file)\s*=\s*[\"']([^\"']+)"
)
_NESTED_OUTPUT = re.compile(rb"\b(?:file|dest|output)\s*=\s*[\"']([^\"']+)")
_COMMENT = re.compile(rb"<!--.*?-->", re.DOTALL)


class Configuration(NamedTuple):
    options: dict[str, str]
    """An option that names files has their names in `files`."""
    files: dict[str, Path]

    def text(self) -> bytes:
        return configuration_text(self.options)

    def output_folders(self) -> set[PurePosixPath]:
        """Those that the additional files write to. SUMO needs them to exist."""
        listed = (self.files[name] for name in self.files if name not in self._bulky)
        return {PurePosixPath(name).parent for path in listed for name in _named_in(path, _NESTED_OUTPUT)}

    @property
    def _bulky(self) -> list[str]:
        return ",".join(self.options.get(option, "") for option in ("net-file", "route-files")).split(",")


def configuration_text(options: Mapping[str, str]) -> bytes:
    root = ElementTree.Element("configuration")
    for name, value in options.items():
        ElementTree.SubElement(root, name, value=value)
    ElementTree.indent(root)
    text: bytes = ElementTree.tostring(root, encoding="utf-8", xml_declaration=True)
    return text + b"\n"


def read_configuration(path: Path) -> Configuration:
    options: dict[str, str] = {}
    files: dict[str, Path] = {}
    for option, value in _options(path):
        if option in options:
            raise InputError(f"{path}: {option} is given twice. Keep one.")
        if _OUTPUT.fullmatch(option) and not _is_input(option):
            options[option] = ",".join(PurePosixPath(name).name for name in _listed(value))
        elif _is_input(option):
            found = [_existing(path, option, name) for name in _listed(value)]
            options[option] = ",".join(_adopt(file, files, reserved=path.name) for file in found)
        else:
            options[option] = value
    if not options.get("net-file"):
        raise InputError(f"{path}: names no net-file. Give world.config a .sumocfg, as `sumo -c` takes it.")
    if options.get("mesosim", "false").lower() not in ("false", "0", "no", "off"):
        raise InputError(f"{path}: mesosim has no lanes for the fleet to drive in. Remove that option.")
    _add_nested(files, besides=options["net-file"].split(","))
    return Configuration(options, files)


def _is_input(option: str) -> bool:
    return bool(_INPUT.fullmatch(option)) and not option.startswith("save-state")


def _options(path: Path) -> Iterator[tuple[str, str]]:
    root = parse_xml(read_text(path, _LIMIT_BYTES), path)
    for section in root.findall("gui_only"):
        root.remove(section)
    for element in root.iter():
        given = {name.lower(): value for name, value in element.attrib.items()}
        value = given.get("value", given.get("v", "" if len(element) else element.text or "")).strip()
        option = _SYNONYMS.get(element.tag.lower(), element.tag.lower())
        if value and not _NOT_FOR_US.fullmatch(option):
            yield option, value


def _listed(value: str) -> list[str]:
    return [name.strip().replace("\\", "/") for name in value.split(",") if name.strip()]


def _existing(source: Path, option: str, name: str) -> Path:
    spellings = (name, unquote(name), os.path.expandvars(name))
    for spelling in spellings:
        if os.path.isfile(file := source.parent / os.path.expanduser(spelling)):  # noqa: PTH111, PTH113
            if not os.access(file, os.R_OK):
                raise InputError(f"{source}: {option} names {file}, which cannot be read. Allow reading it.")
            return file
    raise InputError(
        f"{source}: {option} names {source.parent / name}, which is not a file. Correct the path."
    )


def _adopt(file: Path, files: dict[str, Path], reserved: str) -> str:
    """Under its own name, unless SUMO would misread that or another file has it."""
    name = plain = re.sub(r"[^A-Za-z0-9_.+-]", "_", file.name)
    number = 1
    while name in (reserved, "files.json") or files.setdefault(name, file) != file:
        number += 1
        name = f"{number}-{plain}"
    return name


def _add_nested(files: dict[str, Path], besides: list[str]) -> None:
    """SUMO finds an included file from the one that names it, so its copy keeps that relative path."""
    waiting = [name for name in files if name not in besides]
    for name in waiting:
        for nested in _named_in(files[name], _NESTED_INPUT):
            file = _existing(files[name], "an element", nested)
            copy = os.path.normpath(PurePosixPath(name).parent / nested)
            is_new = copy not in files
            if copy.startswith(("/", "..")) or not files.setdefault(copy, file).samefile(file):
                raise InputError(
                    f"{files[name]}: includes {nested}, which cannot travel with the run under that name. "
                    "List it in the configuration, or move it beside this file under a name of its own."
                )
            if is_new:
                waiting.append(copy)


def _named_in(path: Path, pattern: re.Pattern[bytes]) -> list[str]:
    content = path.read_bytes()
    if not pattern.search(content):
        return []
    return [name.decode(errors="replace") for name in pattern.findall(_COMMENT.sub(b"", content))]
