"""All of the channel's figures, and the shape in which they are published."""

from typing import Any

import numpy as np

from netem import fates
from netem.arrays import Floats, Ints
from netem.figures.busy import BusyRatio
from netem.figures.counts import Counts
from netem.figures.delivery import ByDistance, LastSecond, OverTime
from netem.figures.latency import Latency
from netem.figures.streams import Streams, type_name
from netem.impairments import Copies
from netem.in_flight import Arrivals
from netem.setup import ChannelSetup
from netem.traffic import Traffic

_MOST_LINK_ROWS = 300
_ALL_KINDS = slice(None)


class Accounts:
    def __init__(self, setup: ChannelSetup) -> None:
        listens = np.array([station.listens for station in setup.stations], bool)
        self.counts = Counts(listens)
        self._streams = Streams([station.name for station in setup.stations], setup.step_s)
        self._by_distance = ByDistance()
        self._over_time = OverTime(setup.step_s)
        self._last_second = LastSecond([station.station_id for station in setup.stations], setup.step_s)
        self._latency = Latency()
        self._busy = BusyRatio(listens, setup.step_s, setup.settings.radio.rate_mbps)

    def add_sent(self, traffic: Traffic, fate: Ints, copies: Copies, busy_ratio: Floats | None) -> Ints:
        """Returns the stream of each link, which its arrival must carry."""
        passed = fate == fates.PASSED
        self._over_time.add(traffic.tick, self.counts.count_sent(traffic, fate, copies))
        self._by_distance.add(traffic.links, passed)
        self._last_second.add(traffic.links, passed)
        self._busy.add(traffic, busy_ratio)
        return self._streams.add_sent(traffic.tick, traffic.links, passed)

    def add_arrivals(self, tick: int, arrivals: Arrivals) -> None:
        self.counts.count_delivered(arrivals.kind)
        self._latency.add(arrivals.kind, arrivals.delay_us)
        self._streams.add_arrivals(tick, arrivals)

    def live(self) -> dict[str, Any]:
        return self.counts.totals(_ALL_KINDS) | self._last_second.figures()

    def summary(self, in_flight: Ints) -> dict[str, Any]:
        links, left_out = self._streams.worst(_MOST_LINK_ROWS)
        kinds = (self.counts.sent + self.counts.offered).nonzero()[0].tolist()
        return {
            **self._figures(_ALL_KINDS, in_flight),
            **self.counts.impaired,
            "busy_ratio": self._busy.figures(),
            "by_type": {type_name(kind): self._figures(slice(kind, kind + 1), in_flight) for kind in kinds},
            "by_link": links,
            "links_left_out": left_out,
        }

    def _figures(self, kinds: slice, in_flight: Ints) -> dict[str, Any]:
        return {
            **self.counts.totals(kinds),
            "in_flight": int(in_flight[kinds].sum()),
            "delivery_ratio": self._over_time.delivery_ratio(kinds),
            "latency_ms": self._latency.figures_ms(kinds),
            **self._streams.freshness(kinds),
            "by_distance": self._by_distance.curve(kinds),
            "over_time": self._over_time.curve(kinds),
        }
