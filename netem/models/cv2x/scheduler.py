"""Gives every frame of the fleet and of the background its subframe."""

import numpy as np

from netem.models.background import Background
from netem.models.cv2x.air import SENSING_MS, Air
from netem.models.cv2x.coding import SUBFRAME_US, coding
from netem.models.cv2x.reservations import Request, Reservations, period_ms
from netem.models.cv2x.sensing import Need, Resource, select
from netem.models.cv2x.stations import Stations
from netem.models.path_loss import Shadowing
from netem.settings.setup import ChannelSetup
from netem.traffic.arrays import Ints, microseconds
from netem.traffic.draws import Draws
from netem.traffic.frames import NO_FRAMES, Frames, kind_names
from netem.traffic.geometry import Places, Ruler
from netem.traffic.tick_frames import NEVER, TickFrames

_HEAD_START_MS = 2 * SENSING_MS
"""The background's, so that the fleet finds stations that have sensed each other and chosen again."""
_PURPOSES = ("reservation length", "reservation kept", "resource rank", "resource among equals")


class SubframeScheduler:
    stations: Stations
    """Those of the present tick."""

    def __init__(self, setup: ChannelSetup, ruler: Ruler, propagation: Shadowing, draws: Draws) -> None:
        self._settings, background = setup.settings.cv2x, setup.settings.background
        self._ruler, self._propagation, self._draws = ruler, propagation, draws
        self._step_us = microseconds(setup.step_s)
        self._fleet_keys = draws.keys("receiver", (station.station_id for station in setup.stations))
        self._background = Background(setup, draws)
        self._background_bytes = background.size_bytes
        intervals_s = [setup.intervals_s.get(kind, setup.intervals_s["PCM"]) for kind in kind_names(setup)]
        self._periods_ms = [*map(period_ms, intervals_s), period_ms(1 / background.rate_hz)]
        """By kind of frame. The background's are the last kind."""
        self.air = Air()
        self._reservations = Reservations(self.air, self._select, self._settings.keep_probability)
        self._names: Ints | None = None
        self._subframes: dict[int, int | None] = {}
        """Of the fleet's waiting frames, by key."""

    def departures(self, waiting: TickFrames) -> Ints:
        tick, frames = waiting.tick, waiting.frames
        if self._names is None:
            for before in range(tick - _HEAD_START_MS * 1000 // self._step_us, tick):
                self._book(before, waiting.places, NO_FRAMES)
        keys = frames.key.view(np.int64).tolist()
        is_new = np.array([key not in self._subframes for key in keys], bool)
        known = self._subframes | self._book(tick, waiting.places, frames.only(is_new))
        self._subframes = {key: known[key] for key in keys}
        start_us = tick * self._step_us
        subframes = (known[key] for key in keys)
        return np.array([NEVER if at is None else at * SUBFRAME_US - start_us for at in subframes], np.int64)

    def _book(self, tick: int, places: Places, frames: Frames) -> dict[int, int | None]:
        crowd, start_us = self._background.periodic(tick, places.s_m), tick * self._step_us
        self.stations = stations = Stations(places, self._fleet_keys, crowd, self._ruler, self._propagation)
        if self._names is not None:
            self.air.move_on(start_us // SUBFRAME_US, stations.numbers_of(self._names))
        self._names = stations.names
        self._reservations.forget_lapsed(start_us // SUBFRAME_US)

        others = np.ones(len(crowd.sender), np.int64)
        sender = np.concatenate([frames.sender, crowd.sender + stations.fleet])
        keys = np.concatenate([frames.key, crowd.frame_key])
        ready_us = start_us + np.concatenate([frames.offset_us, crowd.ready_us])
        columns = (
            sender,
            stations.names[sender],
            np.concatenate([frames.kind, others * (len(self._periods_ms) - 1)]),
            ready_us // SUBFRAME_US,
            np.concatenate([frames.payload_bytes, others * self._background_bytes]),
            keys.view(np.int64),
            *(self._draws.uniform(keys, purpose) for purpose in _PURPOSES),
        )
        order, subframes = ready_us.argsort(kind="stable"), {}
        for station, name, kind, now_ms, size_bytes, key, count, keep, rank, tie in zip(
            *(column[order].tolist() for column in columns), strict=True
        ):
            width = coding(size_bytes, self._settings.subchannels).width
            need = Need(station, now_ms, width, self._periods_ms[kind])
            subframes[key] = self._reservations.book(
                Request((name, kind), need, key, count, keep, (rank, tie))
            )
        return subframes

    def _select(self, need: Need, draws: tuple[float, float]) -> Resource | None:
        uses = self.air.uses
        (power_mw,) = self.stations.powers_mw(uses, np.array([need.station]))
        return select(need, uses, power_mw, self._settings, draws)
