"""The sockets around a vehicle or a roadside unit."""

import contextlib
from collections.abc import Iterable, Sequence
from typing import NamedTuple, Protocol, TypeVar

import zmq

from agents.roadside import RoadsideUnit
from agents.settings import RoadsideSetup, VehicleSetup
from agents.trial import warm_up
from agents.types import Control, Observation, SignalReading
from agents.vehicle import Vehicle
from platoonbase.plugins.permission import Digests, with_permitted
from platoonbase.transport.messages import Inbox, Outbox, RadioAccess, Reader, Ready, TuneIn, pack
from platoonbase.transport.sockets import Address
from platoonbase.transport.uplink import FinishedError, Uplink
from v2x.codec import preload

# JOINED agents/process.py: What the orchestrator and a station's process tell each other, besides observations and controls.


class StationWelcome(NamedTuple):
    setup_json: str
    radio: RadioAccess
    plugins: dict[str, Digests]
    """Of those that this station runs, by dotted key."""
    is_recorded: bool = False


class Counters(NamedTuple):
    counts: dict[str, int]


def preload_stations(setup_json: str) -> None:
    """Load all that the stations would each load after a fork. The setup is that of the first car."""
    preload()
    RoadsideSetup.model_rebuild()
    warm_up(VehicleSetup.model_validate_json(setup_json))


# JOINED agents/process.py:


Sensed = TypeVar("Sensed", Observation, SignalReading, contravariant=True)

_WELCOME = Reader(StationWelcome)
_OBSERVATION = Reader(Observation)
_READING = Reader(SignalReading)
_INBOX = Reader(Inbox)


class _Logic(Protocol[Sensed]):
    def step(self, sensed: Sensed, inbox: Sequence[bytes], /) -> tuple[Control | None, list[bytes]]: ...

    def counters(self) -> dict[str, int]: ...


def serve_vehicle(uplink: Uplink, permissions: Iterable[str]) -> None:
    """The permissions are read after the welcome, by when an orchestrator that shares its own has done so."""
    welcome = uplink.receive(_WELCOME)
    setup = VehicleSetup.model_validate_json(welcome.setup_json)
    plugins = setup.settings.plugins()
    settings = with_permitted(setup.settings, plugins, welcome.plugins, permissions, "vehicle")
    vehicle = Vehicle(setup.model_copy(update={"settings": settings}), welcome.is_recorded)
    _serve(uplink, welcome, vehicle, _OBSERVATION)


def serve_roadside_unit(uplink: Uplink) -> None:
    welcome = uplink.receive(_WELCOME)
    _serve(uplink, welcome, RoadsideUnit(RoadsideSetup.model_validate_json(welcome.setup_json)), _READING)


def _serve(uplink: Uplink, welcome: StationWelcome, logic: _Logic[Sensed], sensors: Reader[Sensed]) -> None:
    radio = _Radio(uplink, welcome.radio)
    uplink.send(Ready())
    with contextlib.suppress(FinishedError):
        while True:
            inbox = radio.receive()
            control, frames = logic.step(sensors.read(inbox.sensed), inbox.frames)
            radio.send(Outbox(frames) if control is None else Outbox(frames, pack(control)))
    uplink.report(Counters(logic.counters()))


class _Radio:
    def __init__(self, uplink: Uplink, access: RadioAccess) -> None:
        self._uplink = uplink
        netem = Address(access.host or uplink.address.host, access.port)
        self._socket = uplink.connect_beside(netem, access.public_key)
        self._socket.send(pack(TuneIn(access.ticket)))

    def receive(self) -> Inbox:
        while True:
            try:
                return _INBOX.read(self._socket.recv())
            except zmq.Again:
                self._uplink.glance()

    def send(self, outbox: Outbox) -> None:
        self._socket.send(pack(outbox))
