"""Runs a vehicle or a roadside unit as a process: the sockets around its `step`."""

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

_Sensed = TypeVar("_Sensed", Observation, SignalReading, contravariant=True)
_OBSERVATION = Reader(Observation)
_READING = Reader(SignalReading)
_INBOX = Reader(Inbox)


class StationWelcome(NamedTuple):
    """What the orchestrator tells a station's process at its start."""

    setup_json: str
    radio: RadioAccess
    plugins: dict[str, Digests]
    """The digests of the plug-ins that this station runs, by dotted key."""
    is_recorded: bool = False


class Counters(NamedTuple):
    """What a station's process reports at the end of the run. A roadside unit counts nothing."""

    counts: dict[str, int]


class _Logic(Protocol[_Sensed]):
    def step(self, sensed: _Sensed, inbox: Sequence[bytes], /) -> tuple[Control | None, list[bytes]]: ...


def serve_vehicle(uplink: Uplink, permissions: Iterable[str], listen: Address | None = None) -> None:
    """Run a vehicle until the run ends.

    `permissions` is read only after the welcome. By then, an orchestrator that shares its own has written
    them. `listen` takes the place of the host of `external.listen`, and of its port if it has one.
    """
    welcome = uplink.receive(_WELCOME)
    setup = VehicleSetup.model_validate_json(welcome.setup_json)
    plugins = setup.settings.plugins()
    settings = with_permitted(setup.settings, plugins, welcome.plugins, permissions, "vehicle")
    if listen and (given := settings.listens_on):
        settings = settings.listening_on(listen.host, listen.port or given[1])
    with contextlib.closing(
        Vehicle(setup.model_copy(update={"settings": settings}), welcome.is_recorded)
    ) as vehicle:
        _serve(uplink, welcome, vehicle, _OBSERVATION)
        counters = Counters(vehicle.counters())
    uplink.report(counters)


def serve_roadside_unit(uplink: Uplink) -> None:
    """Run a roadside unit until the run ends."""
    welcome = uplink.receive(_WELCOME)
    unit = RoadsideUnit(RoadsideSetup.model_validate_json(welcome.setup_json))
    _serve(uplink, welcome, unit, _READING)
    uplink.report(Counters({}))


def preload_stations(setup_json: str) -> None:
    """Load before a fork what each station would otherwise load after it.

    The setup is that of the first car.
    """
    preload()
    RoadsideSetup.model_rebuild()
    warm_up(VehicleSetup.model_validate_json(setup_json))


_WELCOME = Reader(StationWelcome)


def _serve(uplink: Uplink, welcome: StationWelcome, logic: _Logic[_Sensed], sensors: Reader[_Sensed]) -> None:
    radio = _Radio(uplink, welcome.radio)
    uplink.send(Ready())
    with contextlib.suppress(FinishedError):
        while True:
            inbox = radio.receive()
            control, frames = logic.step(sensors.read(inbox.sensed), inbox.frames)
            radio.send(Outbox(frames) if control is None else Outbox(frames, pack(control.for_sending())))


class _Radio:
    """A station's socket to the channel."""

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
