"""FlexStack as an outside judge. This runs in FlexStack's own environment, and prints lines of JSON."""

import json
import socket
import sys
import time
from datetime import UTC, datetime
from enum import Enum
from types import SimpleNamespace

from flexstack.btp.router import Router as BtpRouter
from flexstack.facilities.ca_basic_service.ca_basic_service import CooperativeAwarenessBasicService
from flexstack.facilities.ca_basic_service.cam_coder import CAMCoder
from flexstack.facilities.ca_basic_service.cam_transmission_management import (
    CAMTransmissionManagement,
    VehicleData,
)
from flexstack.facilities.decentralized_environmental_notification_service.denm_coder import DENMCoder
from flexstack.geonet import gn_address
from flexstack.geonet.mib import MIB
from flexstack.geonet.router import Router
from flexstack.linklayer.link_layer import LinkLayer
from flexstack.linklayer.raw_link_layer import RawLinkLayer
from flexstack.utils.time_service import TimeService

MAC, STATION_ID = bytes.fromhex("aabbcc000001"), 4711


def tell(**fields):
    sys.stdout.write(json.dumps(fields) + "\n")
    sys.stdout.flush()


def fix(t_s, latitude, longitude, speed_mps=0.0):
    stamp = datetime.fromtimestamp(t_s, UTC).isoformat()
    return {"time": stamp, "lat": latitude, "lon": longitude, "speed": speed_mps, "track": 0.0}


class TcpLink(LinkLayer):
    def __init__(self, port, receive_callback):
        super().__init__(receive_callback)
        self.socket = socket.create_connection(("127.0.0.1", port))

    def send(self, packet):
        frame = b"\xff" * 6 + MAC + b"\x89\x47" + packet
        self.socket.sendall(len(frame).to_bytes(2) + frame)

    def frames(self):
        with self.socket.makefile("rb") as stream:
            while length := int.from_bytes(stream.read(2)):
                yield stream.read(length)


def station(link, latitude, longitude):
    """Send CAMs from one place, and print those that are heard. `link` is a port, or an interface."""
    # FlexStack numbers a roadside unit 12. With the standard's 15 its receiving thread would end.
    gn_address.ST = Enum("ST", {each.name: each.value for each in gn_address.ST} | {"ROAD_SIDE_UNIT": 15})
    gn_address.ST.encode_to_address = lambda self: self.value << 58
    address = gn_address.GNAddress(st=gn_address.ST.PASSENGER_CAR, mid=gn_address.MID(MAC))
    router = Router(MIB(itsGnLocalGnAddr=address, itsGnBeaconServiceRetransmitTimer=0))
    btp = BtpRouter(router)
    router.register_indication_callback(btp.btp_data_indication)
    service = CooperativeAwarenessBasicService(btp, VehicleData(station_id=STATION_ID, station_type=5))
    denms = DENMCoder()

    def on_cam(cam):
        parameters = cam["cam"]["camParameters"]
        speed = parameters["highFrequencyContainer"][1]["speed"]["speedValue"]
        age_s = time.time() - cam["utc_timestamp"] / 1000
        tell(cam=cam["header"]["stationId"], speed_mps=speed / 100, age_s=age_s)

    def on_denm(indication):
        tell(denm=denms.decode(indication.data)["denm"]["situation"]["eventType"]["ccAndScc"])

    service.cam_reception_management.add_application_callback(on_cam)
    btp.register_indication_callback_btp(2002, on_denm)
    btp.freeze_callbacks()
    here = fix(time.time(), float(latitude), float(longitude))
    router.refresh_ego_position_vector(here)
    service.cam_transmission_management.location_service_callback(here)
    tell(is_ready=True)
    if not link.isdecimal():
        router.link_layer = RawLinkLayer(link, MAC, router.gn_data_indicate)
        service.start()
        sys.stdin.read()
        return
    router.link_layer = TcpLink(int(input() if link == "0" else link), router.gn_data_indicate)
    service.start()
    for frame in router.link_layer.frames():
        router.gn_data_indicate(frame[14:])


def counts(*speeds_mps):
    """Print the CAMs of 20 s at each speed, on a simulated clock. Its check of the rules is not public."""
    coder = CAMCoder()
    for speed_mps in map(float, speeds_mps):
        sent = []
        sending = CAMTransmissionManagement(
            SimpleNamespace(btp_data_request=sent.append), coder, VehicleData()
        )
        for tick in range(200):
            TimeService.time = staticmethod(lambda tick=tick: 1.8e9 + tick / 10 + 1e-4)
            north_deg = speed_mps * tick / 10 / 111_195.0
            sending.location_service_callback(fix(TimeService.time(), 49 + north_deg, 8.4, speed_mps))
            sending._evaluate_and_maybe_send()
        tell(cams=[request.data.hex() for request in sent])


def denm():
    """Print a DENM with an extension of release 2."""
    place = {
        "latitude": 490_001_234,
        "longitude": 84_005_678,
        "positionConfidenceEllipse": dict.fromkeys(
            ("semiMajorConfidence", "semiMinorConfidence", "semiMajorOrientation"), 100
        ),
        "altitude": {"altitudeValue": 0, "altitudeConfidence": "unavailable"},
    }
    action = {"originatingStationId": STATION_ID, "sequenceNumber": 9}
    management = {"actionId": action, "detectionTime": 1000, "referenceTime": 2000, "eventPosition": place}
    body = {
        "management": management | {"awarenessDistance": "lessThan200m", "stationType": 6},
        "situation": {
            "informationQuality": 3,
            "eventType": {"ccAndScc": ("dangerousSituation99", 1)},
            "linkedDenms": [action],
        },
        "location": {
            "eventSpeed": {"speedValue": 1234, "speedConfidence": 1},
            "eventPositionHeading": {"value": 900, "confidence": 1},
            "detectionZonesToEventPosition": [[]],
        },
    }
    header = {"protocolVersion": 2, "messageId": 1, "stationId": STATION_ID}
    tell(denm=DENMCoder().encode({"header": header, "denm": body}).hex())


if __name__ == "__main__":
    {"station": station, "counts": counts, "denm": denm}[sys.argv[1]](*sys.argv[2:])
