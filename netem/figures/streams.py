"""Figures for each stream: the frames of one type from one sender to one receiver."""

import math
from typing import Any

import numpy as np

from netem.delivery.in_flight import Arrivals
from netem.figures.backlog import Received, Sent
from netem.figures.delivery import ratio
from netem.figures.freshness import Freshness
from netem.settings.setup import ChannelSetup
from netem.traffic import fates
from netem.traffic.arrays import Ints
from netem.traffic.frames import Links, kind_names

_ADDRESS, _IN_RANGE, _PASSED, _DISTANCE_MM, _DELIVERED, _LATENCY_US = range(6)


class Streams:
    def __init__(self, setup: ChannelSetup) -> None:
        self._names = names = [station.name for station in setup.stations]
        self._kinds = kind_names(setup)
        self._shape = (len(names), len(names), len(self._kinds))
        # Streams are numbered as they first appear, so that the work follows the links in use.
        self._number_plus_one = np.zeros(math.prod(self._shape), np.int64)
        self._tallies = np.zeros((6, 0), np.int64)
        self._freshness = Freshness(setup)

    def add(self, sent: Sent | None, received: Received | None) -> None:
        sent_streams = received_streams = None
        if sent:
            stream = self._streams_of(sent.links)
            np.add.at(self._tallies[_IN_RANGE], stream, 1)
            np.add.at(self._tallies[_PASSED], stream[sent.fate == fates.PASSED], 1)
            np.add.at(self._tallies[_DISTANCE_MM], stream, (sent.links.distance_m * 1000).astype(np.int64))
            sent_streams = sent, stream if sent.handed is sent.links else self._streams_of(sent.handed)
        if received:
            stream = self._streams_of(received.arrivals)
            np.add.at(self._tallies[_DELIVERED], stream, 1)
            np.add.at(self._tallies[_LATENCY_US], stream, received.arrivals.delay_us)
            received_streams = received, stream
        self._freshness.add(self._tallies.shape[1], sent_streams, received_streams)

    def freshness(self, kinds: slice) -> dict[str, Any]:
        kind = self._tallies[_ADDRESS] % len(self._kinds)
        return self._freshness.figures(np.isin(kind, range(len(self._kinds))[kinds]).nonzero()[0])

    def worst(self, limit: int) -> tuple[list[dict[str, Any]], int]:
        """A row for each of the streams that delivered least, and the number left out."""
        used = self._tallies[_IN_RANGE].nonzero()[0]  # a stream's only frame may still wait
        address, in_range, passed = self._tallies[[_ADDRESS, _IN_RANGE, _PASSED]][:, used]
        kept = np.lexsort((address, passed / in_range))[:limit]
        return [self._row(stream) for stream in used[kept[address[kept].argsort()]]], len(used) - len(kept)

    def _streams_of(self, rows: Links | Arrivals) -> Ints:
        address = (rows.sender * len(self._names) + rows.receiver) * len(self._kinds) + rows.kind
        unknown = np.unique(address[self._number_plus_one[address] == 0])
        if len(unknown):
            known = self._tallies.shape[1]
            self._tallies = np.pad(self._tallies, ((0, 0), (0, len(unknown))))
            self._tallies[_ADDRESS, known:] = unknown
            self._number_plus_one[unknown] = np.arange(len(unknown)) + known + 1
        return self._number_plus_one[address] - 1

    def _row(self, stream: int) -> dict[str, Any]:
        address, in_range, passed, distance_mm, delivered, latency_us = self._tallies[:, stream].tolist()
        sender, receiver, kind = np.unravel_index(address, self._shape)
        return {
            "sender": self._names[sender],
            "receiver": self._names[receiver],
            "type": self._kinds[kind],
            "in_range": in_range,
            "delivered": delivered,
            "delivery_ratio": ratio(passed, in_range),
            "mean_distance_m": round(distance_mm / in_range / 1000, 1),
            "mean_latency_ms": round(latency_us / delivered / 1000, 3) if delivered else None,
            **self._freshness.figures(np.array([stream])),
        }
