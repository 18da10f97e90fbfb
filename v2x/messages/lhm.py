"""The LHM, the last-heard message: where cars were last heard. It is our own, in asn1/relay.asn."""

import struct
import zlib
from collections.abc import Iterator
from typing import NamedTuple

from platoonbase.settings import Needs
from v2x.message_type import Asn1Type, MessageType, Rate, Record, TimedBody
from v2x.wire.errors import FrameError
from v2x.wire.units import Units
from v2x.wire.uper import Value

MAX_RELAYED_CARS = 64
"""The most in one LHM."""


class LastHeard(NamedTuple):
    station_id: int
    heard_s: float
    """The time in that car's PCM."""
    rear_offset_m: float
    """Its rear bumper along the shared route."""


class Lhm(NamedTuple):
    """Last-heard message: a roadside unit passes on where cars were."""

    station_id: int
    generated_s: float
    cars: tuple[LastHeard, ...]


def _encode(lhm: Lhm, units: Units) -> bytes:
    generated_ms = round(lhm.generated_s * 1000)
    vehicles = [
        {
            "stationID": car.station_id,
            "age": generated_ms - round(car.heard_s * 1000),
            "rearOffset": round(car.rear_offset_m * 100),
        }
        for car in lhm.cars
    ]
    body = {"generationTime": units.clock.start_its_ms + generated_ms, "vehicles": vehicles}
    return LHM.pack(lhm.station_id, body | {"checksum": _crc(body)})


def _read(station_id: int, body: Value, zero_its_ms: int) -> Lhm:
    if body["checksum"] != _crc(body):
        raise FrameError("the LHM does not match its checksum")
    generated_ms = body["generationTime"] - zero_its_ms
    cars = (
        LastHeard(car["stationID"], (generated_ms - car["age"]) / 1000, car["rearOffset"] / 100)
        for car in body["vehicles"]
    )
    return Lhm(station_id, generated_ms / 1000, tuple(cars))


def _crc(body: Value) -> int:
    numbers = [car[name] for car in body["vehicles"] for name in ("stationID", "age", "rearOffset")]
    return zlib.crc32(struct.pack(f">{1 + len(numbers)}q", body["generationTime"], *numbers))


def _rows(record: Record) -> Iterator[str]:
    for car in record["cars"]:
        yield f"car {car['station_id']}: rear at {car['rear_offset_m']:.2f} m, {-car['heard_s']:z.1f} s ago"


_BODY = TimedBody(Asn1Type("LHM", "lhm"), _read)
LHM: MessageType[Lhm] = MessageType(
    name="LHM",
    message_class=Lhm,
    setting=Rate(
        2.0,
        "How many LHMs each roadside unit sends in a second.",
        should_be_even=False,
        needs=(Needs("signals", "a signal"), Needs.one_of("roadside.relay", True)),
    ),
    port=3004,
    message_id=239,
    from_roadside=True,
    asn1=_BODY.asn1,
    encode=_encode,
    decode=_BODY.decode,
    summarise=_BODY.summarise,
    rows=_rows,
)
