import csv
import math
from collections import Counter, defaultdict
from itertools import groupby
from statistics import NormalDist, fmean

import numpy as np
import pytest

from benchmarks.cv2x_model import Load, simulate
from benchmarks.loss_runs import losses
from benchmarks.radio_model import largest_gap, read_reference
from netem.interface import Antenna
from netem.models.cv2x import ResourceNeed, ResourcePool, coding, select
from netem.settings import Cv2xSettings
from tests.conftest import CHECKOUT
from tests.netem.rig import Rig, label
from v2x.messages import MAP, PAM, PCM, SPAT


def sidelink(cars_m, roadside_m=(), **settings):
    return Rig(cars_m, roadside_m, model="cv2x", latency_ms=0, jitter_ms=0, **settings)


def subframes(rig):
    """From the capture, by sender and the tick of the hand-over."""
    return {label(each.data)[:2]: round(each.sent_s * 1000) for each in rig.sent}


def reservation_lengths(rig, period_ms):
    """In frames, but for each sender's last, which the run cuts short."""
    by_sender = defaultdict(list)
    for (sender, _), subframe in sorted(subframes(rig).items()):
        by_sender[sender].append(subframe % period_ms)
    return [n for used in by_sender.values() for n in [len(list(run)) for _, run in groupby(used)][:-1]]


@pytest.fixture(scope="module")
def platoon():
    return sidelink(range(0, 100, 5)).run(200).drain(3)


@pytest.mark.parametrize(
    ("load", "seeds", "limit"), [(Load(100), 2, 0.05), (Load(200), 2, 0.07), (Load(300), 1, 0.07)]
)
def test_delivery_is_near_the_published_simulation(load, seeds, limit, shared_data):
    reference = read_reference(shared_data / "cv2x-delivery.csv")[load.config]
    assert len(reference) == 21
    assert largest_gap(simulate(load, range(1, seeds + 1)), reference) <= limit


def test_blocks_noise_and_error_curves_are_the_published_ones(shared_data):
    loads, errors = (
        list(csv.DictReader((shared_data / f"cv2x-{name}.csv").read_text().splitlines()))
        for name in ("delivery", "bler")
    )
    for subchannels in (2, 4):
        load = next(row for row in loads if row["subchannels"] == str(subchannels))
        code = coding(190, subchannels)
        assert (code.width, round(50 * code.band_share)) == (1, int(load["data_rbs"]))
        assert -95 + 10 * math.log10(code.band_share) == pytest.approx(float(load["noise_dbm"]), abs=0.01)
        curve = [(row["sinr_db"], row["bler"]) for row in errors if row["curve"] == load["bler_curve"]]
        sinr_db, error = np.array(curve, float).T
        assert code.error(sinr_db) == pytest.approx(error)


def test_a_longer_frame_takes_more_subchannels_and_at_last_more_power():
    assert [coding(size, 4).width for size in (1, 190, 191, 500, 800, 2000)] == [1, 1, 2, 3, 4, 4]
    fitting, longer = (coding(size, 4).error(np.array([14.0])) for size in (850, 2000))
    assert longer > 10 * fitting


@pytest.mark.parametrize("distance_m", [450, 550, 650])
def test_a_lone_sender_is_heard_as_the_normal_distribution_says(distance_m):
    rig = sidelink([distance_m] * 100, [0], range_m=1000, radio={"noise_dbm": -110})
    rig.sends[:100] = [[]] * 100
    loss_db = 40 * math.log10(distance_m) + 7.56 - 34.6 * math.log10(1.5) + 2.7 * math.log10(5.89)
    expected = NormalDist(0, 3).cdf(23 - loss_db + 90.5)
    assert rig.run(60).summary()["delivery_ratio"] == pytest.approx(expected, abs=0.02)
    assert rig.drops().keys() == {"weak_signal"}


