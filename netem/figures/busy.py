"""The channel busy ratio: the share of time in which a listening station finds the medium in use."""

import numpy as np

from netem.figures.backlog import Sent
from netem.models import phy
from netem.traffic.arrays import Floats, Mask, microseconds

_WINDOW_S = 0.1
"""The span over which ETSI's congestion control measures it."""
_MILLION = 1_000_000


class BusyRatio:
    def __init__(self, listens: Mask, step_s: float, rate_mbps: float) -> None:
        self._listens = listens
        self._rate_mbps = rate_mbps
        self._window_ticks = max(round(_WINDOW_S / step_s), 1)
        self._window_us = self._window_ticks * microseconds(step_s)
        self._open_window_us = np.empty((0, listens.sum()))
        self._samples = self._sum_ppm = self._max_ppm = 0

    def add(self, sent: Sent) -> None:
        """Where the model does not measure it, it is estimated from the airtime sent within range."""
        new_us = self._airtime_in_range_us(sent) if sent.busy_us is None else sent.busy_us
        by_tick_us = np.concatenate([self._open_window_us, new_us[:, self._listens]])
        windows = len(by_tick_us) // self._window_ticks
        whole_us, self._open_window_us = np.split(by_tick_us, [windows * self._window_ticks])
        share = whole_us.reshape(windows, self._window_ticks, whole_us.shape[1]).sum(axis=1) / self._window_us
        busy = phy.busy_ratio(share) if sent.busy_us is None else np.minimum(share, 1)
        busy_ppm = np.rint(busy * _MILLION).astype(np.int64)
        self._samples += busy_ppm.size
        self._sum_ppm += int(busy_ppm.sum())
        self._max_ppm = int(busy_ppm.max(initial=self._max_ppm))

    def figures(self) -> dict[str, float | None]:
        if not self._samples:
            return {"mean": None, "max": None}
        return {"mean": round(self._sum_ppm / self._samples) / _MILLION, "max": self._max_ppm / _MILLION}

    def _airtime_in_range_us(self, sent: Sent) -> Floats:
        frames, links, count = sent.frames, sent.links, len(self._listens)
        airtime_us = phy.airtime_us(frames.payload_bytes, self._rate_mbps) * sent.on_air
        row, cells = sent.frame_row * count, len(sent.ticks) * count
        heard_us = np.bincount(row[links.frame] + links.receiver, airtime_us[links.frame], cells)
        own_us = np.bincount(row + frames.sender, airtime_us, cells)
        return (heard_us + own_us).astype(np.float64).reshape(len(sent.ticks), count)
