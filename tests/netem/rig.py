"""A channel between stations that stand still, with frames that tell who sent them and when."""

import struct
from typing import NamedTuple

from netem.channel import Channel
from netem.faults import Fault
from netem.interface import Antenna, Station, channel_setup
from netem.settings import ChannelSettings
from v2x.frame import wrap
from v2x.message_type import PROTOCOL_VERSION, MessageType
from v2x.messages import FIRST_RSU_STATION, MESSAGE_TYPES, PCM, SPAT, CustomType, Sender
from v2x.settings import MessageSettings
from v2x.wire.units import Plane

_LABEL = struct.Struct(">HIH")
OWN = CustomType(name="Own", source="").message_type(0)
"""Its frames are those of the first of `messages.custom`."""
_KINDS = [*MESSAGE_TYPES, OWN]
_HEADS = [
    wrap(bytes([PROTOCOL_VERSION, kind.message_id, 0, 0, 0, 0]), kind, 0, 0, Sender(0, 0), Plane(49, 8))
    for kind in _KINDS
]


class Heard(NamedTuple):
    tick: int
    receiver: int
    sender: int
    sent_tick: int
    turn: int
    kind: MessageType


def frame(kind, sender, tick, turn):
    return _HEADS[_KINDS.index(kind)] + _LABEL.pack(sender, tick, turn)


def stations(cars, roadside=0):
    return [Station(number, f"vehicle-{number}", True) for number in range(cars)] + [
        Station(FIRST_RSU_STATION + number, f"rsu-{number}", False) for number in range(roadside)
    ]


class Rig:
    """Cars, then roadside units, along the x axis. Each car sends a PCM a tick, each unit a SPaT."""

    def __init__(
        self, cars_m, roadside_m=(), *, faults=(), seed=1, step_s=0.1, lap_m=None, messages=None, **settings
    ):
        self.setup = channel_setup(
            ChannelSettings(**settings),
            [Fault(**fault) for fault in faults],
            seed=seed,
            step_s=step_s,
            stations=stations(len(cars_m), len(roadside_m)),
            lap_m=lap_m,
            messages=MessageSettings(**messages or {}),
        )
        self.channel = Channel(self.setup)
        self.antennas = [Antenna(at_m, 0, at_m) for at_m in (*cars_m, *roadside_m)]
        self.sends = [[PCM]] * len(cars_m) + [[SPAT]] * len(roadside_m)
        self.tick = 0
        self.inboxes = []
        self.sent = []

    def run(self, ticks):
        for _ in range(ticks):
            t_s = self.tick * self.setup.step_s
            self.inboxes.append(self.channel.deliver(t_s))
            outboxes = [
                [frame(kind, sender, self.tick, turn) for turn, kind in enumerate(kinds)]
                for sender, kinds in enumerate(self.sends)
            ]
            self.sent += self.channel.transmit(t_s, self.antennas, outboxes)
            self.tick += 1
        return self

    def drain(self, ticks=2):
        self.sends = [[]] * len(self.sends)
        return self.run(ticks)

    def heard(self):
        return [
            Heard(tick, receiver, *label(data), _KINDS[_HEADS.index(data[: -_LABEL.size])])
            for tick, inboxes in enumerate(self.inboxes)
            for receiver, inbox in enumerate(inboxes)
            for data in inbox
        ]

    def links(self):
        return {(each.sender, each.receiver) for each in self.heard()}

    def summary(self):
        """Checks on the way that the accounts balance, and that they match what was really handed out."""
        summary = self.channel.summary()
        for part in (summary, *summary["by_type"].values()):
            assert part["offered"] == part["delivered"] + sum(part["dropped"].values()) + part["in_flight"]
        assert summary["delivered"] == sum(len(inbox) for inboxes in self.inboxes for inbox in inboxes)
        assert summary["sent"] == len(self.sent)
        return summary

    def drops(self):
        return {cause: count for cause, count in self.summary()["dropped"].items() if count}


def label(data):
    """The sender, the tick and the turn."""
    return _LABEL.unpack(data[-_LABEL.size :])
