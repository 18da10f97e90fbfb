"""The distribution of latency, in memory that does not grow."""

import numpy as np

from netem.traffic.arrays import Ints

_BINS_PER_E_FOLD = 200
"""Percentiles are good to half a percent."""
_BINS = 20 * _BINS_PER_E_FOLD
"""Reaches 485 s, beyond any delay that the settings allow."""


class Latency:
    def __init__(self, kind_count: int) -> None:
        self._histogram = np.zeros((kind_count, _BINS), np.int64)
        self._sum_us = np.zeros((kind_count, _BINS), np.int64)
        self._max_us = np.zeros(kind_count, np.int64)

    def add(self, kind: Ints, delay_us: Ints) -> None:
        bins = kind * _BINS + (np.log1p(delay_us) * _BINS_PER_E_FOLD).astype(np.int64)
        np.add.at(self._histogram.reshape(-1), bins, 1)
        np.add.at(self._sum_us.reshape(-1), bins, delay_us)
        np.maximum.at(self._max_us, kind, delay_us)

    def figures_ms(self, kinds: slice) -> dict[str, float | None]:
        counts, sums_us = self._histogram[kinds].sum(axis=0), self._sum_us[kinds].sum(axis=0)
        if not counts.any():
            return dict.fromkeys(("mean", "p50", "p95", "p99", "max"))
        figures_us = {"mean": sums_us.sum() / counts.sum()}
        for percent in (50, 95, 99):
            # The mean of the bin, which is exact where latency is constant.
            at = counts.cumsum().searchsorted(counts.sum() * percent / 100)
            figures_us[f"p{percent}"] = sums_us[at] / counts[at]
        figures_us["max"] = self._max_us[kinds].max()
        return {name: round(float(value) / 1000, 3) for name, value in figures_us.items()}