def test_a_frame_waits_for_a_subframe_within_100_ms_and_is_read_after_it(platoon):
    latency_ms = platoon.summary()["latency_ms"]
    assert latency_ms["mean"] == pytest.approx(51, abs=4)
    assert 95 < latency_ms["max"] <= 101
    assert all(each.sent_s * 1000 == pytest.approx(round(each.sent_s * 1000)) for each in platoon.sent)
    sent_ms = subframes(platoon)
    assert len(sent_ms) == 20 * 200
    assert all(each.tick == sent_ms[each.sender, each.sent_tick] // 100 + 1 for each in platoon.heard())


def test_a_resource_is_kept_for_5_to_15_frames(platoon):
    assert set(reservation_lengths(platoon, 100)) == set(range(5, 16))


def test_at_20_hz_it_is_kept_for_10_to_30_and_waited_for_half_as_long():
    rig = sidelink(range(20), step_s=0.05, messages={"pcm_hz": 20}).run(200)
    lengths = reservation_lengths(rig, 50)
    assert (min(lengths), max(lengths)) == (10, 30)
    assert 45 < rig.summary()["latency_ms"]["max"] <= 51


def test_a_reservation_that_is_kept_half_the_time_lasts_twice_as_long():
    rig = sidelink(range(0, 40_000, 1000), cv2x={"keep_probability": 0.5}).run(400)
    assert fmean(reservation_lengths(rig, 100)) == pytest.approx(20, abs=2)


def test_a_car_hears_nothing_in_the_subframes_in_which_it_sends(platoon):
    sent_ms = subframes(platoon)
    senders = defaultdict(list)
    for (sender, _), subframe in sent_ms.items():
        senders[subframe].append(sender)
    deaf = {(*frame, car) for frame, at in sent_ms.items() for car in senders[at] if car != frame[0]}
    assert deaf.isdisjoint((each.sender, each.sent_tick, each.receiver) for each in platoon.heard())
    dropped = platoon.drops()
    # The error floor takes one in 1,000 first.
    assert len(deaf) - 5 <= dropped["half_duplex"] <= len(deaf)
    assert dropped["half_duplex"] / platoon.summary()["offered"] == pytest.approx(0.01, abs=0.003)


def test_losses_come_in_runs_where_those_of_80211p_come_alone():
    booked, contended = (losses({"model": model}, 50, [1]) for model in ("cv2x", "80211p"))
    assert 0 < booked.share < 0.05
    # Independent losses at that rate would come in runs of 1.05, and in none of 5.
    assert sum(run for run in booked.runs if run >= 5) > sum(booked.runs) / 2
    assert fmean(contended.runs) < 1.1


def test_sensing_keeps_most_stations_apart_and_the_rest_collide():
    rig = sidelink(range(60), cv2x={"subchannels": 1}).run(60)
    sharing = Counter(at for at in subframes(rig).values() if at >= 2000)
    # Those that choose at about the same time cannot know of each other.
    by_chance = 1 - 0.99**59
    assert 0 < sum(count for count in sharing.values() if count > 1) / sharing.total() < by_chance / 2
    sent_ms = subframes(rig)
    heard = Counter((sent_ms[each.sender, each.sent_tick], each.receiver) for each in rig.heard())
    alone = [at for at, count in sharing.items() if count == 1 and at < 5800]
    assert sum(heard[at, car] for at in alone for car in range(60)) > 0.995 * 59 * len(alone)
    assert rig.drops()["collision"] > 10 * rig.drops()["half_duplex"]


def choices(powers_dbm, *, reserved, own=()):
    """The subframes that station 0 may choose, after one use of each of the 100 before, by station 1."""
    pool = ResourcePool()
    for subframe in range(100):
        pool.book(int(subframe not in own), subframe, range(1), 100 * (subframe in reserved), subframe)
    power_mw, settings = 10 ** (np.array(powers_dbm) / 10), Cv2xSettings(subchannels=1)
    picks = [
        select(ResourceNeed(0, 99, 1, 100), pool.uses, power_mw, settings, (n / 40, 0)) for n in range(40)
    ]
    return {pick.subframe - 100 for pick in picks}


def test_a_station_picks_among_the_quietest_fifth_of_what_is_neither_reserved_nor_unsensed():
    rising_dbm = [-80 + subframe / 10 for subframe in range(100)]
    assert choices(rising_dbm, reserved=()) == set(range(20))
    assert choices(rising_dbm, reserved=range(30), own=[31]) == {30, *range(32, 51)}


def test_the_threshold_rises_until_a_fifth_is_left():
    # Ten are free but loud. One step of 3 dB lets in the five faintest reservations, and two steps ten more.
    powers_dbm = [-50 - n / 10 for n in range(10)] + [-88 - n / 10 for n in range(5)]
    powers_dbm += [-85 - n / 10 for n in range(10)] + [-70] * 75
    assert choices(powers_dbm, reserved=range(10, 100)) == set(range(5, 25))


def test_each_message_type_has_a_reservation_and_no_two_frames_share_a_subframe():
    rig = sidelink([0], [10])
    for tick in range(50):
        rig.sends = [[], [SPAT, MAP] if tick % 10 == 0 else [SPAT]]
        rig.run(1)
    maps_ms = [round(each.sent_s * 1000) for each in rig.drain().sent if label(each.data)[2] == 1]
    assert np.diff(maps_ms).tolist() == [1000] * 4
    assert len({each.sent_s for each in rig.sent}) == 55


def test_what_finds_no_subframe_is_held_back():
    rig = sidelink([0, 10])
    rig.sends = [[PAM] * 130, []]
    assert (rig.run(1).summary()["offered"], rig.summary()["in_flight"] > 0) == (130, True)
    summary = rig.drain(3).summary()
    assert (summary["sent"], summary["held_back"], summary["dropped"]["held_back"]) == (100, 30, 30)


def test_a_building_weakens_the_signal_by_its_walls():
    behind = sidelink([0, 150], buildings=[{"corners_m": [[40, -5], [50, 5]]}]).run(100)
    weaker = sidelink([0, 150], radio={"power_dbm": 1}).run(100)
    assert behind.inboxes == weaker.inboxes
    assert behind.drops()["building"] > 30


def test_a_radio_that_dies_sends_nothing_that_it_had_booked():
    rig = sidelink(range(10), faults=[{"at_s": 1, "for_s": 1, "dead": list(range(10))}]).run(30).drain(3)
    times_s = [each.sent_s for each in rig.sent]
    assert [at_s for at_s in times_s if 1 <= at_s < 2] == []
    assert rig.drops()["dead_radio"] >= 9 * (300 - len(times_s)) > 9 * 100
    assert sum(at_s >= 2 for at_s in times_s) == 100


def test_the_background_goes_along_with_a_fleet_on_an_open_road():
    rig = sidelink([0], background={"vehicles_per_km": 40}, radio={"shadowing_db": 0})
    rig.sends = [[PCM]]
    for tick in range(60):
        rig.antennas = [Antenna(0, 0, 60 * tick)]
        rig.run(1)
    # Sensed over 560 m each way, and each takes one of 400 resources.
    assert rig.summary()["busy_ratio"]["mean"] == pytest.approx((1 + 0.04 * 2 * 560) / 400, rel=0.12)


def test_the_manual_names_the_numbers_of_subchannels_that_the_standard_allows():
    rrc = pytest.importorskip("pycrate_asn1dir.RRCLTE").EUTRA_RRC_Definitions.SL_CommResourcePoolV2X_r14
    counts, sizes = (
        [int(name[1:]) for name in rrc._cont[f"{field}Subchannel-r14"]._cont if name.startswith("n")]
        for field in ("num", "size")
    )
    *fitting, last = (count for count in counts if 50 // count in sizes)
    for page in ("channel.md", "scenario-keys.md"):
        text = " ".join((CHECKOUT / "docs" / page).read_text().split())
        assert f"TS 36.331 allows {', '.join(map(str, fitting))} or {last}" in text
    assert Cv2xSettings(subchannels=last).subchannels == last
