"""Reads a user's .sumocfg: its options, and the files that it needs, under names that fit one folder."""

import contextlib
import functools
import itertools
import os
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path, PurePosixPath
from typing import NamedTuple
from urllib.parse import unquote
from xml.etree import ElementTree

from orchestrator.worlds.sumo.messages import ProgramSwitch
from platoonbase.errors import InputError
from platoonbase.text import FileKey, file_key, read_text
from platoonbase.xml_files import parse_xml, scan_xml

STEERING_TAGS = ("rerouter", "calibrator")
"""These reroute, retype or remove every vehicle, unless their `vTypes` names some."""
_INCLUDES = {"include": "href", **dict.fromkeys((*STEERING_TAGS, "variableSpeedSign"), "file")}
_UNITS_S = (1, 60, 3600, 86_400)

_PhaseId = tuple[str, str, int]
"""A signal, its program, and the number of a phase."""

_LIMIT_BYTES = 2**20
_SYNONYMS = {
    **dict.fromkeys(("n", "net"), "net-file"),
    **dict.fromkeys(("r", "routes"), "route-files"),
    **dict.fromkeys(("a", "additional"), "additional-files"),
    **dict.fromkeys(("w", "weights"), "weight-files"),
    **dict.fromkeys(("ndump", "netstate"), "netstate-dump"),
    **dict.fromkeys(("m", "data-files"), "edgedata-files"),
    **{name: f"{name}-output" for name in ("tripinfo", "personinfo", "person-fcd")},
    **{f"{name}s": f"{name}-output" for name in ("vehroute", "personroute")},
    "device.fcd-replay.file": "device.fcd-replay.files",
    "e": "end",
    "g": "gui-settings-file",
    "l": "log",
    "log-file": "log",
    "srand": "seed",
}
_INPUT = re.compile(r"net-file|(route|additional|weight)-files|load-state|astar\..*|.*input-file|.*\.files")
_OUTPUT = re.compile(r".*[-.](output|dump|file)|summary|save-state\.(prefix|files)")
_IGNORED = re.compile(
    r"remote-port|num-clients|output-(prefix|suffix)|(message-|error-)?log|save-(configuration|template|schema)"
    r"|gui-.*|osg-view|edgedata-files|selection-file|alternative-net-file|configuration-file|help|version"
)
_XML_INPUTS = ("net-file", "route-files", "additional-files", "load-state")


@dataclass
class FileContents:
    """What an XML file of SUMO's holds and libsumo does not tell: other files, types and signal rules."""

    includes: list[str] = field(default_factory=list)
    edge_lists: list[str] = field(default_factory=list)
    """Files that it reads too, but which are not XML."""
    outputs: list[str] = field(default_factory=list)
    vehicle_types: set[str] = field(default_factory=set)
    steers_every_type: bool = False
    timed_phases: set[_PhaseId] = field(default_factory=set)
    """Phases that end at a set time in the cycle, whatever their maxDur."""
    target_phases: set[_PhaseId] = field(default_factory=set)
    """Phases that begin when a condition holds."""
    switches: dict[str, list[ProgramSwitch]] = field(default_factory=dict)
    """By the name of each WAUT, which is SUMO's timetable of programs."""
    waut_signals: list[tuple[str, str, bool]] = field(default_factory=list)
    """A WAUT, a signal that obeys it, and whether it changes over gradually."""
    stop_offsets_m: dict[str, float] = field(default_factory=dict)
    """How far before its end a passenger car stops, by the name of a lane or an edge."""


class SumoConfiguration(NamedTuple):
    """A .sumocfg with all the files that it reads."""

    options: dict[str, str]
    """An option that names files uses the keys of `files`."""
    files: dict[str, Path]
    contents: dict[str, FileContents]
    """For each XML file: the network, the demand, the additional files and a saved state."""
    outputs: tuple[str, ...] = ()
    """The files that the options ask for."""

    @property
    def stop_offsets_m(self) -> dict[str, float]:
        return {name: each for found in self.contents.values() for name, each in found.stop_offsets_m.items()}

    def text(self) -> bytes:
        """Return the options as a .sumocfg file."""
        root = ElementTree.Element("configuration")
        for name, value in self.options.items():
            ElementTree.SubElement(root, name, value=value)
        ElementTree.indent(root)
        text: bytes = ElementTree.tostring(root, encoding="utf-8", xml_declaration=True)
        return text + b"\n"


