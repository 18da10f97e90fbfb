"""Cars that stand on a road and send a frame at every tick, for measuring a channel by itself."""

from collections.abc import Mapping, Sequence
from typing import Any, Self

from netem.channel import Channel
from netem.interface import Antenna, Station, channel_setup
from netem.links import ETHERNET_EXTRA_BYTES
from netem.settings import ChannelSettings
from v2x.settings import MessageSettings

_SIZE_BYTES = 190


class StandingCars:
    def __init__(
        self,
        settings: Mapping[str, Any],
        places_m: Sequence[float],
        *,
        seed: int,
        rate_hz: float,
        lap_m: float,
    ) -> None:
        self._step_s = 1 / rate_hz
        setup = channel_setup(
            ChannelSettings.model_validate(settings),
            [],
            seed=seed,
            step_s=self._step_s,
            stations=[Station(car, f"vehicle-{car}", listens=True) for car in range(len(places_m))],
            lap_m=lap_m,
            messages=MessageSettings.model_validate({"pcm_hz": rate_hz}),
        )
        self.channel = Channel(setup)
        self._antennas = [Antenna(at_m, 0, at_m) for at_m in places_m]
        self.ticks = 0
        self.inboxes: list[list[list[bytes]]] = []
        """By tick and car, of the last call of `run`."""

    def run(self, span_s: float) -> Self:
        self.inboxes = []
        for _ in range(round(span_s / self._step_s)):
            t_s = self.ticks * self._step_s
            self.inboxes.append(self.channel.deliver(t_s))
            outboxes = [[self.frame(car, self.ticks)] for car in range(len(self._antennas))]
            self.channel.transmit(t_s, self._antennas, outboxes)
            self.ticks += 1
        return self

    @staticmethod
    def frame(car: int, tick: int) -> bytes:
        return f"{car} {tick}".encode().ljust(ETHERNET_EXTRA_BYTES + _SIZE_BYTES)
