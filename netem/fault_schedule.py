"""Which faults are in force, and what they do to each link."""

import heapq
import math
from collections.abc import Sequence

import numpy as np

from netem.arrays import Floats, Ints, Mask, microseconds
from netem.faults import LINK_KEYS, Fault, JammedZone, Lie
from netem.geometry import DistanceMeasure, Positions
from netem.interface import ChannelSetup
from netem.links import Links, kind_names

NO_FAULT = -1
"""Stands in place of a fault's number."""

Conditions = dict[str, float | Floats]
"""The value of each channel key: one for all links, or one for each."""


class FaultSchedule:
    """Begins and ends the faults of a run. They are numbered as they are added, as in its scenario.yaml.

    Where faults overlap, the one that began last decides each key that it sets, on the frames that it covers.
    """

    def __init__(self, setup: ChannelSetup, measure: DistanceMeasure) -> None:
        self._measure, self._kinds = measure, kind_names(setup)
        self._base: dict[str, float] = {key: getattr(setup.settings, key) for key in LINK_KEYS}
        names = [station.name for station in setup.stations]
        numbers = {name: number for number, name in enumerate(names)}
        self._number_of, self._name_numbers = numbers, np.array([numbers[name] for name in names], np.int64)
        self._waiting: list[tuple[int, int, Fault]] = []
        self._next_end_us = math.inf
        self._changes: dict[int, dict[str, float]] = {}
        self.begun: list[tuple[int, Fault]] = []
        """Every fault that has begun, with its number."""
        self.active: dict[int, Fault] = {}
        """The faults in force by number, oldest first. Lost nodes are a dead radio under NO_FAULT."""
        self.lies: list[tuple[int, int, Lie]] = []
        """The lies in force, each with its fault's number and its sender's index."""
        self.dead = np.zeros(len(setup.stations), bool)
        self.killers = np.full(len(setup.stations), NO_FAULT)
        """For each station, the fault by which its radio is dead."""
        for fault in setup.faults:
            self.add(fault)

    def add(self, fault: Fault) -> None:
        number = len(self.begun) + len(self._waiting)
        heapq.heappush(self._waiting, (microseconds(fault.at_s), number, fault))

    def set_absent(self, names: Sequence[str]) -> None:
        """Name the stations whose node is lost. Their radios stay dead until it returns, despite `clear`."""
        absence = Fault(dead=tuple(names)) if names else None
        if absence != self.active.get(NO_FAULT):
            self.active.pop(NO_FAULT, None)
            if absence:
                self.active[NO_FAULT] = absence
            self._next_end_us = -math.inf

    def advance(self, now_us: int) -> bool:
        """Begin and end the faults that are due. Returns whether any was."""
        changed = now_us >= self._next_end_us
        while self._waiting and self._waiting[0][0] <= now_us:
            _, number, fault = heapq.heappop(self._waiting)
            self.begun.append((number, fault))
            if fault.clear:
                self.active = {key: kept for key, kept in self.active.items() if key == NO_FAULT}
            else:
                self.active[number] = fault
            changed = True
        if changed:
            self.active = {number: fault for number, fault in self.active.items() if now_us < _end_us(fault)}
            self._next_end_us = min(map(_end_us, self.active.values()), default=math.inf)
            self._changes, self.lies = {}, []
            self.dead[:], self.killers[:] = False, NO_FAULT
            for number, fault in self.active.items():
                if fault.changes:
                    self._changes[number] = fault.changes
                if fault.lie and fault.sender:
                    self.lies.append((number, self._number_of[fault.sender], fault.lie))
                stations = self._named(*fault.dead or ())
                self.dead[stations], self.killers[stations] = True, number
        return changed

    def values(self, key: str) -> set[float]:
        """Return every value that a channel key may now have on some link."""
        return {self._base[key], *(changes[key] for changes in self._changes.values() if key in changes)}

    def conditions(self, links: Links) -> Conditions:
        """Return the value of each channel key on these links."""
        conditions: Conditions = dict(self._base)
        for number, changes in self._changes.items():
            covered = self._covered(self.active[number], links)
            for key, value in changes.items():
                conditions[key] = value if covered is None else np.where(covered, value, conditions[key])
        return conditions

    def setters(self, keys: Sequence[str], links: Links) -> Ints:
        """For each link, return the last fault that has replaced one of these channel keys."""
        setters = np.full(len(links.frame), NO_FAULT)
        for number, changes in self._changes.items():
            if not changes.keys().isdisjoint(keys):
                covered = self._covered(self.active[number], links)
                setters[slice(None) if covered is None else covered] = number
        return setters

    def jammers(self, links: Links, places: Positions) -> Ints:
        """For each link, return the last fault that jams it."""
        jammers = np.full(len(links.frame), NO_FAULT)
        for number, fault in self.active.items():
            if fault.jam:
                inside = self._inside(fault.jam, places)
                hit = inside[links.sender] | inside[links.receiver]
                covered = self._covered(fault, links)
                jammers[hit if covered is None else hit & covered] = number
        return jammers

    def _named(self, *names: str) -> Mask:
        """Return which stations have one of these names. SUMO's cars share one."""
        named = np.zeros(len(self._name_numbers), bool)
        named[[self._number_of[name] for name in names]] = True
        return named[self._name_numbers]

    def _inside(self, zone: JammedZone, places: Positions) -> Mask:
        if zone.at_m is not None:
            return self._measure.route_distance_m(places.s_m - zone.at_m) <= zone.radius_m
        assert zone.x_m is not None
        assert zone.y_m is not None
        return np.hypot(places.x_m - zone.x_m, places.y_m - zone.y_m) <= zone.radius_m

    def _covered(self, fault: Fault, links: Links) -> Mask | None:
        """Return the links that a fault covers, or None if it covers all."""
        tests = []
        if fault.sender:
            tests.append(self._named(fault.sender)[links.sender])
        if fault.receiver:
            tests.append(self._named(fault.receiver)[links.receiver])
        if fault.link:
            ends = self._named(*fault.link)
            tests += ends[links.sender], ends[links.receiver]
        if fault.messages:
            tests.append(np.array([message in fault.messages for message in self._kinds])[links.kind])
        return np.logical_and.reduce(tests) if tests else None


def _end_us(fault: Fault) -> float:
    return math.inf if fault.for_s is None else microseconds(fault.at_s) + microseconds(fault.for_s)
