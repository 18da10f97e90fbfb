"""Senders that are not part of the fleet and only load the channel."""

import math
from typing import NamedTuple

import numpy as np

from netem.arrays import Floats, Ints, Keys, microseconds
from netem.draws import Draws, nth_key
from netem.interface import ChannelSetup

_ROAD_BEYOND_FLEET_M = 1500.0
_RECEIVER_STRIDE = 0x2545F4914F6CDD1D
"""Keeps the keys of different pairs of background stations apart."""


class BackgroundTraffic(NamedTuple):
    """One tick of background traffic. The first three fields are by station, and the rest by frame."""

    number: Ints
    s_m: Floats
    receiver_key: Keys
    sender: Ints
    ready_us: Ints
    frame_key: Keys

    def names_with_fleet(self, fleet: int) -> Ints:
        """Return ids that last from tick to tick: odd for the fleet's stations, then even for these."""
        return np.concatenate([2 * np.arange(fleet) + 1, 2 * self.number])


class Background:
    """Places senders evenly along the route, each with its own phase."""

    def __init__(self, setup: ChannelSetup, draws: Draws) -> None:
        self._settings = setup.settings.background
        self._lap_m = setup.lap_m
        self._step_s = setup.step_s
        self._draws = draws
        self._sender_key, self._receiver_key = draws.keys("background", range(2)).reshape(2, 1)

    def scattered(self, crowd: BackgroundTraffic) -> BackgroundTraffic:
        """Give each frame a random moment, so that no hidden station hits the same car for ever."""
        ready_us = self._draws.uniform(crowd.frame_key, "offset") * microseconds(self._step_s)
        return crowd._replace(ready_us=ready_us.astype(np.int64))

    def periodic(self, tick: int, fleet_s_m: Floats) -> BackgroundTraffic:
        """Return the stations near the fleet, and the frames that they send in this tick."""
        number, s_m = self._stations_near(fleet_s_m)
        keys = nth_key(self._sender_key, number << 32)
        frames_a_tick = self._settings.rate_hz * self._step_s
        phase = self._draws.uniform(keys, "background phase")
        first, end = (np.floor(each * frames_a_tick + phase).astype(np.int64) for each in (tick, tick + 1))
        counts = end - first
        sender = np.arange(len(number)).repeat(counts)
        sequence = np.arange(len(sender)) + (end - counts.cumsum()).repeat(counts)
        frame_key = nth_key(keys[sender], sequence)
        step_us = microseconds(self._step_s)
        ready_us = np.clip(((sequence + 1 - phase[sender]) / frames_a_tick - tick) * step_us, 0, step_us - 1)
        return BackgroundTraffic(
            number,
            s_m,
            nth_key(self._receiver_key, number * _RECEIVER_STRIDE),
            sender,
            ready_us.astype(np.int64),
            frame_key,
        )

    def _stations_near(self, fleet_s_m: Floats) -> tuple[Ints, Floats]:
        per_m = self._settings.vehicles_per_km / 1000
        on_lap = round(self._lap_m * per_m) if self._lap_m else None
        if not per_m or on_lap == 0:
            return np.empty(0, np.int64), np.empty(0)
        spacing_m = self._lap_m / on_lap if self._lap_m and on_lap else 1 / per_m
        side = math.ceil(_ROAD_BEYOND_FLEET_M / spacing_m)
        on_route_m = fleet_s_m[~np.isnan(fleet_s_m)]
        number = np.add.outer(
            np.unique((on_route_m // spacing_m).astype(np.int64)), np.arange(-side, side + 1)
        )
        number = np.unique(number % on_lap if on_lap else number)
        return number, (number + 0.5) * spacing_m
