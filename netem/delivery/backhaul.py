"""The wire between roadside units. It delays, and loses nothing."""

from collections import deque
from collections.abc import Sequence

from netem.interface import Station
from netem.traffic.arrays import microseconds


class Backhaul:
    """What one wired station has heard over the air reaches every other. The radio figures leave this out."""

    def __init__(self, stations: Sequence[Station], step_s: float) -> None:
        self._delay_ticks = {
            place: -(-microseconds(station.backhaul_ms / 1000) // microseconds(step_s))
            for place, station in enumerate(stations)
            if station.listens and station.backhaul_ms is not None
        }
        self._heard: deque[dict[bytes, None]] = deque(maxlen=max(self._delay_ticks.values(), default=0) + 1)

    def share(self, inboxes: list[list[bytes]]) -> list[list[bytes]]:
        """Once for each tick."""
        wired = self._delay_ticks
        self._heard.appendleft({frame: None for place in wired for frame in inboxes[place]})
        for place, delay in wired.items():
            if delay < len(self._heard):
                inboxes[place] = list(self._heard[delay] | dict.fromkeys(inboxes[place]))
        return inboxes
