"""The channel busy ratio: the share of time in which a listening station finds the medium in use."""

import numpy as np

from netem.arrays import Floats, Mask, microseconds
from netem.models import phy
from netem.traffic import Traffic

_WINDOW_S = 0.1
"""The span over which ETSI's congestion control measures it."""


class BusyRatio:
    def __init__(self, listens: Mask, step_s: float, rate_mbps: float) -> None:
        self._listeners = listens.nonzero()[0]
        self._step_us = microseconds(step_s)
        self._rate_mbps = rate_mbps
        self._window_ticks = max(round(_WINDOW_S / step_s), 1)
        self._window = np.zeros(len(listens))
        self._ticks = 0
        self._sum = np.zeros(len(self._listeners))
        self._max = np.zeros(len(self._listeners))

    def add(self, traffic: Traffic, measured: Floats | None) -> None:
        """Where the model does not measure it, it is estimated from the airtime sent within range."""
        self._window += self._load(traffic) if measured is None else measured
        self._ticks += 1
        if self._ticks % self._window_ticks == 0:
            mean = self._window[self._listeners] / self._window_ticks
            busy = phy.busy_ratio(mean) if measured is None else np.minimum(mean, 1)
            self._sum += busy
            np.maximum(self._max, busy, out=self._max)
            self._window[:] = 0

    def figures(self) -> dict[str, float | None]:
        windows = self._ticks // self._window_ticks
        if not windows or not len(self._listeners):
            return {"mean": None, "max": None}
        return {"mean": round(float(self._sum.mean()) / windows, 6), "max": round(float(self._max.max()), 6)}

    def _load(self, traffic: Traffic) -> Floats:
        frames, links, count = traffic.frames, traffic.links, len(self._window)
        share = phy.airtime_us(frames.payload_bytes, self._rate_mbps) * traffic.on_air / self._step_us
        load: Floats = np.add(
            np.bincount(links.receiver, share[links.frame], count), np.bincount(frames.sender, share, count)
        )
        return load
