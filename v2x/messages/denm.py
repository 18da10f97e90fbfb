"""The DENM, ETSI's notification of a hazard, and the one that we send: the electronic brake light."""

from collections.abc import Iterator
from typing import NamedTuple

from v2x.frame import PASSENGER_CAR
from v2x.message_type import Asn1Type, MessageType, Record, Switch
from v2x.messages import elements
from v2x.messages.cam import VehicleState
from v2x.messages.elements import PathPoint
from v2x.wire.units import Units, iso_time, utc_of_its_ms
from v2x.wire.uper import Value

BRAKE_LIGHT = 99, 1
"""The cause dangerousSituation, with the subcause emergencyElectronicBrakeEngaged."""
BRAKE_LIGHT_S, BRAKE_LIGHT_M = 2, 500
"""For how long, and how far back, a brake light matters."""
BRAKE_LIGHT_ABOVE_MPS = 20 / 3.6
_BRAKE_LIGHT_BEYOND_MPS2 = -7.0
_UPDATE_MS = 100
_SEQUENCE_NUMBERS = 2**16


class Denm(NamedTuple):
    """Decentralized environmental notification message. A field that its sender leaves open is None."""

    station_id: int
    generated_s: float
    sequence_number: int
    """With the station, it names the event. Updates keep it."""
    detected_s: float
    valid_for_s: int
    """From `detected_s`."""
    cause: int | None
    subcause: int | None
    x_m: float | None
    """With y, the place of the event."""
    y_m: float | None
    heading_rad: float | None = None
    """Anticlockwise from east."""
    speed_mps: float | None = None
    station_type: int = PASSENGER_CAR
    is_ended: bool = False
    """Whether it cancels or denies the event."""
    path: tuple[PathPoint, ...] = ()
    """A way that leads to the event, from there backwards."""

    @property
    def is_brake_light(self) -> bool:
        return (self.cause, self.subcause) == BRAKE_LIGHT and not self.is_ended


class BrakeLightService:
    """Sends a DENM every 100 ms while a vehicle brakes hard. Call `update` at every tick."""

    def __init__(self) -> None:
        self._sequence_number = 0
        self._sent_s: float | None = None

    def update(self, now: VehicleState) -> Denm | None:
        """Return the DENM that is due."""
        if now.accel_mps2 >= _BRAKE_LIGHT_BEYOND_MPS2 or now.speed_mps <= BRAKE_LIGHT_ABOVE_MPS:
            self._sent_s = None
            return None
        if self._sent_s is None:
            self._sequence_number = (self._sequence_number + 1) % _SEQUENCE_NUMBERS
        elif round((now.t_s - self._sent_s) * 1000) < _UPDATE_MS:
            return None
        self._sent_s = now.t_s
        event = self._sequence_number, now.t_s, BRAKE_LIGHT_S, *BRAKE_LIGHT
        return Denm(
            now.station_id,
            now.t_s,
            *event,
            now.x_m,
            now.y_m,
            now.heading_rad,
            now.speed_mps,
            now.station_type,
        )


def _encode(denm: Denm, units: Units) -> bytes:
    position, zero_ms = elements.place(denm.x_m, denm.y_m, units.plane), units.clock.start_its_ms
    body: Value = {
        "management": {
            "actionID": {"originatingStationID": denm.station_id, "sequenceNumber": denm.sequence_number},
            "detectionTime": zero_ms + round(denm.detected_s * 1000),
            "referenceTime": zero_ms + round(denm.generated_s * 1000),
            **({"termination": "isCancellation"} if denm.is_ended else {}),
            "eventPosition": position,
            "relevanceDistance": "lessThan500m",
            "relevanceTrafficDirection": "upstreamTraffic",
            "validityDuration": denm.valid_for_s,
            "stationType": denm.station_type,
        }
    }
    if denm.cause is not None:
        cause = {"causeCode": denm.cause, "subCauseCode": denm.subcause or 0}
        body["situation"] = {"informationQuality": 1, "eventType": cause}
        body["location"] = {
            "eventSpeed": elements.velocity(denm.speed_mps),
            "eventPositionHeading": elements.course(denm.heading_rad),
            "traces": [list(elements.path_history(position, denm.detected_s, denm.path, units.plane))],
        }
    return DENM.pack(denm.station_id, body)


def _decode(pdu: bytes, frame_ms: int, units: Units) -> Denm:
    header, body = DENM.asn1.unpack(pdu)
    management, location = body["management"], body.get("location", {})
    generated_s, detected_s = (
        (management[key] - units.clock.start_its_ms) / 1000 for key in ("referenceTime", "detectionTime")
    )
    position, trace = management["eventPosition"], location.get("traces", [[]])[0]
    x_m, y_m = elements.place_m(position, units.plane)
    return Denm(
        header["stationID"],
        generated_s,
        detected_s=detected_s,
        x_m=x_m,
        y_m=y_m,
        heading_rad=elements.course_rad(location.get("eventPositionHeading")),
        path=tuple(elements.path_points(position, detected_s, trace, units.plane)),
        **_event(body),
    )


def _event(body: Value) -> Record:
    """Return the fields that need no origin of time or place."""
    management, cause = body["management"], body.get("situation", {}).get("eventType", {})
    return {
        "sequence_number": management["actionID"]["sequenceNumber"],
        "valid_for_s": management["validityDuration"],
        "cause": cause.get("causeCode"),
        "subcause": cause.get("subCauseCode"),
        "speed_mps": elements.velocity_mps(body.get("location", {}).get("eventSpeed")),
        "station_type": management["stationType"],
        "is_ended": "termination" in management,
    }


def _summarise(header: Value, body: Value) -> Record:
    management = body["management"]
    return {
        "station_id": header["stationID"],
        "generated": iso_time(utc_of_its_ms(management["referenceTime"]), "milliseconds"),
        "detected": iso_time(utc_of_its_ms(management["detectionTime"]), "milliseconds"),
        **elements.place_deg(management["eventPosition"]),
        "heading_deg": elements.course_deg(body.get("location", {}).get("eventPositionHeading")),
        **_event(body),
    }


def _rows(record: Record) -> Iterator[str]:
    cause = record["cause"], record["subcause"]
    what = (
        "brake light"
        if cause == BRAKE_LIGHT
        else "no cause"
        if cause[0] is None
        else "cause {}/{}".format(*cause)
    )
    lasts = "ended" if record["is_ended"] else f"valid for {record['valid_for_s']} s"
    yield f"event {record['sequence_number']}: {what}, {lasts}, {elements.motion_words(record)}"


DENM: MessageType[Denm] = MessageType(
    name="DENM",
    message_class=Denm,
    setting=Switch("Whether our cars send an electronic brake light, a DENM, when they brake hard."),
    port=2002,
    message_id=1,
    is_from_any_stack=True,
    traffic_class=0,
    area_radius_m=BRAKE_LIGHT_M,
    asn1=Asn1Type("DENM", "denm", has_version_1=True),
    encode=_encode,
    decode=_decode,
    is_event=True,
    summarise=_summarise,
    rows=_rows,
)
