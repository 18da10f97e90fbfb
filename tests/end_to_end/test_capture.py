"""Wireshark's reading of a real run's capture, set against the scenario and the trajectories."""

import json
import math
from collections import Counter
from datetime import UTC, datetime

import pytest

from agents.route import Route
from orchestrator.routes.build import ring_shape
from tests.runs import platoonlab, read_rows, run_ring
from tests.v2x.tshark import needs_tshark, tshark_fields

pytestmark = needs_tshark

# Fifteen seconds into the run, the hour, the day and the year all turn.
START = datetime(2025, 12, 31, 23, 59, 45, tzinfo=UTC)
START_MARK = 35_850
RUN_S = 35
SIGNALS = [
    {"at_m": 220, "green_s": 10, "amber_s": 3, "red_s": 17, "first_green_s": 20},
    {"at_m": 420, "green_s": 10, "amber_s": 3, "red_s": 7, "first_green_s": 0},
    {"at_m": 580, "green_s": 11.5, "amber_s": 3.5, "red_s": 17, "first_green_s": 3.5},
]
RED, GREEN, AMBER = 3, 6, 8
PORTS = {2004: "SPaT", 2003: "MAP", 3005: "PAM", 3006: "PCM"}
NUMBERS = (
    "btpb.dstport",
    "geonw.src_pos.lat",
    "geonw.src_pos.long",
    "geonw.src_pos.speed",
    "its.stationID",
    "dsrc.moy",
    "dsrc.timeStamp",
    "dsrc.eventState",
    "dsrc.minEndTime",
    "dsrc.maxEndTime",
    "dsrc.signalGroup",
    "dsrc.lat",
    "dsrc.long",
)
TEXTS = ("frame.time_epoch", "eth.src", "_ws.malformed", "_ws.expert")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    out = tmp_path_factory.mktemp("capture") / "run"
    settings = {"strategy": "paper", "fleet.size": 3, "max_time_s": RUN_S, "signals": SIGNALS}
    run_ring(settings | {"reference.start_time": START.isoformat()}, out)
    return out


@pytest.fixture(scope="module")
def frames(folder):
    return [
        row
        | {field: list(map(int, row[field])) for field in NUMBERS}
        | {"type": PORTS[int(row["btpb.dstport"][0])], "sent_s": float(row[TEXTS[0]][0]) - START.timestamp()}
        for row in tshark_fields(folder / "capture.pcap", *NUMBERS, *TEXTS)
    ]


def of_type(frames, kind):
    return [frame for frame in frames if frame["type"] == kind]


def planned_phases(signal, after_tenths):
    """Each phase that is not over, as its state and its end in tenths of a second since the start."""
    end = round(10 * signal["first_green_s"])
    phases = [(RED, end)]
    for _ in range(20):
        for state, key in ((GREEN, "green_s"), (AMBER, "amber_s"), (RED, "red_s")):
            end += round(10 * signal[key])
            phases.append((state, end))
    return [(state, end) for state, end in phases if end > after_tenths]


def east_north_m(latitude, longitude):
    # The lengths of a degree at 49 degrees north.
    return (longitude / 1e7 - 8.4) * 73_172, (latitude / 1e7 - 49) * 111_210


def test_tshark_reads_every_frame_without_a_complaint(frames):
    assert not [frame for frame in frames if frame["_ws.malformed"] or frame["_ws.expert"]]
    counts = Counter(frame["type"] for frame in frames)
    assert counts["SPaT"] == pytest.approx(3 * 10 * RUN_S, abs=3)
    assert counts["PCM"] == pytest.approx(3 * 10 * RUN_S, abs=3)
    assert counts["MAP"] == pytest.approx(3 * RUN_S, abs=3)
    assert counts["PAM"] >= 2 * RUN_S


def test_every_spat_has_the_states_and_times_of_the_scenario_across_the_hour(frames):
    minutes = set()
    for frame in of_type(frames, "SPaT"):
        (minute,), (ms,), (station,) = frame["dsrc.moy"], frame["dsrc.timeStamp"], frame["its.stationID"]
        minutes.add(minute)
        run_ms = {525_599: ms - 45_000, 0: ms + 15_000}[minute]
        assert -1e-5 <= frame["sent_s"] - run_ms / 1000 <= 0.1 + 1e-5

        states = frame["dsrc.eventState"]
        planned = planned_phases(SIGNALS[station - 1000], run_ms // 100)[: len(states)]
        assert len(states) >= 4
        assert states == [state for state, _ in planned]
        marks = [(START_MARK + end) % 36_000 for _, end in planned]
        assert frame["dsrc.minEndTime"] == frame["dsrc.maxEndTime"] == marks
    assert minutes == {525_599, 0}


def test_every_map_lies_at_its_stop_line(frames):
    ring = Route(ring_shape(800))
    for frame in of_type(frames, "MAP"):
        at_m = SIGNALS[frame["its.stationID"][0] - 1000]["at_m"]
        assert math.dist(east_north_m(*frame["dsrc.lat"], *frame["dsrc.long"]), ring.pose_at(at_m)[:2]) < 0.05
        assert frame["dsrc.signalGroup"] == [1]


def test_a_cars_frames_come_from_where_it_was(frames, folder):
    rows = {(int(row["vehicle"]), round(10 * float(row["t"]))): row for row in read_rows(folder)}
    for frame in of_type(frames, "PCM"):
        row = rows[int(frame["eth.src"][0][-2:], 16), math.floor(10 * frame["sent_s"] + 1e-4)]
        position_m = east_north_m(*frame["geonw.src_pos.lat"], *frame["geonw.src_pos.long"])
        assert math.dist(position_m, (float(row["x"]), float(row["y"]))) < 0.02
        assert frame["geonw.src_pos.speed"][0] / 100 == pytest.approx(float(row["speed"]), abs=0.006)


def test_our_decoder_reads_the_same_capture_alike(frames, folder):
    done = platoonlab("decode", folder / "capture.pcap", "--json")
    records = list(map(json.loads, done.stdout.splitlines()))
    assert [record.get("type") for record in records] == [frame["type"] for frame in frames]
    for record, frame in zip(of_type(records, "SPaT"), of_type(frames, "SPaT"), strict=True):
        (group,) = record["intersections"][0]["states"]
        assert [event["minEndTime"] for event in group["events"]] == frame["dsrc.minEndTime"]
        assert len(group["green_windows"]) == frame["dsrc.eventState"].count(GREEN)
