"""CAM and DENM, judged by pycrate, tshark, FlexStack and the standard's rules."""

import math
import random

import pytest

from tests.runs import read_rows, run_scenario
from tests.stacks import (
    START_ITS_MS,
    THEIR_CAM,
    THEIR_DENM,
    ask_flexstack,
    brake_light,
    cam,
    needs_flexstack,
    on_globe,
    their_frame,
)
from tests.v2x.captures.framings import only_record, records, signed, signed_before_2017
from tests.v2x.samples import CODEC, SENDER, frame_of, received
from tests.v2x.tshark import needs_tshark, tshark_fields
from v2x.codec import FrameError
from v2x.messages import Cam, Denm
from v2x.messages.cam import VehicleState
from v2x.messages.elements import PathPoint
from v2x.messages.services import VehicleServices

PATH = (PathPoint(100.0, -30.0, 10.85), PathPoint(80.0, -31.0, 9.0))
CAM = Cam(3, 12.345, 120.0, -30.0, math.radians(30), 13.89, -1.26, 4.5, 1.8, 5, PATH)
DENM = Denm(3, 12.345, 7, 12.3, 2, 99, 1, 120.0, -30.0, math.radians(-90), 11.5, 5, False, PATH)
SPEEDS_MPS = (0, 5, 13.9, 25, 45)


def sent(state_at, until_s=20, step_s=0.1):
    """The messages of a vehicle whose state differs from rest by `state_at(t_s)`."""
    services, at_rest = VehicleServices(True, True), VehicleState(1, 0, 0, 0, 0, 0, 0, 4.5, 1.8, 5)
    times_s = (round(tick * step_s, 6) for tick in range(round(until_s / step_s)))
    return [each for t_s in times_s for each in services.due(at_rest._replace(t_s=t_s, **state_at(t_s)))]


def steadily(speed_mps, **options):
    return sent(lambda t_s: {"x_m": speed_mps * t_s, "speed_mps": speed_mps}, **options)


def test_pycrate_reads_our_cam():
    THEIR_CAM.from_uper(frame_of(CAM)[58:])
    header, body = THEIR_CAM()["header"], THEIR_CAM()["cam"]
    assert header == {"protocolVersion": 2, "messageID": 2, "stationID": 3}
    assert body["generationDeltaTime"] == (START_ITS_MS + 12345) % 65536
    basic, (_, motion), (_, status) = body["camParameters"].values()
    place = basic["referencePosition"]
    assert (place["latitude"], place["longitude"]) == pytest.approx(on_globe(120, -30), abs=1)
    assert (motion["heading"]["headingValue"], motion["speed"]["speedValue"]) == (600, 1389)
    assert motion["longitudinalAcceleration"]["longitudinalAccelerationValue"] == -13
    assert (motion["vehicleLength"]["vehicleLengthValue"], motion["vehicleWidth"]) == (45, 18)
    steps = [
        (*list(each["pathPosition"].values())[:2], each["pathDeltaTime"]) for each in status["pathHistory"]
    ]
    assert steps == [pytest.approx(step, abs=1.1) for step in ((0, -2733, 150), (-90, -2733, 185))]


def test_pycrate_reads_our_denm():
    THEIR_DENM.from_uper(frame_of(DENM)[74:])
    management, situation, location = THEIR_DENM()["denm"].values()
    assert management["actionID"] == {"originatingStationID": 3, "sequenceNumber": 7}
    assert (management["detectionTime"], management["referenceTime"]) == (
        START_ITS_MS + 12300,
        START_ITS_MS + 12345,
    )
    assert (management["validityDuration"], management["relevanceDistance"]) == (2, "lessThan500m")
    assert situation["eventType"] == {"causeCode": 99, "subCauseCode": 1}
    assert (location["eventSpeed"]["speedValue"], location["eventPositionHeading"]["headingValue"]) == (
        1150,
        1800,
    )


@pytest.mark.parametrize(
    "message", [CAM, DENM, Cam(3, 70.0, None, None), DENM._replace(is_ended=True, valid_for_s=600)]
)
def test_a_message_comes_back_to_the_step_of_its_fields(message):
    back = received(message)
    assert back[:-1] == pytest.approx(message[:-1], abs=0.05)
    assert list(back.path or ()) == [pytest.approx(point, abs=0.011) for point in message.path or ()]


