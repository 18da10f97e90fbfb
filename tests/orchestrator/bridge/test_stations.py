"""Outside stations on the channel. A recording stands in for the peer, so no test here takes real time."""

import random
from collections import Counter

import pytest

import platoonlab
from orchestrator.bridge.recording import Intake
from orchestrator.bridge.stations import OutsideStations, RefusedError
from orchestrator.planning import plan_run
from platoonbase.errors import InputError
from tests.runs import read_events, read_rows, run_ring
from tests.stacks import brake_light, cam, mac, their_frame, write_recording
from tests.v2x.captures.framings import records, signed
from tests.v2x.samples import MAP, MESSAGES, WARNING_ASN, frame_of
from v2x.messages import LastHeard, Lhm

PARKED = {"fleet.size": 1, "signals": [], "script": [{"speed_kmh": 0}], "max_time_s": 30}
GOOD = their_frame(cam(4711))


def standing(tmp_path, x_m, y_m, seconds=30):
    """The keys for one station that sends a CAM at every tick."""
    frames = {
        tick / 10: [their_frame(cam(4711, x_m, y_m, tick / 10), x_m, y_m)] for tick in range(10 * seconds)
    }
    return write_recording(tmp_path / "bridge.jsonl", frames)


def links(summary):
    return {(row["sender"], row["receiver"], row["type"]): row for row in summary["channel"]["by_link"]}


@pytest.fixture
def stations():
    stations = OutsideStations(plan_run(platoonlab.load_scenario("ring")), range(100_000, 200_000))
    stations.begin(0.0)
    return stations


def offer(stations, frames):
    outcomes = Counter()
    for frame in frames:
        try:
            outcomes[stations.admit(frame).name] += 1
        except RefusedError as error:
            outcomes[error.refusal] += 1
    return outcomes


@pytest.mark.parametrize("measure", ["route", "straight"])
@pytest.mark.parametrize(("y_m", "is_heard"), [(-295, True), (-305, False)])
def test_range_counts_in_a_straight_line_from_the_position_in_its_frames(tmp_path, measure, y_m, is_heard):
    summary = run_ring(PARKED | {"max_time_s": 2, "channel.measure": measure} | standing(tmp_path, 0, y_m, 2))
    both_ways = {("outside-0", "vehicle-0", "CAM"), ("vehicle-0", "outside-0", "PCM")}
    assert (both_ways <= links(summary).keys()) == is_heard
    assert any("never came within range" in warning for warning in summary["warnings"]) != is_heard
    assert summary["outside"]["stations"][0]["nearest_m"] == pytest.approx(-y_m, abs=0.5)


@pytest.mark.parametrize(
    "channel",
    [
        {"loss": 0.5},
        {"model": "shadowing"},
        {"model": "80211p", "background": {"vehicles_per_km": 20}, "dcc": "adaptive"},
        {"model": "cv2x", "radio": {"power_dbm": 12}, "background": {"vehicles_per_km": 20}},
    ],
    ids=lambda keys: keys.get("model", "loss"),
)
def test_it_hears_and_is_heard_as_well_as_a_car_of_ours_at_that_distance(tmp_path, channel):
    keys = PARKED | {
        "channel": channel | {"measure": "straight"},
        "route.ring_m": 20_000,
        "route.start_m": 1000,
    }
    pair = {"fleet.size": 2, "fleet.spacing_m": 280, "max_time_s": 15}
    with platoonlab.Simulation("ring", keys | pair) as run:
        while not run.done:
            behind = run.step({1: -1.0}).cars[1]
    ours = links(run.summary)["vehicle-1", "vehicle-0", "PCM"]["delivery_ratio"]
    summary = run_ring(keys | standing(tmp_path, behind.x_m, behind.y_m))
    assert 0.2 < ours < 0.8
    for link in (("outside-0", "vehicle-0", "CAM"), ("vehicle-0", "outside-0", "PCM")):
        assert links(summary)[link]["delivery_ratio"] == pytest.approx(ours, abs=0.15)
    counts = summary["channel"]
    assert counts["offered"] == counts["delivered"] + sum(counts["dropped"].values()) + counts["in_flight"]
    assert counts["dropped"]["range"] == 0  # an empty place is offered nothing


@pytest.mark.parametrize(
    ("fault", "heard", "hears"),
    [
        ({"dead": ["outside-0"]}, 0, 0),
        ({"loss": 1, "sender": "Outside 0"}, 0, 1),
        ({"loss": 1, "receiver": "outside-0"}, 1, 0),
        ({"loss": 1, "messages": ["cam"]}, 0, 1),
        ({"jam": {"at_m": 50, "radius_m": 10}}, 0, 0),
        ({"jam": {"at_m": 80, "radius_m": 10}}, 1, 1),
    ],
)
def test_a_fault_can_name_it(tmp_path, fault, heard, hears):
    x_m, y_m, _ = plan_run(platoonlab.load_scenario("ring")).route.pose_at(50)
    found = links(
        run_ring(PARKED | {"max_time_s": 2, "faults": [fault]} | standing(tmp_path, x_m, y_m - 5, 2))
    )
    assert found["outside-0", "vehicle-0", "CAM"]["delivery_ratio"] == heard
    assert found["vehicle-0", "outside-0", "PCM"]["delivery_ratio"] == hears


