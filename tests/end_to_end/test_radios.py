"""Whole runs on the radios whose frames wait at their senders."""

from collections import Counter

import numpy as np
import pytest

import platoonlab
from orchestrator.record.knowledge import Knowledge
from orchestrator.record.reading import read_run
from tests.end_to_end.fleets import assert_same_run
from tests.runs import run_ring

SHORT = {
    "fleet.size": 3,
    "fleet.start_speed_kmh": 40,
    "max_time_s": 6,
    "signals": [{"at_m": 150}, {"at_m": 420}],
    "channel.background.vehicles_per_km": 60,
    "faults": [{"at_s": 1, "for_s": 0.5, "dead": [1]}, {"at_s": 1.9, "for_s": 0.5, "range_m": 1}],
}
RADIOS = {
    "cv2x": {"channel.model": "cv2x"},
    # The background's long frames load the channel enough for the gates to hold frames back.
    "dcc": {"channel.model": "80211p", "channel.dcc": "reactive", "channel.background.size_bytes": 1500},
}


@pytest.fixture(scope="module", params=RADIOS)
def run(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp(request.param)
    run_ring(SHORT | RADIOS[request.param], folder)
    return platoonlab.load_run(folder)


def test_processes_give_the_bytes_of_an_in_process_run(run, start, tmp_path):
    started = start("run", run.folder / "scenario.yaml", "--out", tmp_path / "processes")
    assert started.exit_code() == 0, started.output
    assert_same_run(run.folder, tmp_path / "processes")
    is_held_back = run.summary["channel"]["held_back"] > 0
    assert is_held_back == (run.summary["channel"]["model"] == "80211p")
    assert ("Held-back frames" in (tmp_path / "processes" / "report.html").read_text()) == is_held_back


def test_the_record_has_the_channels_counts_though_frames_wait_from_one_block_to_the_next(run):
    channel, fates = run.summary["channel"], Counter()
    for receiver in range(3):
        fates.update(run.frames(receiver)["fate"].tolist())
    assert fates == Counter(
        channel["dropped"], delivered=channel["delivered"], in_flight=channel["in_flight"]
    )
    assert fates.total() == channel["offered"]


def test_the_replay_counts_each_frame_once_by_its_last_fate(run):
    frames = run.frames(1)
    passed = np.isin(frames["fate"], ("delivered", "in_flight"))
    in_range = (frames["sender"] == "vehicle-0") & (frames["fate"] != "range")
    ticks, sent_tick = np.arange(60), np.rint(frames["sent"] * 10)
    expected = [passed[in_range & (tick - 10 < sent_tick) & (sent_tick <= tick)].mean() for tick in ticks]
    [read] = Knowledge(read_run(run.folder)).delivery([(0, 1)], ticks, 1.0)
    assert read == pytest.approx(expected)