def test_a_value_beyond_its_field_becomes_the_end_of_the_range():
    back = received(
        CAM._replace(speed_mps=400, accel_mps2=-90, length_m=200, width_m=0, path=(PathPoint(9e3, 0, 0),))
    )
    assert (back.speed_mps, back.accel_mps2, back.length_m, back.width_m, back.path) == (
        163.82,
        -16,
        102.2,
        0.1,
        (),
    )


@pytest.fixture(scope="module")
def braking_run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("run") / "run"
    keys = {"messages": {"cam": True, "denm": True}, "fleet.size": 2, "faults": [], "max_time_s": 34}
    run_scenario("emergency-brake", keys, folder)
    return folder


@needs_tshark
def test_tshark_reads_what_a_braking_car_truly_does(braking_run):
    fields = "its.stationID its.messageID its.speedValue its.longitudinalAccelerationValue"
    fields += " its.latitude its.longitude"
    fields += " its.causeCode geonw.ch.htype geonw.ch.tc.id geonw.gxc.radius geonw.src_pos.tst _ws.malformed"
    frames = tshark_fields(braking_run / "capture.pcap", *fields.split())
    assert not any(frame["_ws.malformed"] for frame in frames)
    truth = {round(float(row["t"]) * 1000): row for row in read_rows(braking_run) if row["vehicle"] == "0"}
    lit_ms = []
    for frame in (frame for frame in frames if frame["its.stationID"] == ["0"]):
        value = {key: int(cells[0], 0) for key, cells in frame.items() if cells}
        at_ms = (value["geonw.src_pos.tst"] - START_ITS_MS) % 2**32
        x_m, y_m, heading_rad, speed_mps, accel_mps2 = (
            float(truth[at_ms][key]) for key in ("x", "y", "heading", "speed", "accel")
        )
        front = on_globe(x_m + 2.25 * math.cos(heading_rad), y_m + 2.25 * math.sin(heading_rad))
        assert (value["its.latitude"], value["its.longitude"]) == pytest.approx(front, abs=2)
        assert value["its.speedValue"] == pytest.approx(100 * speed_mps, abs=0.51)
        if value["its.messageID"] == 2:
            assert value["its.longitudinalAccelerationValue"] == pytest.approx(10 * accel_mps2, abs=0.51)
        else:
            sending = [
                value[key]
                for key in ("its.causeCode", "geonw.ch.htype", "geonw.ch.tc.id", "geonw.gxc.radius")
            ]
            assert sending == [99, 0x40, 0, 500]
            lit_ms.append(at_ms)
    due_ms = [ms for ms, row in truth.items() if float(row["accel"]) < -7 and float(row["speed"]) > 20 / 3.6]
    assert lit_ms == due_ms != []


def test_decode_names_them_in_a_capture(braking_run):
    found = {record["type"]: record for record in records((braking_run / "capture.pcap").read_bytes())}
    assert (found["CAM"]["length_m"], found["CAM"]["latitude_deg"]) == (4.5, pytest.approx(49, abs=0.01))
    assert (found["DENM"]["cause"], found["DENM"]["generated"][:18]) == (99, "2025-06-02T12:00:3")


@pytest.mark.parametrize("step_s", [0.1, 0.02])
@pytest.mark.parametrize("speed_mps", SPEEDS_MPS)
def test_a_cam_is_due_after_four_metres_within_a_tenth_of_a_second_and_one(speed_mps, step_s):
    ticks = math.floor(4 / (speed_mps * step_s) + 1e-9) + 1 if speed_mps else math.inf
    interval_s = min(max(ticks * step_s, 0.1), 1.0)
    times_s = [each.generated_s for each in steadily(speed_mps, step_s=step_s)]
    assert times_s == pytest.approx([n * interval_s for n in range(math.ceil(20 / interval_s - 1e-9))])