@pytest.mark.parametrize(
    ("fault", "cure"),
    [
        ({"dead": ["outside-0"]}, "need --bridge"),
        ({"dead": ["traffic"]}, "needs world.equipped_share"),
        ({"sender": "outside-0", "lie": {"accel_mps2": 1}}, "only our own stations"),
    ],
)
def test_a_fault_that_cannot_act_on_a_visitor_is_refused(fault, cure):
    with pytest.raises(InputError, match=cure):
        run_ring({"faults": [fault]})


def test_its_frames_are_in_the_capture_unchanged_and_it_is_in_the_record(tmp_path):
    frames = {0.5: [their_frame(None, 3, 4)], 1.0: [their_frame(cam(4711, 6, 8), 6, 8, secure=signed)]}
    summary = run_ring(
        PARKED | {"max_time_s": 2} | write_recording(tmp_path / "in.jsonl", frames), tmp_path / "run"
    )
    capture = (tmp_path / "run/capture.pcap").read_bytes()
    assert all(frame in capture for (frame,) in frames.values())
    assert [record["station_id"] for record in records(capture) if record.get("type") == "CAM"] == [4711]
    places = [(row["t"], row["x"], row["y"]) for row in read_rows(tmp_path / "run", "outside.csv")]
    assert places[:2] == [("0.5", "3.00", "4.00"), ("1.0", "6.00", "8.00")]
    joined = {"t": 0.5, "type": "outside_joined", "station": "outside-0", "address": "aa:bb:00:00:00:01"}
    assert joined in read_events(tmp_path / "run")
    assert summary["vehicles"][0]["counters"]["frames_undecodable"] == 0  # a beacon is no sign of damage
    heard = platoonlab.load_run(tmp_path / "run").frames(0)
    assert list(zip(heard["sender"], heard["type"], strict=True)) == [
        ("outside-0", "other"),
        ("outside-0", "CAM"),
    ]


def test_a_fork_hears_the_rest_of_the_recording(tmp_path):
    with platoonlab.Simulation("ring", PARKED | {"max_time_s": 3} | standing(tmp_path, 0, 9, 3)) as run:
        run.step()
        twin = run.fork()
        for each in (twin, run):
            list(each.ticks())
    assert twin.summary["outside"] == run.summary["outside"]
    assert twin.summary["outside"]["stations"][0]["frames"] == 30


@pytest.mark.parametrize(
    ("frame", "refusal"),
    [
        (b"", "malformed"),
        (GOOD[:-1], "malformed"),
        (GOOD[:12] + b"\x08\x00" + GOOD[14:], "malformed"),
        (their_frame(cam(4711)[:-3]), "malformed"),
        (their_frame(None, y_m=5e6), "malformed"),
        (GOOD.ljust(2305, b"\0"), "too_large"),
        (frame_of(MESSAGES[0]), "our_address"),
        (their_frame(cam(4711), address=bytes.fromhex("020000000007"), source=mac(1)), "our_address"),
        (their_frame(None, source=bytes.fromhex("0200000003e8")), "our_address"),
        (their_frame(cam(1), secure=signed), "our_address"),
        (their_frame(brake_light(100_005, 0, 0, 0)), "our_address"),
        (GOOD[:6] + mac(1) + frame_of(MAP)[12:28] + mac(1) + frame_of(MAP)[34:], "our_address"),
    ],
    ids=lambda value: value if isinstance(value, str) else len(value),
)
def test_a_bad_frame_is_refused_and_makes_no_station(stations, frame, refusal):
    assert offer(stations, [frame]) == {refusal: 1}
    assert not stations.by_address


def test_an_address_of_our_form_that_no_station_of_the_run_has_is_free(stations):
    assert offer(
        stations, [their_frame(cam(8), address=bytes.fromhex("020000000008")).ljust(2304, b"\0")]
    ) == {"outside-0": 1}


def test_a_station_may_send_100_frames_at_once_and_50_a_second_whatever_others_send(stations):
    assert offer(stations, [GOOD] * 500 + [their_frame(None, address=mac(2))]) == {
        "outside-0": 100,
        "too_many": 400,
        "outside-1": 1,
    }
    for tick in range(1, 11):
        stations.begin(tick / 10)
        assert offer(stations, [GOOD] * 9) == {"outside-0": 5, "too_many": 4}


def test_of_64_stations_a_silent_one_gives_way_to_a_new_one(stations):
    beacons = [their_frame(None, address=mac(number)) for number in range(65)]
    assert offer(stations, beacons)["too_many"] == 1
    stations.begin(5.0)
    assert offer(stations, [beacons[0], beacons[64]]) == {"outside-0": 1, "outside-1": 1}
    assert [event["type"] for event in stations.events] == ["outside_left", "outside_joined"]