def read_configuration(path: Path) -> SumoConfiguration:
    """Read a .sumocfg, and find all its inputs. Raises InputError if one is missing."""
    found = SumoConfiguration({}, {}, {})
    options = found.options
    outputs: dict[str, str] = {}
    for option, value in _options(path):
        if option in options:
            raise InputError(f"{path}: {option} is given twice. Keep one.")
        if _OUTPUT.fullmatch(option) and not _is_input(option):
            options[option] = ",".join(output_name(name, outputs) for name in _listed(value))
        elif _is_input(option):
            files = [_existing(path, option, name) for name in _listed(value)]
            options[option] = ",".join(
                _add_file(file, option in _XML_INPUTS, found, path.name) for file in files
            )
        else:
            options[option] = value
    if not options.get("net-file"):
        raise InputError(f"{path}: names no net-file. Give world.config a .sumocfg, as `sumo -c` takes it.")
    if options.get("mesosim", "false").lower() not in ("false", "0", "no", "off"):
        raise InputError(f"{path}: mesosim has no lanes for the fleet to drive in. Remove that option.")
    return found._replace(outputs=tuple(outputs))


def output_name(path: str, taken: dict[str, str]) -> str:
    """Name an output in the one folder that holds them all. `taken` has the path behind each name."""
    path = os.path.normpath(path)
    name = plain = PurePosixPath(path).name
    number = 1
    while taken.setdefault(name, path) != path:
        number += 1
        name = f"{number}-{plain}"
    return name


def output_attributes(tag: str, attributes: dict[str, str]) -> list[str]:
    """Return the attributes of an element that name a file to write."""
    if tag == "param":
        return ["value"] if attributes.get("key", "").rpartition(".")[2] == "file" else []
    return [key for key in ("file", "dest", "output") if key in attributes and key != _INCLUDES.get(tag)]


def seconds_of(text: str) -> float:
    """Read one of SUMO's times: seconds, or hours:minutes:seconds with or without days before."""
    try:
        return sum(
            float(part) * unit_s for part, unit_s in zip(text.split(":")[::-1], _UNITS_S, strict=False)
        )
    except ValueError:
        return 0.0  # SUMO refuses it, and says where


def _is_input(option: str) -> bool:
    return bool(_INPUT.fullmatch(option)) and not option.startswith("save-state")


def _options(path: Path) -> Iterator[tuple[str, str]]:
    """Yield each option by its full name, with its value. Options that we set or cannot use are left out."""
    root = parse_xml(read_text(path, _LIMIT_BYTES), path)
    for section in root.findall("gui_only"):
        root.remove(section)
    for element in root.iter():
        given = {name.lower(): value for name, value in element.attrib.items()}
        value = given.get("value", given.get("v", "" if len(element) else element.text or "")).strip()
        # Some options have capitals inside, such as device.toc.manualType.
        tag = element.tag if element.tag[0].islower() else element.tag.lower()
        option = _SYNONYMS.get(tag, tag)
        if value and not _IGNORED.fullmatch(option):
            yield option, value


def _listed(value: str) -> list[str]:
    return [name.strip().replace("\\", "/") for name in value.split(",") if name.strip()]


def _existing(source: Path, option: str, name: str) -> Path:
    """Find a file that `source` names, in any spelling that SUMO accepts."""
    spellings = (name, unquote(name), os.path.expandvars(name))
    for spelling in spellings:
        if os.path.isfile(file := source.parent / os.path.expanduser(spelling)):  # noqa: PTH111, PTH113
            if not os.access(file, os.R_OK):
                raise InputError(f"{source}: {option} names {file}, which cannot be read. Allow reading it.")
            return file
    raise InputError(
        f"{source}: {option} names {source.parent / name}, which is not a file. Correct the path."
    )


