"""What a roadside unit remembers of the cars that it has heard."""

from collections import deque
from collections.abc import Sequence

from agents.neighbours.vetting import MOST_ACCEL_MPS2, Vetting
from agents.physics.route import Route
from agents.radio.receiver import Receiver
from agents.settings.driving import RelaySetup
from v2x.codec import Codec
from v2x.messages import MAX_RELAYED_CARS, LastHeard, MessageType, Pcm
from v2x.settings import MessageSettings

_BORNE_OUT_WITHIN_S = 0.5


class Relay:
    """A place may be repeated for long, so it is the nearer of two PCMs in a row that agree."""

    def __init__(self, setup: RelaySetup, codec: Codec, messages: MessageSettings) -> None:
        self._route = route = Route(setup.route)
        self._receiver = Receiver(codec, route, lambda station: station < setup.fleet_size, setup.tolerances)
        self._vetting = Vetting(route, MOST_ACCEL_MPS2, setup.tolerances.place_m)
        self._within_s = messages.timeout_s(_BORNE_OUT_WITHIN_S, MessageType.PCM)
        self._newest: dict[int, Pcm] = {}
        self._kept: dict[int, LastHeard] = {}
        self._turns: deque[int] = deque()

    def listen(self, inbox: Sequence[bytes], t_s: float) -> None:
        self._receiver.take(inbox, t_s)
        for pcm in self._receiver.pcms():
            car = pcm.station_id
            before, self._newest[car] = self._newest.get(car), pcm
            if before is not None and before is not pcm and self._bears_out(before, pcm):
                if car not in self._kept:
                    self._turns.append(car)
                is_further = self._route.separation_m(before.route_offset_m, pcm.route_offset_m) > 0
                nearer = before if is_further else pcm
                self._kept[car] = LastHeard(car, nearer.generated_s, nearer.route_offset_m - nearer.length_m)

    def next_cars(self) -> tuple[LastHeard, ...]:
        """All, or in turn as many as one message holds."""
        cars = sorted(list(self._turns)[:MAX_RELAYED_CARS])
        self._turns.rotate(-len(cars))
        return tuple(self._kept[car] for car in cars)

    def counters(self) -> dict[str, int]:
        return self._receiver.counters()

    def _bears_out(self, before: Pcm, pcm: Pcm) -> bool:
        return (
            pcm.generated_s - before.generated_s <= self._within_s
            and pcm.length_m == before.length_m
            and self._vetting.can_follow(before, pcm)
        )
