"""Other V2X stacks: FlexStack in its own environment, and a plain one that is built on pycrate."""

import json
import struct
import subprocess

import pytest
from pycrate_asn1dir import ITS_CAM_2, ITS_DENM_3

from tests.conftest import CHECKOUT
from tests.v2x.captures.framings import BROADCAST, GEONETWORKING

FLEXSTACK = [CHECKOUT / ".venv/flexstack/bin/python", "-I", CHECKOUT / "tests/flexstack_peer.py"]
needs_flexstack = pytest.mark.skipif(not FLEXSTACK[0].exists(), reason="run `make flexstack`")

THEIR_CAM = ITS_CAM_2.CAM_PDU_Descriptions.CAM
THEIR_DENM = ITS_DENM_3.DENM_PDU_Descriptions.DENM
START_ITS_MS = 675_950_405_000
"""The default `reference.start_time`."""
_UNITS_A_METRE_NORTH, _UNITS_A_METRE_EAST = 89.920, 136.665
"""At 49° north."""


def ask_flexstack(*words):
    done = subprocess.run([*FLEXSTACK, *map(str, words)], capture_output=True, text=True, timeout=200)
    assert done.returncode == 0, done.stderr
    return [json.loads(line) for line in done.stdout.splitlines()]


def mac(number):
    return b"\xaa\xbb" + number.to_bytes(4)


def on_globe(x_m, y_m):
    return 490_000_000 + round(y_m * _UNITS_A_METRE_NORTH), 84_000_000 + round(x_m * _UNITS_A_METRE_EAST)


def _place(x_m, y_m):
    latitude, longitude = on_globe(x_m, y_m)
    ellipse = dict.fromkeys(("semiMajorConfidence", "semiMinorConfidence", "semiMajorOrientation"), 100)
    altitude = {"altitudeValue": 11500, "altitudeConfidence": "alt-001-00"}
    return {
        "latitude": latitude,
        "longitude": longitude,
        "positionConfidenceEllipse": ellipse,
        "altitude": altitude,
    }


def cam(station_id, x_m=0.0, y_m=0.0, t_s=0.0):
    """That of a roadside unit, which is the shortest."""
    parameters = {
        "basicContainer": {"stationType": 15, "referencePosition": _place(x_m, y_m)},
        "highFrequencyContainer": ("rsuContainerHighFrequency", {}),
    }
    body = {"generationDeltaTime": (START_ITS_MS + round(1000 * t_s)) % 2**16, "camParameters": parameters}
    return THEIR_CAM.to_uper(
        {"header": {"protocolVersion": 2, "messageID": 2, "stationID": station_id}, "cam": body}
    )


def brake_light(station_id, x_m, y_m, t_s, heading_deg=90, valid_s=2, **management):
    its_ms = START_ITS_MS + round(1000 * t_s)
    body = {
        "management": {
            "actionID": {"originatingStationID": station_id, "sequenceNumber": 1},
            "detectionTime": its_ms,
            "referenceTime": its_ms,
            "eventPosition": _place(x_m, y_m),
            "validityDuration": valid_s,
            "stationType": 5,
            **management,
        },
        "situation": {"informationQuality": 1, "eventType": {"causeCode": 99, "subCauseCode": 1}},
        "location": {
            "eventPositionHeading": {"headingValue": 10 * heading_deg, "headingConfidence": 9},
            "traces": [[]],
        },
    }
    return THEIR_DENM.to_uper(
        {"header": {"protocolVersion": 2, "messageID": 1, "stationID": station_id}, "denm": body}
    )


def their_frame(pdu, x_m=0.0, y_m=0.0, address=None, source=None, secure=None, hops=(1, 1)):
    """Framed unlike ours: 60 s to live, and another traffic class. Without a `pdu` it is a beacon."""
    address = address or mac(1)
    position = struct.pack(
        ">H6sIiiHH", 5 << 10, source or address, START_ITS_MS % 2**32, *on_globe(x_m, y_m), 0, 0
    )
    if not pdu:
        header_type, extended, payload = 0x10, position, b""
    elif pdu[1] == 1:
        area = struct.pack(">iiH6x", *on_globe(x_m, y_m), 500)
        header_type, extended, payload = 0x40, bytes(4) + position + area, struct.pack(">H2x", 2002) + pdu
    else:
        header_type, extended, payload = 0x50, position + bytes(4), struct.pack(">H2x", 2001) + pdu
    packet = (
        struct.pack(">BBBBHBx", 0x20 * bool(pdu), header_type, 1, 0x80, len(payload), hops[1])
        + extended
        + payload
    )
    basic = bytes([0x12 if secure else 0x11, 0, 0x1A, hops[0]])
    return BROADCAST + address + GEONETWORKING + basic + (secure(packet) if secure else packet)


def with_length(frame):
    return len(frame).to_bytes(2) + frame


def write_recording(path, frames_at):
    """Write what a bridge would have recorded, from the frames by their time."""
    lines = [
        {"format": 1},
        *({"t": t_s, "frames": [each.hex() for each in frames]} for t_s, frames in frames_at.items()),
    ]
    path.write_text("".join(json.dumps(line) + "\n" for line in lines))
    return {"outside.recording": str(path)}
