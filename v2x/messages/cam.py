"""The CAM, ETSI's cooperative awareness message: how a station moves, and when it tells that."""

import math
from collections import deque
from collections.abc import Iterator
from typing import NamedTuple

from v2x.frame import PASSENGER_CAR
from v2x.message_type import Asn1Type, MessageType, Record, Switch
from v2x.messages import elements
from v2x.messages.elements import PathPoint, scaled, unscaled
from v2x.wire.units import Units
from v2x.wire.uper import Value

_TIME_WRAP_MS = 2**16
_NO_LENGTH, _NO_WIDTH, _NO_ACCEL = 1023, 62, 161
_VEHICLE = "basicVehicleContainerHighFrequency"
_NOT_TOLD = {
    "curvature": {"curvatureValue": 1023, "curvatureConfidence": "unavailable"},
    "curvatureCalculationMode": "unavailable",
    "yawRate": {"yawRateValue": 32767, "yawRateConfidence": "unavailable"},
}

# The rules of EN 302 637-2, section 6.1.3.
_SHORTEST_MS, _LONGEST_MS, _LOW_FREQUENCY_MS = 100, 1000, 500
_TURN_RAD, _MOVE_M, _SPEED_CHANGE_MPS = math.radians(4), 4.0, 0.5
_REPEATS = 3
_SLACK = 1e-9
"""Keeps rounding from making a change of exactly a threshold count as more."""

_PATH_POINTS, _PATH_SPACING_M = 10, 20.0
"""With these, a signed CAM has the sizes that are measured in towns."""


class Cam(NamedTuple):
    """Cooperative awareness message. A field that its sender leaves open is None."""

    station_id: int
    generated_s: float
    x_m: float | None
    """With y, the centre of the front bumper."""
    y_m: float | None
    heading_rad: float | None = None
    """Anticlockwise from east."""
    speed_mps: float | None = None
    accel_mps2: float | None = None
    length_m: float | None = None
    width_m: float | None = None
    station_type: int = PASSENGER_CAR
    """ETSI's number: 5 is a car, 6 a bus, 8 a heavy truck and 15 a roadside unit."""
    path: tuple[PathPoint, ...] | None = None
    """Where it has been, newest first. Only a CAM with the low-frequency container tells that."""


class VehicleState(NamedTuple):
    """What a vehicle knows of itself at one tick. The fields are those of `Cam`, and none is open."""

    station_id: int
    t_s: float
    x_m: float
    y_m: float
    heading_rad: float
    speed_mps: float
    accel_mps2: float
    length_m: float
    width_m: float
    station_type: int


class AwarenessService:
    """Decides when a vehicle sends a CAM, and keeps its path. Call `update` at every tick."""

    def __init__(self) -> None:
        self._last: VehicleState | None = None
        self._interval_ms, self._repeats_left = _LONGEST_MS, 0
        self._path_told_s = -math.inf
        self._path: deque[PathPoint] = deque(maxlen=_PATH_POINTS)

    def update(self, now: VehicleState) -> Cam | None:
        """Return the CAM that is due."""
        if self._last is not None and not self._is_due(self._last, now):
            return None
        self._last, path = now, None
        if (now.t_s - self._path_told_s) * 1000 > _LOW_FREQUENCY_MS - 0.5:
            self._path_told_s, path = now.t_s, tuple(self._path)
        if not self._path or math.dist(self._path[0][:2], (now.x_m, now.y_m)) >= _PATH_SPACING_M:
            self._path.appendleft(PathPoint(now.x_m, now.y_m, now.t_s))
        return Cam(*now, path)

    def path(self) -> tuple[PathPoint, ...]:
        return tuple(self._path)

    def _is_due(self, last: VehicleState, now: VehicleState) -> bool:
        elapsed_ms = round((now.t_s - last.t_s) * 1000)
        if elapsed_ms < _SHORTEST_MS:
            return False
        if (
            math.hypot(now.x_m - last.x_m, now.y_m - last.y_m) > _MOVE_M + _SLACK
            or abs(now.speed_mps - last.speed_mps) > _SPEED_CHANGE_MPS + _SLACK
            or abs(math.remainder(now.heading_rad - last.heading_rad, math.tau)) > _TURN_RAD + _SLACK
        ):
            self._interval_ms, self._repeats_left = min(elapsed_ms, _LONGEST_MS), _REPEATS
            return True
        if elapsed_ms < self._interval_ms:
            return False
        self._repeats_left -= 1
        if self._repeats_left <= 0:
            self._interval_ms = _LONGEST_MS
        return True


