"""The PAM, the platoon awareness message: a platoon's members. It is our own, in asn1/platooning.asn."""

from collections.abc import Iterator
from typing import NamedTuple

from v2x.message_type import Asn1Type, MessageType, Rate, Record, TimedBody
from v2x.signal_timing import Colour, Phase
from v2x.wire.units import Units
from v2x.wire.uper import Value

MAX_PLATOON_SIZE = 64
MAX_KNOWN_SIGNALS = 8
"""The most in one PAM."""
REVISIONS = 2**16
"""A platoon's revision wraps here."""


class Split(NamedTuple):
    number: int
    """The revision at which the split was decided."""
    rear: tuple[int, ...]
    """The cars that leave, front to back. The first of them leads."""


class Lengths(NamedTuple):
    """How long the last few phases of one kind lasted."""

    least_s: float
    most_s: float
    seen: int


class KnownSignal(NamedTuple):
    """What a car has learnt of a signal whose SPaT gives only the present phase."""

    intersection_id: int
    signal_group: int
    route_offset_m: float
    heard_s: float
    phase: Phase
    """As it was at `heard_s`."""
    green: Lengths | None = None
    wait: Lengths | None = None
    """From the end of a green to the start of the next."""


class Pam(NamedTuple):
    """Platoon awareness message, sent by a leader: `station_id` is the leader's id."""

    station_id: int
    generated_s: float
    platoon_id: int
    revision: int
    """Rises with every change of members, modulo 65536."""
    members: tuple[int, ...]
    """Front to back, the leader first. Their number is the platoon's size."""
    length_m: float
    speed_mps: float
    arrival_s: float | None = None
    """When the leader expects to cross the next stop line."""
    arrival_intersection_id: int | None = None
    split: Split | None = None
    merge_into: int | None = None
    """The leader ahead, whom this platoon asks to take it in."""
    signals: tuple[KnownSignal, ...] = ()


def _encode(pam: Pam, units: Units) -> bytes:
    generated_ms = round(pam.generated_s * 1000)
    body = _present(
        generationTime=units.clock.start_its_ms + generated_ms,
        platoonID=pam.platoon_id,
        revision=pam.revision,
        members=pam.members,
        length=round(pam.length_m * 100),
        speed=round(pam.speed_mps * 100),
        arrivalTime=None if pam.arrival_s is None else round(pam.arrival_s * 1000) - generated_ms,
        arrivalIntersectionID=pam.arrival_intersection_id,
        split=None if pam.split is None else {"number": pam.split.number, "rear": pam.split.rear},
        mergeInto=pam.merge_into,
        signals=[_signal_value(signal, generated_ms / 1000) for signal in pam.signals] or None,
    )
    return PAM.pack(pam.station_id, body)


def _signal_value(signal: KnownSignal, generated_s: float) -> Value:
    def tenths_ahead(t_s: float | None) -> int | None:
        return None if t_s is None else round((t_s - generated_s) * 10)

    return _present(
        intersectionID=signal.intersection_id,
        signalGroup=signal.signal_group,
        routeOffset=round(signal.route_offset_m * 10),
        heard=tenths_ahead(signal.heard_s),
        colour=signal.phase.colour.value,
        minEnd=tenths_ahead(signal.phase.min_end_s),
        maxEnd=tenths_ahead(signal.phase.max_end_s),
        green=_lengths_value(signal.green),
        wait=_lengths_value(signal.wait),
    )


def _lengths_value(lengths: Lengths | None) -> Value | None:
    if lengths is None:
        return None
    return {"least": round(lengths.least_s * 10), "most": round(lengths.most_s * 10), "count": lengths.seen}


def _present(**fields: object) -> Value:
    return {name: field for name, field in fields.items() if field is not None}


def _read(station_id: int, body: Value, zero_its_ms: int) -> Pam:
    generated_ms = body["generationTime"] - zero_its_ms
    return Pam(
        station_id,
        generated_ms / 1000,
        body["platoonID"],
        body["revision"],
        tuple(body["members"]),
        body["length"] / 100,
        body["speed"] / 100,
        (generated_ms + body["arrivalTime"]) / 1000 if "arrivalTime" in body else None,
        body.get("arrivalIntersectionID"),
        Split(body["split"]["number"], tuple(body["split"]["rear"])) if "split" in body else None,
        body.get("mergeInto"),
        tuple(_read_signal(signal, generated_ms) for signal in body.get("signals", ())),
    )


def _read_signal(value: Value, generated_ms: int) -> KnownSignal:
    times_s = {
        name: (generated_ms + 100 * value[name]) / 1000
        for name in ("heard", "minEnd", "maxEnd")
        if name in value
    }
    return KnownSignal(
        value["intersectionID"],
        value["signalGroup"],
        value["routeOffset"] / 10,
        times_s["heard"],
        Phase(Colour(value["colour"]), times_s.get("minEnd"), times_s.get("maxEnd")),
        _read_lengths(value.get("green")),
        _read_lengths(value.get("wait")),
    )


def _read_lengths(value: Value | None) -> Lengths | None:
    return None if value is None else Lengths(value["least"] / 10, value["most"] / 10, value["count"])


def _rows(record: Record) -> Iterator[str]:
    parts = [
        f"platoon {record['platoon_id']}, revision {record['revision']}",
        f"members {_listed(record['members'])}",
        f"{record['length_m']:.1f} m long",
        f"{record['speed_mps']:.2f} m/s",
    ]
    if record["arrival_s"] is not None:
        parts.append(f"arrives in {record['arrival_s']:.1f} s")
    if record["split"] is not None:
        parts.append(f"splits off {_listed(record['split']['rear'])}")
    if record["merge_into"] is not None:
        parts.append(f"asks to join {record['merge_into']}")
    yield ", ".join(parts)


def _listed(numbers: list[int]) -> str:
    return " ".join(map(str, numbers))


_BODY = TimedBody(Asn1Type("PAM", "pam"), _read)
PAM: MessageType[Pam] = MessageType(
    name="PAM",
    message_class=Pam,
    setting=Rate(2.0, "How many PAMs each leader sends in a second. While it awaits an answer, `pcm_hz`."),
    port=3005,
    message_id=240,
    asn1=_BODY.asn1,
    encode=_encode,
    decode=_BODY.decode,
    summarise=lambda header, body: _BODY.summarise(header, body) | {"size": len(body["members"])},
    rows=_rows,
)
