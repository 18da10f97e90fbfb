"""All of the channel's figures, and the shape in which they are published."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from netem.delivery.in_flight import Arrivals
from netem.figures.backlog import SentTick, join_received, join_sent
from netem.figures.busy import BusyRatio
from netem.figures.counts import Counts
from netem.figures.delivery import ByDistance, LastSecond, OverTime
from netem.figures.latency import Latency
from netem.figures.streams import Streams
from netem.settings.setup import ChannelSetup
from netem.traffic import fates
from netem.traffic.arrays import Ints
from netem.traffic.frames import Frames, kind_names

_MOST_LINK_ROWS = 300
_MOST_BACKLOG_ROWS = 10_000
_MOST_BACKLOG_TICKS = 100
_ALL_KINDS = slice(None)


class Accounts:
    def __init__(self, setup: ChannelSetup, causes: Mapping[str, int]) -> None:
        listens = np.array([station.listens for station in setup.stations], bool)
        self.kinds = kind_names(setup)
        self.counts = Counts(listens, len(self.kinds), causes)
        self._streams = Streams(setup)
        self._by_distance = ByDistance(len(self.kinds))
        self._over_time = OverTime(setup.step_s, len(self.kinds))
        self._last_second = LastSecond([station.station_id for station in setup.stations], setup.step_s)
        self._latency = Latency(len(self.kinds))
        self._busy = BusyRatio(listens, setup.step_s, setup.settings.radio.rate_mbps)
        self._sent: list[SentTick] = []
        self._received: list[tuple[int, Arrivals]] = []
        self._backlog_rows = 0

    def add_sent(self, sent: SentTick) -> None:
        self._sent.append(sent)
        self._last_second.add(sent.traffic.links, sent.fate)
        self._backlog_rows += len(sent.fate)
        if self._backlog_rows >= _MOST_BACKLOG_ROWS or len(self._sent) >= _MOST_BACKLOG_TICKS:
            self._count_backlog()

    def add_arrivals(self, tick: int, arrivals: Arrivals) -> None:
        self._received.append((tick, arrivals))

    def note_timed_fault(self) -> None:
        self._by_distance.shows_faulted = False

    def live(self) -> dict[str, Any]:
        self._count_backlog()
        return self.counts.totals(_ALL_KINDS) | self._last_second.figures()

    def summary(self, in_flight: Ints, waiting: Frames) -> dict[str, Any]:
        """Frames that still wait at their senders count as offered and in flight."""
        self._count_backlog()
        unsent = self.counts.offers(waiting)
        links, left_out = self._streams.worst(_MOST_LINK_ROWS)
        kinds = (
            (self.counts.sent + self.counts.held_back + self.counts.offered + unsent).nonzero()[0].tolist()
        )
        return {
            **self._figures(_ALL_KINDS, in_flight, unsent),
            **self.counts.impaired,
            "busy_ratio": self._busy.figures(),
            "by_type": {
                self.kinds[kind]: self._figures(slice(kind, kind + 1), in_flight, unsent) for kind in kinds
            },
            "by_link": links,
            "links_left_out": left_out,
        }

    def _count_backlog(self) -> None:
        sent = join_sent(self._sent) if self._sent else None
        received = join_received(self._received) if self._received else None
        self._sent, self._received, self._backlog_rows = [], [], 0
        if sent:
            passed = sent.fate == fates.PASSED
            self.counts.count_sent(sent)
            self._over_time.add(sent, passed)
            self._by_distance.add(sent.links, passed, sent.faulted)
            self._busy.add(sent)
        if received:
            self.counts.count_delivered(received.arrivals.kind)
            self._latency.add(received.arrivals.kind, received.arrivals.delay_us)
        if sent or received:
            self._streams.add(sent, received)

    def _figures(self, kinds: slice, in_flight: Ints, unsent: Ints) -> dict[str, Any]:
        return {
            **self.counts.totals(kinds),
            "offered": int((self.counts.offered + unsent)[kinds].sum()),
            "in_flight": int((in_flight + unsent)[kinds].sum()),
            "delivery_ratio": self._over_time.delivery_ratio(kinds),
            "latency_ms": self._latency.figures_ms(kinds),
            **self._streams.freshness(kinds),
            "by_distance": self._by_distance.curve(kinds),
            "over_time": self._over_time.curve(kinds),
        }