def _encode(cam: Cam, units: Units) -> bytes:
    position = elements.place(cam.x_m, cam.y_m, units.plane)
    motion = {
        "heading": elements.course(cam.heading_rad),
        "speed": elements.velocity(cam.speed_mps),
        "driveDirection": "forward",
        "vehicleLength": {
            "vehicleLengthValue": scaled(cam.length_m, 10, 1, _NO_LENGTH),
            "vehicleLengthConfidenceIndication": "noTrailerPresent",
        },
        "vehicleWidth": scaled(cam.width_m, 10, 1, _NO_WIDTH),
        "longitudinalAcceleration": {
            "longitudinalAccelerationValue": scaled(cam.accel_mps2, 10, -160, _NO_ACCEL),
            "longitudinalAccelerationConfidence": 102,
        },
        **_NOT_TOLD,
    }
    parameters: Value = {
        "basicContainer": {"stationType": cam.station_type, "referencePosition": position},
        "highFrequencyContainer": (_VEHICLE, motion),
    }
    if cam.path is not None:
        history = list(elements.path_history(position, cam.generated_s, cam.path, units.plane))
        status = {"vehicleRole": "default", "exteriorLights": (b"\0", 8), "pathHistory": history}
        parameters["lowFrequencyContainer"] = "basicVehicleContainerLowFrequency", status
    its_ms = units.clock.start_its_ms + round(cam.generated_s * 1000)
    return CAM.pack(
        cam.station_id, {"generationDeltaTime": its_ms % _TIME_WRAP_MS, "camParameters": parameters}
    )


def _decode(pdu: bytes, frame_ms: int, units: Units) -> Cam:
    header, body = CAM.asn1.unpack(pdu)
    # The CAM's own time wraps every 65 s, so it means the instant nearest to the frame's.
    later_ms = body["generationDeltaTime"] - units.clock.start_its_ms - frame_ms
    generated_s = (frame_ms + (later_ms + _TIME_WRAP_MS // 2) % _TIME_WRAP_MS - _TIME_WRAP_MS // 2) / 1000
    parameters = body["camParameters"]
    basic, motion, path = parameters["basicContainer"], _motion(parameters), None
    if status := parameters.get("lowFrequencyContainer", (None, None))[1]:
        history = status["pathHistory"]
        path = tuple(elements.path_points(basic["referencePosition"], generated_s, history, units.plane))
    x_m, y_m = elements.place_m(basic["referencePosition"], units.plane)
    return Cam(
        header["stationID"],
        generated_s,
        x_m,
        y_m,
        elements.course_rad(motion.get("heading")),
        station_type=basic["stationType"],
        path=path,
        **_amounts(motion),
    )


def _motion(parameters: Value) -> Value:
    """Return a vehicle's high-frequency container. That of a roadside unit counts as empty."""
    name, container = parameters["highFrequencyContainer"]
    return container if name == _VEHICLE else {}


def _amounts(motion: Value) -> dict[str, float | None]:
    if not motion:
        return dict.fromkeys(("speed_mps", "accel_mps2", "length_m", "width_m"))
    accel = motion["longitudinalAcceleration"]["longitudinalAccelerationValue"]
    return {
        "speed_mps": elements.velocity_mps(motion["speed"]),
        "accel_mps2": unscaled(accel, 10, _NO_ACCEL),
        "length_m": unscaled(motion["vehicleLength"]["vehicleLengthValue"], 10, _NO_LENGTH),
        "width_m": unscaled(motion["vehicleWidth"], 10, _NO_WIDTH),
    }


def _summarise(header: Value, body: Value) -> Record:
    basic, motion = body["camParameters"]["basicContainer"], _motion(body["camParameters"])
    return {
        "station_id": header["stationID"],
        "station_type": basic["stationType"],
        **elements.place_deg(basic["referencePosition"]),
        "heading_deg": elements.course_deg(motion.get("heading")),
        **_amounts(motion),
    }


def _rows(record: Record) -> Iterator[str]:
    yield f"station type {record['station_type']}, {elements.motion_words(record)}"


CAM: MessageType[Cam] = MessageType(
    name="CAM",
    message_class=Cam,
    setting=Switch("Whether our cars send CAMs, by ETSI's rules."),
    port=2001,
    message_id=2,
    is_from_any_stack=True,
    asn1=Asn1Type("CAM", "cam", has_version_1=True),
    encode=_encode,
    decode=_decode,
    is_event=True,
    summarise=_summarise,
    rows=_rows,
)
