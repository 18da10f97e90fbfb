"""PAM and PCM to and from their ASN.1 values."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

from v2x.messages import USUAL_BRAKE_MPS2, MessageType, Pam, Pcm, Split
from v2x.wire import uper
from v2x.wire.fixed_layout import fixed_layout
from v2x.wire.frame import pdu_header
from v2x.wire.known_signals import read_signal, signal_value
from v2x.wire.uper import Value


def _round_up(steps: float) -> int:
    return math.ceil(round(steps, 6))


class _Field(NamedTuple):
    asn1_name: str
    steps_a_unit: int | None = None
    """None for a count or an id, which goes as it is."""
    absent: float | None = None
    """What it means that an optional field is left out."""
    rounding: Callable[[float], int] = round


_PCM_FIELDS = {
    "leader_id": _Field("leaderID"),
    "revision": _Field("revision"),
    "place": _Field("place"),
    "route_offset_m": _Field("routeOffset", 100),
    "length_m": _Field("length", 100),
    "speed_mps": _Field("speed", 100),
    "accel_mps2": _Field("acceleration", 1000),
    "intended_accel_mps2": _Field("intendedAcceleration", 1000),
    "gap_m": _Field("gap", 100),
    # The car behind must never take this brake for weaker than it is.
    "max_brake_mps2": _Field("maxBrake", 10, USUAL_BRAKE_MPS2, _round_up),
}
"""A new field needs a line here, in `Pcm` and in asn1/platooning.asn. The codec and `decode` follow."""
_PCM_BODY = [_PCM_FIELDS[name] for name in Pcm._fields[2:]]


def encode_pcm(pcm: Pcm, zero_its_ms: int) -> bytes:
    header = pdu_header(MessageType.PCM, pcm.station_id)
    value: Value = {"generationTime": zero_its_ms + round(pcm.generated_s * 1000)}
    numbers: tuple[Any, ...] = pcm[2:]
    for (name, steps, absent, rounding), number in zip(_PCM_BODY, numbers, strict=True):
        if number != absent:
            value[name] = rounding(number * steps) if steps else number
    return fixed_layout("PCM").encode(header | value) or uper.encode("PCM", {"header": header, "pcm": value})


def decode_pcm(data: bytes, zero_its_ms: int) -> Pcm:
    if fields := fixed_layout("PCM").decode(data):
        return read_pcm({"header": fields, "pcm": fields}, zero_its_ms)
    return read_pcm(uper.decode("PCM", data), zero_its_ms)


def read_pcm(pdu: Value, zero_its_ms: int) -> Pcm:
    value = pdu["pcm"]
    numbers = [
        absent if name not in value else value[name] / steps if steps else value[name]
        for name, steps, absent, _ in _PCM_BODY
    ]
    return Pcm._make([pdu["header"]["stationID"], (value["generationTime"] - zero_its_ms) / 1000, *numbers])


def pam_value(pam: Pam, zero_its_ms: int) -> Value:
    generated_ms = round(pam.generated_s * 1000)
    value = {
        "generationTime": zero_its_ms + generated_ms,
        "platoonID": pam.platoon_id,
        "revision": pam.revision,
        "members": pam.members,
        "length": round(pam.length_m * 100),
        "speed": round(pam.speed_mps * 100),
        "arrivalTime": None if pam.arrival_s is None else round(pam.arrival_s * 1000) - generated_ms,
        "arrivalIntersectionID": pam.arrival_intersection_id,
        "split": None if pam.split is None else {"number": pam.split.number, "rear": pam.split.rear},
        "mergeInto": pam.merge_into,
        "signals": [signal_value(signal, generated_ms / 1000) for signal in pam.signals] or None,
    }
    present = {name: field for name, field in value.items() if field is not None}
    return {"header": pdu_header(MessageType.PAM, pam.station_id), "pam": present}


def read_pam(pdu: Value, zero_its_ms: int) -> Pam:
    value = pdu["pam"]
    generated_ms = value["generationTime"] - zero_its_ms
    return Pam(
        pdu["header"]["stationID"],
        generated_ms / 1000,
        value["platoonID"],
        value["revision"],
        tuple(value["members"]),
        value["length"] / 100,
        value["speed"] / 100,
        (generated_ms + value["arrivalTime"]) / 1000 if "arrivalTime" in value else None,
        value.get("arrivalIntersectionID"),
        Split(value["split"]["number"], tuple(value["split"]["rear"])) if "split" in value else None,
        value.get("mergeInto"),
        tuple(read_signal(signal, generated_ms) for signal in value.get("signals", ())),
    )
