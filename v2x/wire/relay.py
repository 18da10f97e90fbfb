"""The LHM to and from its ASN.1 value."""

import struct
import zlib

from v2x.messages import LastHeard, Lhm, MessageType
from v2x.wire.errors import FrameError
from v2x.wire.frame import pdu_header
from v2x.wire.uper import Value


def lhm_value(lhm: Lhm, zero_its_ms: int) -> Value:
    generated_ms = round(lhm.generated_s * 1000)
    vehicles = [
        {
            "stationID": car.station_id,
            "age": generated_ms - round(car.heard_s * 1000),
            "rearOffset": round(car.rear_offset_m * 100),
        }
        for car in lhm.cars
    ]
    value = {"generationTime": zero_its_ms + generated_ms, "vehicles": vehicles}
    return {"header": pdu_header(MessageType.LHM, lhm.station_id), "lhm": value | {"checksum": _crc(value)}}


def read_lhm(pdu: Value, zero_its_ms: int) -> Lhm:
    value = pdu["lhm"]
    if value["checksum"] != _crc(value):
        raise FrameError("the LHM does not match its checksum")
    generated_ms = value["generationTime"] - zero_its_ms
    cars = (
        LastHeard(car["stationID"], (generated_ms - car["age"]) / 1000, car["rearOffset"] / 100)
        for car in value["vehicles"]
    )
    return Lhm(pdu["header"]["stationID"], generated_ms / 1000, tuple(cars))


def _crc(value: Value) -> int:
    numbers = [car[name] for car in value["vehicles"] for name in ("stationID", "age", "rearOffset")]
    return zlib.crc32(struct.pack(f">{1 + len(numbers)}q", value["generationTime"], *numbers))
