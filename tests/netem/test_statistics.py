"""What the channel does, measured from the inboxes and held against closed forms."""

from collections import Counter
from itertools import groupby

import numpy as np
import pytest

from tests.netem.rig import Rig
from v2x.messages import MAP, PAM, PCM, SPAT

CARS, TICKS = 10, 400


def losses(**settings):
    """By sender, receiver and tick."""
    lost = np.ones((CARS, CARS, TICKS), bool)
    for each in Rig(range(CARS), **settings).run(TICKS).drain().heard():
        lost[each.sender, each.receiver, each.sent_tick] = False
    return lost


def links(lost):
    return lost[~np.eye(CARS, dtype=bool)]


def mean_burst(by_link):
    """The inverse of the chance to recover, which bursts cut off by the end of the run do not bias."""
    return by_link[:, :-1].sum() / (by_link[:, :-1] & ~by_link[:, 1:]).sum()


@pytest.mark.parametrize(
    ("loss", "burst", "expected_burst"), [(0.3, 1, 1 / 0.7), (0.1, 3, 3), (0.5, 5, 5), (0.9, 2, 9)]
)
def test_loss_and_burst_length_match_their_settings(loss, burst, expected_burst):
    lost = links(losses(loss=loss, burst=burst))
    assert lost.mean() == pytest.approx(loss, abs=0.015)
    assert mean_burst(lost) == pytest.approx(expected_burst, rel=0.06)


def test_only_an_impossible_burst_is_reported_as_lengthened():
    assert Rig([0, 1], loss=0.8, burst=4).run(2).summary()["notes"] == []
    (note,) = Rig([0, 1], loss=0.9, burst=2).run(2).summary()["notes"]
    assert "bursts of 2; they were lengthened to 9" in note


@pytest.mark.parametrize("burst", [1, 10])
def test_loss_0_and_1_are_exact(burst):
    assert Rig(range(CARS), loss=0, burst=burst).run(50).drops() == {}
    assert Rig(range(CARS), loss=1, burst=burst).run(50).drops() == {"loss": 50 * CARS * (CARS - 1)}


def test_bursts_start_at_the_long_run_rate():
    assert Rig(range(60), loss=0.3, burst=10).run(1).summary()["delivery_ratio"] == pytest.approx(
        0.7, abs=0.03
    )


@pytest.mark.parametrize("burst", [1, 4])
def test_receivers_and_directions_are_independent(burst):
    lost = losses(loss=0.4, burst=burst)
    # How many of a frame's nine receivers miss it is binomial.
    missed = lost.sum(axis=1) - 1
    assert missed.var() == pytest.approx(9 * 0.4 * 0.6, rel=0.1)
    assert abs(np.corrcoef(links(lost).ravel(), links(lost.transpose(1, 0, 2)).ravel())[0, 1]) < 0.04


def test_a_burst_counts_frames_and_not_ticks():
    rig = Rig(range(CARS), loss=0.5, burst=4)
    rig.sends = [[PCM, PAM, PCM]] * CARS
    lost = np.ones((CARS, CARS, 300), bool)
    for each in rig.run(100).drain().heard():
        lost[each.sender, each.receiver, each.sent_tick * 3 + each.turn] = False
    assert mean_burst(links(lost)) == pytest.approx(4, rel=0.06)


def test_a_fault_on_one_message_type_keeps_its_bursts_among_other_frames():
    rig = Rig(range(30), [0], faults=[{"loss": 0.5, "burst": 5, "messages": ["SPaT"]}])
    rig.sends = [[]] * 30 + [[SPAT, MAP]]
    lost = {SPAT: np.ones((30, TICKS), bool), MAP: np.ones((30, TICKS), bool)}
    for each in rig.run(TICKS).drain().heard():
        lost[each.kind][each.receiver, each.sent_tick] = False
    assert not lost[MAP].any()
    assert mean_burst(lost[SPAT]) == pytest.approx(5, rel=0.1)


def test_latency_is_uniform_around_its_setting():
    rig = Rig(range(CARS), latency_ms=400, jitter_ms=300, step_s=0.01).run(100).drain(75)
    # Reading at ticks adds half a tick to the offset, which is half a tick on average.
    seen_ms = np.array([10 * (each.tick - each.sent_tick) - 10 for each in rig.heard()])
    assert seen_ms.mean() == pytest.approx(400, abs=7)
    assert seen_ms.std() == pytest.approx(300 / 3**0.5, rel=0.03)
    expected = {"mean": 400, "p50": 400, "p95": 670, "p99": 694, "max": 700}
    assert rig.summary()["latency_ms"] == pytest.approx(expected, rel=0.02)


def test_jitter_beyond_latency_is_noted():
    (note,) = Rig([0, 1], latency_ms=0, jitter_ms=2).run(10).summary()["notes"]
    assert "Jitter" in note


def test_duplicates_arrive_twice_and_count_as_offered():
    rig = Rig(range(CARS), duplicate=0.2).run(100).drain()
    copies = Counter(Counter((each.sender, each.receiver, each.sent_tick) for each in rig.heard()).values())
    summary = rig.summary()
    assert set(copies) == {1, 2}
    assert copies[2] == summary["duplicated"] == summary["offered"] - 9000 == pytest.approx(1800, rel=0.07)
    assert summary["delivery_ratio"] == 1


def test_frames_that_are_held_back_are_overtaken():
    rig = Rig(range(CARS), reorder=0.1).run(100).drain(5)
    overtaken = 0
    for _, stream in groupby(sorted(rig.heard(), key=lambda each: each[1:3]), key=lambda each: each[1:3]):
        sent_ticks = np.array([each.sent_tick for each in stream])
        overtaken += (sent_ticks < np.maximum.accumulate(sent_ticks)).sum()
    assert rig.summary()["reordered"] == pytest.approx(900, rel=0.1)
    assert overtaken == pytest.approx(rig.summary()["reordered"], rel=0.04)


def test_corruption_flips_one_bit_of_one_receivers_copy():
    rig = Rig(range(CARS), corrupt=0.25)
    rig.sends = [[PCM]] + [[]] * (CARS - 1)
    flips = Counter()
    for _ in range(200):
        rig.sends[0] = [PCM]
        sent = int.from_bytes(rig.run(1).sent[-1].data)
        for inboxes in rig.drain().inboxes[-2:]:
            flips.update((sent ^ int.from_bytes(data)).bit_count() for inbox in inboxes for data in inbox)
    assert set(flips) == {0, 1}
    assert flips[1] == rig.summary()["corrupted"] == pytest.approx(450, rel=0.12)
