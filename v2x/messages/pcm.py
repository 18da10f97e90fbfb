"""The PCM, the platoon control message: each car's motion. It is our own, in asn1/platooning.asn."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from v2x.message_type import Asn1Type, MessageType, Rate, Record, TimedBody
from v2x.wire.units import Units
from v2x.wire.uper import Value

USUAL_BRAKE_MPS2 = 8.0
"""What a PCM that names no brake stands for."""
MAX_LANE = 63


class Pcm(NamedTuple):
    """Platoon control message: one member's motion, and the platoon it believes it is in."""

    station_id: int
    generated_s: float
    leader_id: int
    revision: int
    """The newest PAM revision taken from that leader, 0 to 65535: the acknowledgement."""
    place: int
    """0 for the leader."""
    route_offset_m: float
    """The front bumper along the shared route: within the lap if it is closed, else possibly negative."""
    length_m: float
    speed_mps: float
    accel_mps2: float
    intended_accel_mps2: float
    gap_m: float | None
    """Bumper to bumper, as the sender believes it; None where it knows of no car ahead."""
    max_brake_mps2: float = USUAL_BRAKE_MPS2
    """The hardest that the sender can brake."""
    lane: int = 0
    """The lane that it is in, or is moving into, from 0 on the right."""
    from_lane: int | None = None
    """While it changes lanes, the one that it still holds too."""
    wanted_lane: int | None = None
    """Another lane that it asks for."""


def _encode(pcm: Pcm, units: Units) -> bytes:
    body: Value = {
        "generationTime": units.clock.start_its_ms + round(pcm.generated_s * 1000),
        "leaderID": pcm.leader_id,
        "revision": pcm.revision,
        "place": pcm.place,
        "routeOffset": round(pcm.route_offset_m * 100),
        "length": round(pcm.length_m * 100),
        "speed": round(pcm.speed_mps * 100),
        "acceleration": round(pcm.accel_mps2 * 1000),
        "intendedAcceleration": round(pcm.intended_accel_mps2 * 1000),
    }
    if pcm.gap_m is not None:
        body["gap"] = round(pcm.gap_m * 100)
    if pcm.max_brake_mps2 != USUAL_BRAKE_MPS2:
        # The car behind must never take this brake for weaker than it is.
        body["maxBrake"] = math.ceil(round(pcm.max_brake_mps2 * 10, 6))
    if (pcm.lane, pcm.from_lane, pcm.wanted_lane) != (0, None, None):
        lanes = {"lane": pcm.lane, "fromLane": pcm.from_lane, "wantedLane": pcm.wanted_lane}
        body["lanes"] = {name: lane for name, lane in lanes.items() if lane is not None}
    return PCM.pack(pcm.station_id, body)


def _read(station_id: int, body: Value, zero_its_ms: int) -> Pcm:
    lanes = body.get("lanes", {})
    return Pcm(
        station_id,
        (body["generationTime"] - zero_its_ms) / 1000,
        body["leaderID"],
        body["revision"],
        body["place"],
        body["routeOffset"] / 100,
        body["length"] / 100,
        body["speed"] / 100,
        body["acceleration"] / 1000,
        body["intendedAcceleration"] / 1000,
        body["gap"] / 100 if "gap" in body else None,
        body["maxBrake"] / 10 if "maxBrake" in body else USUAL_BRAKE_MPS2,
        lanes.get("lane", 0),
        lanes.get("fromLane"),
        lanes.get("wantedLane"),
    )


def _rows(record: Record) -> Iterator[str]:
    gap = "no car ahead" if record["gap_m"] is None else f"gap {record['gap_m']:.2f} m"
    told = (("lane", "lane"), ("from_lane", "from lane"), ("wanted_lane", "asks for lane"))
    lanes = "".join(f", {words} {record[key]}" for key, words in told if record[key] is not None)
    yield (
        f"leader {record['leader_id']}, place {record['place']}, at {record['route_offset_m']:.2f} m, "
        f"{record['speed_mps']:.2f} m/s, intends {record['intended_accel_mps2']:+.2f} m/s2, {gap}{lanes}"
    )


_BODY = TimedBody(Asn1Type("PCM", "pcm"), _read)
PCM: MessageType[Pcm] = MessageType(
    name="PCM",
    message_class=Pcm,
    setting=Rate(10.0, "How many PCMs each car sends in a second."),
    port=3006,
    message_id=241,
    asn1=_BODY.asn1,
    encode=_encode,
    decode=_BODY.decode,
    summarise=_BODY.summarise,
    rows=_rows,
)