def _add_file(file: Path, is_xml: bool, found: SumoConfiguration, reserved: str) -> str:
    """Add a file and all that it includes to `found`, and return the name that it has there.

    SUMO finds an included file from the one that names it, so the copies keep their relative places.
    """
    name = re.sub(r"[^A-Za-z0-9_.+-]", "_", file.name)  # SUMO would misread a comma or a percent sign
    files, contents = _with_includes(name, file) if is_xml else ({name: file}, {})
    depth = max(PurePosixPath(each).parts.count("..") for each in files)
    for number in itertools.count(1):
        folder = PurePosixPath(str(number) if number > 1 else "", *["sub"] * depth)
        names = {each: os.path.normpath(folder / each) for each in files}
        if all(
            copy not in (reserved, "files.json") and found.files.get(copy, files[each]).samefile(files[each])
            for each, copy in names.items()
        ):
            break
    found.files.update({names[each]: path for each, path in files.items()})
    found.contents.update({names[each]: scanned for each, scanned in contents.items()})
    return names[name]


def _with_includes(first: str, file: Path) -> tuple[dict[str, Path], dict[str, FileContents]]:
    """Return a file and all that it reads, by their paths from its folder, and what the XML ones hold."""
    files, contents, waiting = {first: file}, {}, [first]
    for name in waiting:
        contents[name] = scanned = _contents(file_key(files[name]))
        for nested in (*scanned.includes, *scanned.edge_lists):
            if nested.startswith("/"):
                raise InputError(
                    f"{files[name]}: includes {nested}, and an absolute path cannot travel with the run. "
                    "Give the path from this file's folder."
                )
            if (copy := os.path.normpath(PurePosixPath(name).parent / nested)) not in files:
                files[copy] = _existing(files[name], "an element", nested)
                waiting += [copy] if nested in scanned.includes else []
    return files, contents


@functools.lru_cache(maxsize=256)
def _contents(content: FileKey) -> FileContents:
    scanner = _Scanner()
    scan_xml(content.path, scanner.start)
    return scanner.found


def _is_for_cars(offset: dict[str, str]) -> bool:
    classes, exceptions = offset.get("vClasses", "all").split(), offset.get("exceptions", "").split()
    return "passenger" not in exceptions and not {"all", "passenger"}.isdisjoint(classes)


class _Scanner:
    """Collects `FileContents` from the start tags of a file, which may be too large to hold."""

    def __init__(self) -> None:
        self.found = FileContents()
        self._phase: _PhaseId = ("", "", -1)
        self._waut: dict[str, str] = {}
        self._road = ""

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        found, get = self.found, attributes.get
        found.outputs += filter(None, map(get, output_attributes(tag, attributes)))
        if name := get(_INCLUDES.get(tag, "")):
            found.includes.append(name)
        if name := get("edgesFile"):
            found.edge_lists.append(name)
        if tag in STEERING_TAGS:
            found.steers_every_type |= not get("vTypes", "").strip()
        elif tag == "vType":
            found.vehicle_types.add(get("id", ""))
        elif tag in ("edge", "lane"):
            self._road = get("id", "")
        elif tag == "stopOffset" and _is_for_cars(attributes):
            with contextlib.suppress(ValueError):  # SUMO refuses it, and says where
                found.stop_offsets_m[self._road] = float(get("value", "0"))
        elif tag == "tlLogic":
            self._phase = get("id", ""), get("programID", "<unknown>"), -1
        elif tag == "phase":
            self._phase = *self._phase[:2], self._phase[2] + 1
            if get("earliestEnd") or get("latestEnd"):
                found.timed_phases.add(self._phase)
            if get("earlyTarget") or get("finalTarget"):
                found.target_phases.add(self._phase)
        elif tag == "WAUT":
            self._waut = attributes
        elif tag == "wautSwitch":
            at_s = seconds_of(self._waut.get("refTime", "0")) + seconds_of(get("time", "0"))
            switch = ProgramSwitch(at_s, seconds_of(self._waut.get("period", "0")))
            found.switches.setdefault(self._waut.get("id", ""), []).append(switch)
        elif tag == "wautJunction":
            is_gradual = get("procedure") in ("GSP", "Stretch")
            found.waut_signals.append((get("wautID", ""), get("junctionID", ""), is_gradual))
