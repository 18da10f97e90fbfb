"""A roadside unit: it broadcasts its signal's timing and its stop line."""

from collections.abc import Sequence

from agents.interface import SignalReading
from agents.settings.driving import RoadsideSetup
from agents.timers import Periodic
from v2x.codec import Codec
from v2x.messages import (
    FIRST_RSU_STATION,
    IntersectionMap,
    Lane,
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
        self._intersection_id = setup.signal + 1
        self._sender = Sender(*setup.approach_m[0])
        self._lanes = (Lane(_LANE_ID, SIGNAL_GROUP, setup.approach_m),)
        self._map_timer = Periodic(setup.messages.interval_s(MessageType.MAP))
        self._spat_timer = Periodic(setup.messages.interval_s(MessageType.SPAT))
        self._frames_sent = 0

    def step(self, reading: SignalReading, inbox: Sequence[bytes]) -> tuple[None, list[bytes]]:
        """It has no use for what it hears."""
        heading = (self._station_id, reading.t_s, self._intersection_id)
        messages: list[Message] = []
        if self._map_timer.due(reading.t_s):
            messages.append(IntersectionMap(*heading, self._sender.x_m, self._sender.y_m, self._lanes))
        if self._spat_timer.due(reading.t_s):
            messages.append(Spat(*heading, {SIGNAL_GROUP: reading.phases}))
        self._frames_sent += len(messages)
        return None, [self._codec.encode(message, self._sender) for message in messages]

    def counters(self) -> dict[str, int]:
        return {"frames_sent": self._frames_sent}
