"""Which faults are in force, and what they make of each link."""

import heapq
import math
from collections.abc import Sequence

import numpy as np

from netem.faults import LINK_KEYS, Fault, JammedZone, Lie
from netem.interface import ChannelSetup
from netem.links import Floats, Ints, Links, Mask, Places, Ruler, kind_names, microseconds

Conditions = dict[str, float | Floats]
"""By channel key: one value for all links, or a value for each."""
NO_FAULT = -1
"""In place of a fault's number."""


class Schedule:
    """Of overlapping faults, the one that began last decides each key it sets, on the frames it covers."""

    def __init__(self, setup: ChannelSetup, ruler: Ruler) -> None:
        self._ruler, self._kinds = ruler, kind_names(setup)
        self._base: dict[str, float] = {key: getattr(setup.settings, key) for key in LINK_KEYS}
        self._index = {station.name: index for index, station in enumerate(setup.stations)}
        self._waiting: list[tuple[int, int, Fault]] = []
        self.begun: list[tuple[int, Fault]] = []
        """Each with its number. Faults count in the order of adding, as in the run's scenario.yaml."""
        self._numbers: dict[int, int] = {}
        self._next_end_us = math.inf
        self.active: list[Fault] = []
        self._absence: list[Fault] = []
        self._changes: list[tuple[Fault, dict[str, float]]] = []
        self.lies: list[tuple[int, int, Lie]] = []
        """Those in force, each with its fault's number and its sender's place."""
        self.dead = np.zeros(len(setup.stations), bool)
        self.killers = np.full(len(setup.stations), NO_FAULT)
        """By station: the fault by which its radio is dead. That of a lost node is dead by none."""
        for fault in setup.faults:
            self.add(fault)

    def add(self, fault: Fault) -> None:
        fault = fault.model_copy()  # two equal faults have two numbers
        number = self._numbers[id(fault)] = len(self._numbers)
        heapq.heappush(self._waiting, (microseconds(fault.at_s), number, fault))

    def set_absent(self, names: Sequence[str]) -> None:
        """The stations whose node is lost. Their radios are dead until it returns, whatever is cleared."""
        absence = [Fault(dead=tuple(names))] if names else []
        if absence != self._absence:
            others = [fault for fault in self.active if not any(fault is old for old in self._absence)]
            self.active, self._absence = [*others, *absence], absence
            self._next_end_us = -math.inf

    def advance(self, now_us: int) -> bool:
        """Begin and end what is due, and tell whether anything was."""
        changed = now_us >= self._next_end_us
        while self._waiting and self._waiting[0][0] <= now_us:
            _, number, fault = heapq.heappop(self._waiting)
            self.begun.append((number, fault))
            self.active = [*self._absence] if fault.clear else [*self.active, fault]
            changed = True
        if changed:
            self.active = [fault for fault in self.active if now_us < _end_us(fault)]
            self._next_end_us = min(map(_end_us, self.active), default=math.inf)
            self._changes = [(fault, fault.changes) for fault in self.active if fault.changes]
            self.lies = [
                (self._numbers[id(fault)], self._index[fault.sender], fault.lie)
                for fault in self.active
                if fault.lie and fault.sender
            ]
            self.dead[:], self.killers[:] = False, NO_FAULT
            for fault in self.active:
                places = [self._index[name] for name in fault.dead or ()]
                self.dead[places], self.killers[places] = True, self._numbers.get(id(fault), NO_FAULT)
        return changed

    def values(self, key: str) -> set[float]:
        """Every value that a channel key may have on some link now."""
        return {self._base[key], *(changes[key] for _, changes in self._changes if key in changes)}

    def conditions(self, links: Links) -> Conditions:
        conditions: Conditions = dict(self._base)
        for fault, changes in self._changes:
            covered = self._covered(fault, links)
            for key, value in changes.items():
                conditions[key] = value if covered is None else np.where(covered, value, conditions[key])
        return conditions

    def setters(self, keys: Sequence[str], links: Links) -> Ints:
        """By link: the last fault to have replaced one of these channel keys."""
        setters = np.full(len(links.frame), NO_FAULT)
        for fault, changes in self._changes:
            if not changes.keys().isdisjoint(keys):
                covered = self._covered(fault, links)
                setters[slice(None) if covered is None else covered] = self._numbers[id(fault)]
        return setters

    def jammers(self, links: Links, places: Places) -> Ints:
        """By link: the last fault that jams it."""
        jammers = np.full(len(links.frame), NO_FAULT)
        for fault in self.active:
            if fault.jam:
                inside = self._inside(fault.jam, places)
                hit = inside[links.sender] | inside[links.receiver]
                covered = self._covered(fault, links)
                jammers[hit if covered is None else hit & covered] = self._numbers[id(fault)]
        return jammers

    def _inside(self, zone: JammedZone, places: Places) -> Mask:
        if zone.at_m is not None:
            return self._ruler.route_distance_m(places.s_m - zone.at_m) <= zone.radius_m
        assert zone.x_m is not None
        assert zone.y_m is not None
        return np.hypot(places.x_m - zone.x_m, places.y_m - zone.y_m) <= zone.radius_m

    def _covered(self, fault: Fault, links: Links) -> Mask | None:
        """None where the fault covers every link."""
        tests = []
        if fault.sender:
            tests.append(links.sender == self._index[fault.sender])
        if fault.receiver:
            tests.append(links.receiver == self._index[fault.receiver])
        if fault.link:
            one, other = (self._index[name] for name in fault.link)
            tests.append((links.sender == one) | (links.sender == other))
            tests.append((links.receiver == one) | (links.receiver == other))
        if fault.messages:
            tests.append(np.array([message in fault.messages for message in self._kinds])[links.kind])
        return np.logical_and.reduce(tests) if tests else None


def _end_us(fault: Fault) -> float:
    return math.inf if fault.for_s is None else microseconds(fault.at_s) + microseconds(fault.for_s)
