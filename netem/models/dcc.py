"""ETSI's congestion control (TS 102 687) for 802.11p: a gate before every radio, the background's too."""

from collections import Counter, defaultdict
from collections.abc import Hashable, Iterable
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

import numpy as np

from netem.arrays import Ints
from netem.draws import Draws
from netem.geometry import Buildings, DistanceMeasure
from netem.interface import ChannelSetup
from netem.links import Frames, TickTraffic
from netem.models import propagation as phy
from netem.models.background import BackgroundTraffic
from netem.models.ieee80211p import SharedMedium
from netem.models.interface import NEVER, TickFrames
from platoonbase.bounds import clamp

MEASUREMENT_US = 100_000
_SHORT_FRAME_US = 500
_ALPHA, _BETA, _TARGET_BUSY = 0.016, 0.0012, 0.68
_MOST_FALL, _MOST_RISE = 0.00025, 0.0005
_LEAST_DUTY, _MOST_DUTY = 0.0006, 0.03
_SHORTEST_US, _LONGEST_US = 25_000, 1_000_000
_LIFETIME_US = 1_000_000
"""As our frames' GeoNetworking header says."""
_LONG_AGO_US = -(2**62)


class _StateTable(NamedTuple):
    steps_busy: tuple[float, ...]
    """The busy ratio from which each state but the first holds."""
    intervals_ms: tuple[int, ...]


# Tables A.2 and A.1 of TS 102 687.
_SHORT_FRAMES = _StateTable((0.3, 0.4, 0.5, 0.65), (50, 100, 200, 250, 1000))
_LONG_FRAMES = _StateTable((0.3, 0.4, 0.5, 0.6), (100, 200, 400, 500, 1000))


class RateControl(Protocol):
    """Says how long a station stays quiet after a frame, by how busy it has found the channel."""

    def measure(self, busy_ratio: float) -> None: ...

    def interval_us(self, airtime_us: int) -> int:
        """Return the time from a frame of this length to the next frame."""


@dataclass
class Reactive:
    """The reactive approach. It keeps a state in both tables, since a station sends short and long frames."""

    states: dict[_StateTable, int] = field(default_factory=lambda: {_SHORT_FRAMES: 0, _LONG_FRAMES: 0})

    def measure(self, busy_ratio: float) -> None:
        for table, state in self.states.items():
            due = sum(busy_ratio >= least for least in table.steps_busy)
            self.states[table] += (due > state) - (due < state)

    def interval_us(self, airtime_us: int) -> int:
        table = _SHORT_FRAMES if airtime_us <= _SHORT_FRAME_US else _LONG_FRAMES
        return 1000 * table.intervals_ms[self.states[table]]


@dataclass
class Adaptive:
    """The adaptive approach, which steers the station's duty cycle toward a target busy ratio."""

    duty: float = (_LEAST_DUTY + _MOST_DUTY) / 2
    load: float | None = None
    first_of_pair: float | None = None

    def measure(self, busy_ratio: float) -> None:
        if self.first_of_pair is None:
            self.first_of_pair = busy_ratio
            return
        mean, self.first_of_pair = (self.first_of_pair + busy_ratio) / 2, None
        self.load = mean if self.load is None else (self.load + mean) / 2
        change = clamp(_BETA * (_TARGET_BUSY - self.load), -_MOST_FALL, _MOST_RISE)
        self.duty = clamp((1 - _ALPHA) * self.duty + change, _LEAST_DUTY, _MOST_DUTY)

    def interval_us(self, airtime_us: int) -> int:
        return min(max(round(airtime_us / self.duty), _SHORTEST_US), _LONGEST_US)


CONTROLS: dict[str, type[RateControl]] = {"reactive": Reactive, "adaptive": Adaptive}


class QueuedFrame(NamedTuple):
    ready_us: int
    subject: Hashable
    """A newer frame on the same subject makes this one worthless."""
    airtime_us: int
    key: int


class Gate:
    """Lets one frame through, and then stays shut for as long as its control says.

    A newer frame takes the queue place of the one that it replaces, so that no subject starves.
    """

    def __init__(self, control: RateControl) -> None:
        self._control = control
        self.queue: dict[Hashable, QueuedFrame] = {}
        self._opens_us, self._last_airtime_us = _LONG_AGO_US, 0

    def run(self, offers: Iterable[QueuedFrame], end_us: int) -> list[tuple[int, int]]:
        """Return the moment and key of each frame that passes before `end_us`. Offers come in time order."""
        passed: list[tuple[int, int]] = []
        for offer in offers:
            self._pass_until(offer.ready_us, passed)
            self._opens_us = max(self._opens_us, offer.ready_us)
            self.queue[offer.subject] = offer
        self._pass_until(end_us, passed)
        return passed

    def measure(self, busy_ratio: float, now_us: int) -> None:
        """Update the control. Stretch the rest of a wait with the interval, or gates would fall in step."""
        before_us = self._control.interval_us(self._last_airtime_us)
        self._control.measure(busy_ratio)
        if (left_us := self._opens_us - now_us) > 0:
            self._opens_us = now_us + left_us * self._control.interval_us(self._last_airtime_us) // before_us

    def _pass_until(self, end_us: int, passed: list[tuple[int, int]]) -> None:
        while self.queue and self._opens_us < end_us:
            offer = self.queue.pop(next(iter(self.queue)))
            if self._opens_us - offer.ready_us <= _LIFETIME_US:
                passed.append((self._opens_us, offer.key))
                self._opens_us += self._control.interval_us(offer.airtime_us)
                self._last_airtime_us = offer.airtime_us


