"""A station's choice of a resource, by what it has heard for a second (3GPP TS 36.213, 14.1.1.6)."""

import math
from typing import NamedTuple

import numpy as np

from netem.models.cv2x.air import SENSING_MS, Uses
from netem.settings.channel import Cv2xSettings
from netem.traffic.arrays import Floats, Ints

LONGEST_WAIT_MS = 100
_CANDIDATE_SHARE = 0.2
_THRESHOLD_STEP_DB = 3
_UNSENSED, _TAKEN = 1e6, math.inf
"""Ranks behind any number of steps of the threshold."""


class Need(NamedTuple):
    station: int
    now_ms: int
    width: int
    period_ms: int
    """At which it means to use the resource again."""


class Resource(NamedTuple):
    subframe: int
    subchannel: int
    """The first."""


def select(
    need: Need, uses: Uses, power_mw: Floats, settings: Cv2xSettings, draws: tuple[float, float]
) -> Resource | None:
    """`power_mw` is that of each use at this station. None if it already sends in every subframe."""
    window = min(need.period_ms, LONGEST_WAIT_MS)
    ahead = uses.subframe - (need.now_ms + 1)
    own = uses.station == need.station
    in_sensing = ahead >= -SENSING_MS
    power_mw = power_mw * (in_sensing & (ahead < 0) & ~own)
    cell = ahead % window * settings.subchannels + uses.subchannel
    sensed_mw = np.bincount(cell, power_mw / uses.width, window * settings.subchannels).reshape(window, -1)

    rank = _threshold_steps(need, uses, ahead, power_mw, settings)
    own_ahead = ahead[own & in_sensing]
    rank[own_ahead % window] = _UNSENSED
    rank[own_ahead[(own_ahead >= 0) & (own_ahead < window)]] = _TAKEN
    starts = settings.subchannels - need.width + 1
    parts = [slice(part, part + starts) for part in range(need.width)]
    rank = np.maximum.reduce([rank[:, part] for part in parts]).ravel()
    sensed_mw = np.add.reduce([sensed_mw[:, part] for part in parts]).ravel()

    wanted = min(math.ceil(_CANDIDATE_SHARE * len(rank)), int(np.count_nonzero(rank < _TAKEN)))
    if not wanted:
        return None
    left = (rank <= np.partition(rank, wanted - 1)[wanted - 1]).nonzero()[0]
    # One of the quietest at random, and of those that are equally quiet, any.
    place = int(draws[0] * wanted)
    alike = left[sensed_mw[left] == np.partition(sensed_mw[left], place)[place]]
    subframe, subchannel = divmod(int(alike[int(draws[1] * len(alike))]), starts)
    return Resource(need.now_ms + 1 + subframe, subchannel)


def _threshold_steps(need: Need, uses: Uses, ahead: Ints, power_mw: Floats, settings: Cv2xSettings) -> Floats:
    """By subframe and subchannel: how often the threshold must rise before no reservation excludes it."""
    window, threshold_mw = min(need.period_ms, LONGEST_WAIT_MS), 10 ** (settings.sensitivity_dbm / 10)
    steps = np.zeros((window, settings.subchannels))
    told = ((power_mw > threshold_mw) & (ahead + uses.again_in_ms >= 0)).nonzero()[0]
    above = np.ceil(10 * np.log10(power_mw[told] / threshold_mw) / _THRESHOLD_STEP_DB)
    again_in_ms = uses.again_in_ms[told]
    # A reservation with a short period is taken to go on for 100 ms.
    for times in range(1, LONGEST_WAIT_MS // int(again_in_ms.min(initial=LONGEST_WAIT_MS)) + 1):
        subframe = (ahead[told] + times * again_in_ms) % need.period_ms
        meets = (subframe < window) & ((times == 1) | (times * again_in_ms <= LONGEST_WAIT_MS))
        np.maximum.at(steps, (subframe[meets], uses.subchannel[told[meets]]), above[meets])
    return steps
