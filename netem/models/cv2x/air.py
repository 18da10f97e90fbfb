"""The transmissions of the last second, and those that are booked."""

from typing import NamedTuple

import numpy as np

from netem.traffic.arrays import Ints, Keys, Mask

SENSING_MS = 1000
GONE = -1
"""In place of a station that is no longer near the fleet."""


class Uses(NamedTuple):
    """A row for each subchannel of each transmission."""

    subframe: Ints
    subchannel: Ints
    station: Ints
    width: Ints
    """Over how many subchannels the transmission spreads its power."""
    again_in_ms: Ints
    """When its sender says that it will use the subchannel next. 0 for never."""
    key_bits: Ints

    @property
    def key(self) -> Keys:
        """The frame's."""
        return self.key_bits.view(np.uint64)

    def only(self, rows: Mask | Ints) -> "Uses":
        return Uses._make(column[rows] for column in self)


class Air:
    def __init__(self) -> None:
        self._table = np.empty((len(Uses._fields), 64), np.int64)
        self._count = 0
        self._booked: set[tuple[int, int]] = set()

    @property
    def uses(self) -> Uses:
        return Uses._make(self._table[:, : self._count])

    def is_sending(self, station: int, subframe: int) -> bool:
        return (station, subframe) in self._booked

    def book(self, station: int, subframe: int, subchannels: range, again_in_ms: int, key_bits: int) -> None:
        if self._count + len(subchannels) > self._table.shape[1]:
            self._table = np.concatenate([self._table, self._table], axis=1)
        for subchannel in subchannels:
            row = subframe, subchannel, station, len(subchannels), again_in_ms, key_bits
            self._table[:, self._count] = row
            self._count += 1
        self._booked.add((station, subframe))

    def keep(self, rows: Mask) -> None:
        kept = self._table[:, : self._count][:, rows]
        self._count = kept.shape[1]
        self._table[:, : self._count] = kept

    def move_on(self, now_ms: int, new_station: Ints) -> None:
        """Forgets what nobody senses any more. `new_station` has each station's new number, or GONE."""
        uses = self.uses
        uses.station[:] = new_station[uses.station]
        self.keep((uses.subframe > now_ms - SENSING_MS) & (uses.station != GONE))
        ahead = self.uses.only(self.uses.subframe >= now_ms)
        self._booked = set(zip(ahead.station.tolist(), ahead.subframe.tolist(), strict=True))
