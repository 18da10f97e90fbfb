"""Finds in SUMO's XML files what libsumo does not tell: other files, vehicle types and signal rules."""

import functools
from dataclasses import dataclass, field
from pathlib import Path

from orchestrator.sumo_client.records import Switch
from platoonbase.inputs.content import Content, content_of
from platoonbase.inputs.xml_file import scan_xml

STEERING_TAGS = ("rerouter", "calibrator")
"""These reroute, retype or remove every vehicle, unless their `vTypes` names some."""
_INCLUDES = {"include": "href", **dict.fromkeys((*STEERING_TAGS, "variableSpeedSign"), "file")}
_UNITS_S = (1, 60, 3600, 86_400)

PhaseId = tuple[str, str, int]
"""A signal, its program, and the number of a phase."""


@dataclass
class Contents:
    includes: list[str] = field(default_factory=list)
    edge_lists: list[str] = field(default_factory=list)
    """Files that it reads too, but which are not XML."""
    outputs: list[str] = field(default_factory=list)
    vehicle_types: set[str] = field(default_factory=set)
    steers_every_type: bool = False
    timed_phases: set[PhaseId] = field(default_factory=set)
    """Those that end at a time in the cycle, whatever their maxDur."""
    target_phases: set[PhaseId] = field(default_factory=set)
    """Those that begin when a condition holds."""
    switches: dict[str, list[Switch]] = field(default_factory=dict)
    """Of each WAUT, which is SUMO's timetable of programs."""
    waut_signals: list[tuple[str, str, bool]] = field(default_factory=list)
    """A WAUT, a signal that obeys it, and whether it changes over gradually."""


def contents_of(path: Path) -> Contents:
    return _contents(content_of(path))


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


@functools.lru_cache(maxsize=256)
def _contents(content: Content) -> Contents:
    scanner = _Scanner()
    scan_xml(content.path, scanner.start)
    return scanner.found


class _Scanner:
    def __init__(self) -> None:
        self.found = Contents()
        self._phase: PhaseId = ("", "", -1)
        self._waut: dict[str, str] = {}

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
            switch = Switch(at_s, seconds_of(self._waut.get("period", "0")))
            found.switches.setdefault(self._waut.get("id", ""), []).append(switch)
        elif tag == "wautJunction":
            is_gradual = get("procedure") in ("GSP", "Stretch")
            found.waut_signals.append((get("wautID", ""), get("junctionID", ""), is_gradual))
