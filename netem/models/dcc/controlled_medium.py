"""802.11p with a gate before every station's radio, the background's too."""

from collections import Counter, defaultdict

import numpy as np

from netem.models import phy
from netem.models.background import Crowd
from netem.models.buildings import Buildings
from netem.models.dcc.controls import CONTROLS, MEASUREMENT_US
from netem.models.dcc.gate import Gate, Offer
from netem.models.shared_medium import SharedMedium
from netem.settings.setup import ChannelSetup
from netem.traffic.arrays import Ints
from netem.traffic.draws import Draws
from netem.traffic.frames import Frames, Traffic
from netem.traffic.geometry import Ruler
from netem.traffic.tick_frames import NEVER, TickFrames


class ControlledMedium(SharedMedium):
    def __init__(self, setup: ChannelSetup, ruler: Ruler, buildings: Buildings, draws: Draws) -> None:
        super().__init__(setup, ruler, buildings, draws)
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

    def _crowd(self, traffic: Traffic) -> Crowd:
        return self._passing_crowd

    def _note_busy(self, busy_us: Ints) -> None:
        self._busy_us.update(dict(zip(self._gates, busy_us.tolist(), strict=True)))
        if self._end_us // MEASUREMENT_US > self._measured_from_us // MEASUREMENT_US:
            for name, gate in self._gates.items():
                busy_ratio = self._busy_us[name] / (self._end_us - self._measured_from_us)
                gate.measure(min(busy_ratio, 1.0), self._end_us)
            self._busy_us.clear()
            self._measured_from_us = self._end_us

    def _new_offers(self, frames: Frames, start_us: int) -> defaultdict[int, list[Offer]]:
        """By station. A roadside unit may send several SPaTs a tick, each on a subject of its own."""
        new = frames.only(frames.offset_us >= 0)
        airtime_us = phy.airtime_us(new.payload_bytes, self._radio.rate_mbps)
        columns = (new.sender, new.kind, new.tick, start_us + new.offset_us, airtime_us, new.key)
        offers: defaultdict[int, list[Offer]] = defaultdict(list)
        earlier: Counter[tuple[int, int, int]] = Counter()
        for sender, kind, tick, ready_us, length_us, key in zip(*(c.tolist() for c in columns), strict=True):
            offers[sender].append(Offer(ready_us, (kind, earlier[sender, kind, tick]), length_us, key))
            earlier[sender, kind, tick] += 1
        return offers

    def _pass_crowd(self, crowd: Crowd, gates: list[Gate], start_us: int) -> Crowd:
        airtime_us = int(phy.airtime_us(np.array(self._background_bytes), self._radio.rate_mbps))
        offers: defaultdict[int, list[Offer]] = defaultdict(list)
        columns = (crowd.sender, start_us + crowd.ready_us, crowd.frame_key.view(np.int64))
        for sender, ready_us, key in zip(*(column.tolist() for column in columns), strict=True):
            offers[sender].append(Offer(ready_us, None, airtime_us, key))
        passed = [
            (station, moment_us - start_us, key)
            for station, gate in enumerate(gates)
            for moment_us, key in gate.run(offers[station], self._end_us)
        ]
        senders, moments_us, keys = np.array(passed, np.int64).reshape(-1, 3).T.copy()
        return crowd._replace(sender=senders, ready_us=moments_us, frame_key=keys.view(np.uint64))
