"""802.11p under load: every frame contends for the medium, takes airtime, and interferes with others."""

from typing import NamedTuple

import numpy as np

from netem.models import phy
from netem.models.background import Background, Crowd
from netem.models.buildings import Buildings
from netem.models.interface import FateTable
from netem.models.interference import overlaps
from netem.models.medium_access import GAVE_UP, Contenders, MediumAccess
from netem.models.path_loss import Shadowing
from netem.settings.setup import ChannelSetup
from netem.traffic import fates
from netem.traffic.arrays import Floats, Ints, Keys, microseconds
from netem.traffic.draws import Draws
from netem.traffic.frames import Traffic
from netem.traffic.geometry import Places, Ruler
from netem.traffic.tick_links import TickLinks

_NEGLIGIBLE_BELOW_NOISE_DB = 6.0


class _Signals(NamedTuple):
    """A row for each frame and each station that it reaches, by frame."""

    frame: Ints
    station: Ints
    power_dbm: Floats


class SharedMedium(Shadowing):
    """Background stations and frames are numbered after the fleet's."""

    def __init__(self, setup: ChannelSetup, ruler: Ruler, buildings: Buildings, draws: Draws) -> None:
        radio = setup.settings.radio
        super().__init__(radio, buildings, draws)
        self._ruler = ruler
        self._step_us = microseconds(setup.step_s)
        self._background = Background(setup, draws)
        self._background_bytes = setup.settings.background.size_bytes
        self._receiver_keys = draws.keys("receiver", (station.station_id for station in setup.stations))
        self._still_busy_us: dict[int, int] = {}
        """What a tick leaves to the next, by the stations' lasting names."""
        weakest_dbm = min(
            radio.noise_dbm - _NEGLIGIBLE_BELOW_NOISE_DB, radio.sensitivity_dbm - 4 * radio.shadowing_db
        )
        self._reach_m = phy.reach_m(radio.power_dbm - weakest_dbm, self._height_m)

    def fates(self, links: TickLinks) -> FateTable:
        traffic = links.traffic
        frames, rows, fleet = traffic.frames, traffic.links, len(self._receiver_keys)
        crowd = self._background.scattered(self._crowd(traffic))
        live = traffic.on_air.nonzero()[0]
        sender = np.concatenate([frames.sender[live], crowd.sender + fleet])
        keys = np.concatenate([frames.key[live], crowd.frame_key])
        ready_us = np.concatenate([frames.offset_us[live], crowd.ready_us])
        sizes = np.concatenate(
            [frames.payload_bytes[live], np.full(len(crowd.sender), self._background_bytes)]
        )
        airtime_us = phy.airtime_us(sizes, self._radio.rate_mbps)

        signals = self._signals(traffic.places, crowd, sender, keys)
        start_us = self._contend(crowd, signals, sender, keys, ready_us, airtime_us)
        end_us = start_us + airtime_us
        at_fleet = (signals.station < fleet) & (start_us[signals.frame] != GAVE_UP)
        frame, station, power_dbm = _Signals._make(column[at_fleet] for column in signals)
        own, detected = station == sender[frame], power_dbm >= self._radio.sensitivity_dbm
        heard = overlaps(
            station, start_us[frame], end_us[frame], 10 ** (power_dbm / 10), detected, own, fleet
        )

        ours = (frame < len(live)).nonzero()[0]
        row, signal = _match(rows.frame * fleet + rows.receiver, live[frame[ours]] * fleet + station[ours])
        signal = ours[signal]
        collided = np.zeros(len(rows.frame), bool)
        decoded = self.decodes(power_dbm[signal], rows.key[row], heard.interference_mw[signal])
        collided[row] = heard.occupied[signal] | ~decoded
        gave_up, air_us = np.zeros(len(frames.sender), bool), np.zeros(len(frames.sender), np.int64)
        gave_up[live], air_us[live] = (start_us == GAVE_UP)[: len(live)], (end_us - ready_us)[: len(live)]

        fate = super().fates(links).code
        fates.drop(fate, gave_up[rows.frame], fates.CONGESTION)
        fates.drop(fate, collided, fates.COLLISION)
        return FateTable(fate, air_us[rows.frame], heard.busy_us)

    def _crowd(self, traffic: Traffic) -> Crowd:
        return self._background.periodic(traffic.tick, traffic.places.s_m)

    def _note_busy(self, busy_us: Ints) -> None:
        """Of every station in this tick, for congestion control."""

    def _signals(self, places: Places, crowd: Crowd, sender: Ints, keys: Keys) -> _Signals:
        fleet = len(places.s_m)
        ours = int((sender < fleet).sum())
        frame, station, distance_m = self._ruler.within(
            places, sender[:ours], np.arange(fleet), self._reach_m
        )
        loss_db = self.building_loss_db(places, sender[frame], station)
        if len(crowd.s_m):
            # Background stations have a place on the route and none on the map.
            s_m = np.concatenate([places.s_m, crowd.s_m])
            route = Ruler(True, self._ruler.lap_m)
            near = route.within(Places(s_m, s_m, s_m), sender, np.arange(len(s_m)), self._reach_m)
            others = (near[0] >= ours) | (near[1] >= fleet)
            frame, station = np.append(frame, near[0][others]), np.append(station, near[1][others])
            distance_m = np.append(distance_m, near[2][others])
            loss_db = np.pad(loss_db, (0, len(frame) - len(loss_db)))
        link_keys = keys[frame] + np.concatenate([self._receiver_keys, crowd.receiver_key])[station]
        power_dbm = self.power_dbm(distance_m, link_keys) - loss_db
        frame, station = np.append(frame, np.arange(len(sender))), np.append(station, sender)
        power_dbm = np.pad(power_dbm, (0, len(sender)), constant_values=self._radio.power_dbm)
        order = frame.argsort(kind="stable")
        return _Signals(frame[order], station[order], power_dbm[order])

    def _contend(
        self, crowd: Crowd, signals: _Signals, sender: Ints, keys: Keys, ready_us: Ints, airtime_us: Ints
    ) -> Ints:
        names = crowd.names_with_fleet(len(self._receiver_keys)).tolist()
        free_us = np.array([self._still_busy_us.get(name, 0) for name in names], np.int64)
        detected = signals.power_dbm >= self._radio.sensitivity_dbm
        bounds = signals.frame[detected].searchsorted(np.arange(1, len(sender)))
        slots = (self._draws.uniform(keys, "backoff") * (self._radio.contention_window + 1)).astype(np.int64)
        contenders = Contenders(
            sender.tolist(),
            ready_us.tolist(),
            airtime_us.tolist(),
            slots.tolist(),
            np.split(signals.station[detected], bounds),
        )
        access = MediumAccess(contenders, free_us, self._radio.aifs_us)
        start_us = access.start_times_us()
        self._note_busy(access.busy_us)
        left_us = (free_us - self._step_us).tolist()
        self._still_busy_us = {name: us for name, us in zip(names, left_us, strict=True) if us > 0}
        return start_us


def _match(ones: Ints, others: Ints) -> tuple[Ints, Ints]:
    """The rows of each at which the same value stands."""
    _, in_ones, in_others = np.intersect1d(ones, others, assume_unique=True, return_indices=True)
    return in_ones, in_others
