"""PAM and PCM to and from their ASN.1 values."""

import math

from v2x.messages import USUAL_BRAKE_MPS2, MessageType, Pam, Pcm, Split
from v2x.wire.frame import pdu_header
from v2x.wire.known_signals import read_signal, signal_value
from v2x.wire.uper import Value

_PCM = MessageType.PCM


def pcm_value(pcm: Pcm, zero_its_ms: int) -> Value:
    value = {
        "generationTime": zero_its_ms + round(pcm.generated_s * 1000),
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
        value["gap"] = round(pcm.gap_m * 100)
    if pcm.max_brake_mps2 != USUAL_BRAKE_MPS2:
        # The car behind must never take this brake for weaker than it is.
        value["maxBrake"] = math.ceil(round(pcm.max_brake_mps2 * 10, 6))
    return {"header": pdu_header(_PCM, pcm.station_id), "pcm": value}


def read_pcm(pdu: Value, zero_its_ms: int) -> Pcm:
    value = pdu["pcm"]
    return Pcm(
        pdu["header"]["stationID"],
        (value["generationTime"] - zero_its_ms) / 1000,
        value["leaderID"],
        value["revision"],
        value["place"],
        value["routeOffset"] / 100,
        value["length"] / 100,
        value["speed"] / 100,
        value["acceleration"] / 1000,
        value["intendedAcceleration"] / 1000,
        value["gap"] / 100 if "gap" in value else None,
        value["maxBrake"] / 10 if "maxBrake" in value else USUAL_BRAKE_MPS2,
    )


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
