"""A roadside unit: it broadcasts signals' timing and stop lines, and may pass on where cars were heard."""

from collections.abc import Sequence

from agents.interface import SignalReading
from agents.settings.driving import RoadsideSetup
from agents.stations.relay import Relay
from agents.timers import Periodic
from v2x.codec import Codec
from v2x.messages import (
    FIRST_RSU_STATION,
    IntersectionMap,
    Lane,
    Lhm,
    Message,
    MessageType,
    Sender,
    Spat,
)

SIGNAL_GROUP = 1
_LANE_ID = 1


class RoadsideUnit:
    def __init__(self, setup: RoadsideSetup) -> None:
        self._codec = Codec(setup.reference)
        self._station_id = FIRST_RSU_STATION + setup.signal
        self._intersection_ids = [signal + 1 for signal in (setup.signal, *setup.neighbours)]
        self._approaches_m = (setup.approach_m, *setup.neighbour_approaches_m)
        self._sender = Sender(*setup.approach_m[0])
        self._relay = None if setup.relay is None else Relay(setup.relay, self._codec, setup.messages)
        self._map_timer = Periodic(setup.messages.interval_s(MessageType.MAP))
        self._spat_timer = Periodic(setup.messages.interval_s(MessageType.SPAT))
        self._lhm_timer = Periodic(setup.messages.interval_s(MessageType.LHM))
        self._frames_sent = 0

    def step(self, reading: SignalReading, inbox: Sequence[bytes]) -> tuple[None, list[bytes]]:
        heading = (self._station_id, reading.t_s)
        messages: list[Message] = []
        if self._map_timer.due(reading.t_s):
            messages += (
                IntersectionMap(*heading, number, *nodes_m[0], (Lane(_LANE_ID, SIGNAL_GROUP, nodes_m),))
                for number, nodes_m in zip(self._intersection_ids, self._approaches_m, strict=True)
            )
        if self._spat_timer.due(reading.t_s):
            messages += (
                Spat(*heading, number, {SIGNAL_GROUP: phases})
                for number, phases in zip(
                    self._intersection_ids, (reading.phases, *reading.neighbours), strict=True
                )
            )
        if self._relay is not None:
            self._relay.listen(inbox, reading.t_s)
            if self._lhm_timer.due(reading.t_s) and (cars := self._relay.next_cars()):
                messages.append(Lhm(*heading, cars))
        self._frames_sent += len(messages)
        return None, [self._codec.encode(message, self._sender) for message in messages]

    def counters(self) -> dict[str, int]:
        return {"frames_sent": self._frames_sent} | ({} if self._relay is None else self._relay.counters())