def test_one_address_may_name_16_station_ids(stations):
    assert offer(stations, [their_frame(cam(5000 + n)) for n in range(20)]) == {
        "outside-0": 16,
        "too_many": 4,
    }


def test_a_station_that_left_is_off_the_air_until_it_sends_again_under_its_name(stations):
    offer(stations, [GOOD])
    stations.end(Intake(t=0, left=(mac(1),)))
    assert len(stations.on_air()) == 1
    stations.begin(0.1)
    assert stations.on_air() == []
    assert offer(stations, [GOOD]) == {"outside-0": 1}


def test_a_forwarded_frame_neither_moves_nor_renames_the_station_that_forwards_it(stations):
    forwarded = their_frame(brake_light(5000, 900, 0, 0), 900, 0, source=mac(9), hops=(9, 10))
    offer(stations, [GOOD, forwarded])
    assert [(each.sender.x_m, each.station_id) for each in stations.on_air()] == [(0, 4711)]


@pytest.mark.parametrize(
    "keys",
    [{}, {"strategy": "paper", "fleet.radar": False}, {"fleet.radar": False, "roadside.relay": True}],
    ids=["robust", "paper", "relay"],
)
def test_mangled_frames_of_every_type_break_no_run(tmp_path, keys):
    draws = random.Random(1)
    lhm = Lhm(0, 0, (LastHeard(0, 0.0, 50.0),))

    def mangled(t_s):
        number = draws.randrange(40)
        if draws.random() < 0.5:
            ours = draws.choice([*MESSAGES, lhm._replace(cars=(LastHeard(0, t_s, 50.0),))])
            frame = frame_of(ours._replace(station_id=5000 + number, generated_s=t_s))
        else:
            pdu = draws.choice([cam(5000 + number, 9, 0, t_s), brake_light(5000 + number, 40, 0, t_s)])
            frame = their_frame(pdu, address=mac(number), secure=draws.choice([None, signed]))
        frame = bytearray(frame[: draws.choice([None] * 9 + [draws.randrange(99)])])
        for _ in range(draws.randrange(4) * (len(frame) > 12)):
            frame[draws.randrange(12, len(frame))] ^= 1 << draws.randrange(8)
        return bytes(frame)

    frames = {tick / 10: [mangled(tick / 10) for _ in range(25)] for tick in range(80)}
    summary = run_ring(
        {"fleet.size": 3, "max_time_s": 8, **keys, **write_recording(tmp_path / "in.jsonl", frames)}
    )
    assert summary["status"] == "timeout", summary["error"]
    admitted, dropped = (
        sum(each["frames"] for each in summary["outside"]["stations"]),
        summary["outside"]["dropped"],
    )
    assert admitted + sum(dropped.values()) == 2000
    assert min(admitted, dropped["malformed"]) > 200


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "does not begin with"),
        ('{"format": 2}\n', "upgrade platoonlab"),
        ('{"format": 1}\n\n{"t": 1, "frames": ["xy"]}', "line 3, frames"),
        ('{"format": 1}\n{"t": 1, "frames": ["ff', "line 2"),
        ('{"format": 1}\n{"frames": []}', "line 2, t"),
    ],
)
def test_a_bad_recording_is_refused_by_its_line(tmp_path, text, words):
    (tmp_path / "in.jsonl").write_text(text)
    with pytest.raises(InputError, match=rf"outside\.recording: .*in\.jsonl: .*{words}"):
        run_ring({"outside.recording": str(tmp_path / "in.jsonl")})


def test_a_type_of_ones_own_may_be_called_cam_unless_real_ones_are_on_the_air(tmp_path):
    (tmp_path / "mine.asn").write_text(WARNING_ASN.read_text().replace("BrakeWarning", "Cam"))
    (tmp_path / "mine.py").write_text(
        "import platoonlab\nclass Mine:\n"
        "    def __init__(self, car):\n        self.car, self.heard = car, 0\n"
        "    def drive(self, ego):\n        self.heard += len(self.car.radio.arrived('Cam'))\n"
        "        return platoonlab.Decision(0.0, messages={'Cam': {'decel': 1, 'cause': 'signal'}})\n"
        "    def counters(self):\n        return {'heard': self.heard}\n"
    )
    keys = {"strategy": "custom", "custom.file": str(tmp_path / "mine.py"), "fleet.size": 2, "max_time_s": 1}
    keys["messages.custom"] = [{"file": str(tmp_path / "mine.asn"), "type": "Cam"}]
    assert run_ring(keys | {"faults": [{"at_s": 0.5, "loss": 1, "messages": "Cam"}]})["vehicles"][0][
        "counters"
    ]["heard"] in (4, 5)
    for more in ({"messages.cam": True}, standing(tmp_path, 0, 0, 1)):
        with pytest.raises(InputError, match="Rename"):
            run_ring(keys | more)