@pytest.mark.parametrize("change", [{"speed_mps": 0.51}, {"heading_rad": math.radians(-4.1)}, {"y_m": 4.01}])
def test_the_interval_of_a_change_holds_for_three_more_cams(change):
    times_s = [each.generated_s for each in sent(lambda t_s: change if t_s >= 1.3 else {}, until_s=4.5)]
    assert times_s == [0, 1, 1.3, 1.6, 1.9, 2.2, 3.2, 4.2]
    smaller = {key: 0.97 * value for key, value in change.items()}
    assert len(sent(lambda t_s: smaller if t_s >= 1.3 else {}, until_s=4.5)) == 5


def test_the_path_goes_in_every_half_second_at_most_and_gives_the_sizes_of_real_cams():
    cams = steadily(13.9)
    assert [each.generated_s for each in cams if each.path is not None][:3] == [0, 0.6, 1.2]
    # Volkswagen's have about 200 and 300 bytes with the digest of a certificate, which adds 93.
    assert sorted(len(frame_of(each)) + 93 for each in cams[-2:]) == pytest.approx([200, 300], abs=20)


def test_each_hard_braking_is_one_event_that_is_told_every_100_ms():
    def braking(t_s):
        return {"speed_mps": 5.5 if t_s >= 2 else 20, "accel_mps2": -7.1 if t_s % 1 < 0.25 else -6.9}

    denms = [each for each in sent(braking, until_s=3, step_s=0.05) if isinstance(each, Denm)]
    told = [(each.generated_s, each.sequence_number) for each in denms]
    assert told == [(0, 1), (0.1, 1), (0.2, 1), (1, 2), (1.1, 2), (1.2, 2)]


@needs_flexstack
def test_flexstack_sends_one_cam_more_at_the_start_and_we_read_its_release_2():
    theirs = [answer["cams"] for answer in ask_flexstack("counts", *SPEEDS_MPS)]
    assert [len(steadily(speed_mps)) for speed_mps in SPEEDS_MPS] == [20, 23, 67, 100, 200]
    assert [len(cams) for cams in theirs] == [21, 24, 68, 101, 200]
    first, second, third, *_ = (only_record(bytes.fromhex(each)) for each in theirs[2])
    assert (first["type"], first["speed_mps"], first["latitude_deg"], first["length_m"]) == (
        "CAM",
        13.9,
        49,
        None,
    )
    times_ms = [each["message"]["generationDeltaTime"] for each in (first, second, third)]
    assert [(each - times_ms[0]) % 2**16 for each in times_ms] == [0, 100, 400]
    assert second["message"]["camParameters"]["extensionContainers"][0]["containerId"] == 3


@needs_flexstack
def test_we_read_flexstacks_denm_of_release_2():
    record = only_record(bytes.fromhex(ask_flexstack("denm")[0]["denm"]))
    told = {
        "type": "DENM",
        "cause": 99,
        "subcause": 1,
        "speed_mps": 12.34,
        "heading_deg": 90,
        "valid_for_s": 600,
    }
    assert record.items() >= (told | {"latitude_deg": 49.0001234, "station_type": 6}).items()


@pytest.mark.parametrize("secure", [None, signed, signed_before_2017])
def test_cars_and_decode_read_them_as_another_stack_frames_and_signs_them(secure):
    awareness, warning = (
        their_frame(pdu, secure=secure) + b"\0\0"
        for pdu in (cam(77, 30, -4, t_s=9.5), brake_light(77, 30, -4, 9.5))
    )
    for frame, name in ((awareness, "CAM"), (warning, "DENM")):
        message = CODEC.decode(frame)
        assert (message.station_id, message.generated_s) == (77, 9.5)
        assert (message.x_m, message.y_m) == pytest.approx((30, -4), abs=0.02)
        assert only_record(frame)["type"] == CODEC.label(frame)[0].name == name
    assert CODEC.decode(warning).is_brake_light


@pytest.mark.parametrize("message", [CAM, DENM])
def test_damaged_bytes_give_a_frame_error_or_a_message(message):
    draws, outcomes = random.Random(1), set()
    for _ in range(3000):
        frame = bytearray(CODEC.encode(message, SENDER))
        for _ in range(draws.randint(1, 6)):
            frame[draws.randrange(14, len(frame))] ^= 1 << draws.randrange(8)
        try:
            outcomes.add(type(CODEC.decode(frame)))
        except FrameError:
            outcomes.add(FrameError)
        only_record(bytes(frame))
    assert outcomes == {type(message), FrameError}
