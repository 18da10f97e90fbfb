"""A roadside unit: it broadcasts signals' timing and stop lines, and may pass on where cars were heard."""

from collections import deque
from collections.abc import Sequence

from agents.receiver import Receiver
from agents.route import Route
from agents.settings import RelaySetup, RoadsideSetup
from agents.timers import Periodic
from agents.tracking import MOST_ACCEL_MPS2, DamageFilter
from agents.types import SignalReading
from platoonbase.compiled import Copyable
from v2x.codec import Codec
from v2x.messages import (
    FIRST_RSU_STATION,
    LHM,
    MAP,
    MAX_RELAYED_CARS,
    PCM,
    SPAT,
    IntersectionMap,
    Lane,
    LastHeard,
    Lhm,
    Message,
    Pcm,
    Sender,
    Spat,
)
from v2x.settings import MessageSettings

_CONFIRMED_WITHIN_S = 0.5

SIGNAL_GROUP = 1
_LANE_ID = 1


class RoadsideUnit(Copyable):
    """The node at one signal. At each tick it sends the MAP, SPaT and LHM that are due."""

    def __init__(self, setup: RoadsideSetup) -> None:
        self._codec = Codec(setup.reference)
        self._station_id = FIRST_RSU_STATION + setup.signal
        self._intersection_ids = [signal + 1 for signal in (setup.signal, *setup.neighbours)]
        self._approaches_m = (setup.approach_m, *setup.neighbour_approaches_m)
        self._sender = Sender(*setup.approach_m[0])
        self._relay = None if setup.relay is None else _Relay(setup.relay, self._codec, setup.messages)
        self._map_timer = Periodic(setup.messages.interval_s(MAP))
        self._spat_timer = Periodic(setup.messages.interval_s(SPAT))
        self._lhm_timer = Periodic(setup.messages.interval_s(LHM))

    def step(self, reading: SignalReading, inbox: Sequence[bytes]) -> tuple[None, list[bytes]]:
        heading = (self._station_id, reading.t_s)
        messages: list[Message] = []
        if self._map_timer.due(reading.t_s):
            messages += (
                IntersectionMap(*heading, number, *nodes_m[0], (Lane(_LANE_ID, SIGNAL_GROUP, nodes_m),))
                for number, nodes_m in zip(self._intersection_ids, self._approaches_m, strict=True)
            )
        if self._spat_timer.due(reading.t_s):
            for number, phases in zip(
                self._intersection_ids, (reading.phases, *reading.neighbours), strict=True
            ):
                messages.append(Spat(self._station_id, reading.t_s, number, {SIGNAL_GROUP: phases}))
        if self._relay is not None:
            self._relay.listen(inbox, reading.t_s)
            if self._lhm_timer.due(reading.t_s) and (cars := self._relay.next_cars()):
                messages.append(Lhm(*heading, cars))
        return None, [self._codec.encode(message, self._sender) for message in messages]


class _Relay(Copyable):
    """Remembers where a roadside unit last heard each car.

    A place may be repeated for a long time, so it must not come from one damaged message. The relay waits for
    two PCMs in a row that agree, and keeps the one that is less far along the route.
    """

    def __init__(self, setup: RelaySetup, codec: Codec, messages: MessageSettings) -> None:
        self._route = route = Route(setup.route)
        self._receiver = Receiver(codec, route, range(setup.fleet_size), setup.tolerances)
        self._damage_filter = DamageFilter(route, MOST_ACCEL_MPS2, setup.tolerances.place_m)
        self._within_s = messages.timeout_s(_CONFIRMED_WITHIN_S, PCM)
        self._newest: dict[int, Pcm] = {}
        self._kept: dict[int, LastHeard] = {}
        self._turns: deque[int] = deque()

    def listen(self, inbox: Sequence[bytes], t_s: float) -> None:
        self._receiver.take(inbox, t_s)
        for pcm in self._receiver.pcms():
            car = pcm.station_id
            before, self._newest[car] = self._newest.get(car), pcm
            if before is not None and before is not pcm and self._confirms(before, pcm):
                if car not in self._kept:
                    self._turns.append(car)
                is_further = self._route.separation_m(before.route_offset_m, pcm.route_offset_m) > 0
                nearer = before if is_further else pcm
                self._kept[car] = LastHeard(car, nearer.generated_s, nearer.route_offset_m - nearer.length_m)

    def next_cars(self) -> tuple[LastHeard, ...]:
        """Return the cars for the next LHM. If one message cannot hold them all, they take turns."""
        cars = sorted(list(self._turns)[:MAX_RELAYED_CARS])
        self._turns.rotate(-len(cars))
        return tuple(self._kept[car] for car in cars)

    def _confirms(self, before: Pcm, pcm: Pcm) -> bool:
        return (
            pcm.generated_s - before.generated_s <= self._within_s
            and pcm.length_m == before.length_m
            and self._damage_filter.can_follow(before, pcm)
        )