class ControlledMedium(SharedMedium):
    """The `80211p` model with congestion control."""

    def __init__(
        self, setup: ChannelSetup, measure: DistanceMeasure, buildings: Buildings, draws: Draws
    ) -> None:
        super().__init__(setup, measure, buildings, draws)
        self._fleet = len(setup.stations)
        self._control = CONTROLS[setup.settings.dcc]
        self._gates: dict[int, Gate] = {}
        """By the stations' lasting names, in the order of their numbers in this tick."""
        self._busy_us: Counter[int] = Counter()
        self._measured_from_us = self._end_us = 0

    def departures(self, waiting: TickFrames) -> Ints:
        start_us = waiting.tick * self._step_us
        self._end_us = start_us + self._step_us
        crowd = self._background.periodic(waiting.tick, waiting.places.s_m)
        names = crowd.names_with_fleet(self._fleet).tolist()
        self._gates = {name: self._gates.get(name) or Gate(self._control()) for name in names}
        gates, keys = list(self._gates.values()), waiting.frames.key.tolist()
        # The medium scatters these within the tick, as it does without control.
        self._passing_crowd = self._pass_crowd(crowd, gates[self._fleet :], start_us)

        at_us: dict[int, int] = {}
        offers, present = self._new_offers(waiting.frames, start_us), set(keys)
        for station, gate in enumerate(gates[: self._fleet]):
            # A radio that died has lost its queue.
            gate.queue = {subject: offer for subject, offer in gate.queue.items() if offer.key in present}
            at_us |= {key: moment - start_us for moment, key in gate.run(offers[station], self._end_us)}
            at_us |= {offer.key: self._step_us for offer in gate.queue.values()}
        return np.array([at_us.get(key, NEVER) for key in keys], np.int64)

    def _crowd(self, traffic: TickTraffic) -> BackgroundTraffic:
        return self._passing_crowd

    def _note_busy(self, busy_us: Ints) -> None:
        self._busy_us.update(dict(zip(self._gates, busy_us.tolist(), strict=True)))
        if self._end_us // MEASUREMENT_US > self._measured_from_us // MEASUREMENT_US:
            for name, gate in self._gates.items():
                busy_ratio = self._busy_us[name] / (self._end_us - self._measured_from_us)
                gate.measure(min(busy_ratio, 1.0), self._end_us)
            self._busy_us.clear()
            self._measured_from_us = self._end_us

    def _new_offers(self, frames: Frames, start_us: int) -> defaultdict[int, list[QueuedFrame]]:
        """Return the new frames by station. Each SPaT of a roadside unit in a tick has its own subject."""
        new = frames.only(frames.offset_us >= 0)
        airtime_us = phy.airtime_us(new.payload_bytes, self._radio.rate_mbps)
        columns = (new.sender, new.kind, new.tick, start_us + new.offset_us, airtime_us, new.key)
        offers: defaultdict[int, list[QueuedFrame]] = defaultdict(list)
        earlier: Counter[tuple[int, int, int]] = Counter()
        for sender, kind, tick, ready_us, length_us, key in zip(*(c.tolist() for c in columns), strict=True):
            offers[sender].append(QueuedFrame(ready_us, (kind, earlier[sender, kind, tick]), length_us, key))
            earlier[sender, kind, tick] += 1
        return offers

    def _pass_crowd(self, crowd: BackgroundTraffic, gates: list[Gate], start_us: int) -> BackgroundTraffic:
        airtime_us = int(phy.airtime_us(np.array(self._background_bytes), self._radio.rate_mbps))
        offers: defaultdict[int, list[QueuedFrame]] = defaultdict(list)
        columns = (crowd.sender, start_us + crowd.ready_us, crowd.frame_key.view(np.int64))
        for sender, ready_us, key in zip(*(column.tolist() for column in columns), strict=True):
            offers[sender].append(QueuedFrame(ready_us, None, airtime_us, key))
        passed = [
            (station, moment_us - start_us, key)
            for station, gate in enumerate(gates)
            for moment_us, key in gate.run(offers[station], self._end_us)
        ]
        senders, moments_us, keys = np.array(passed, np.int64).reshape(-1, 3).T.copy()
        return crowd._replace(sender=senders, ready_us=moments_us, frame_key=keys.view(np.uint64))
