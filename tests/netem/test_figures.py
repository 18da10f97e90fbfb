import json

import numpy as np
import pytest

from netem.interface import Antenna
from tests.netem.rig import Rig
from v2x.messages import MAP, SPAT


def roadside_rig(**settings):
    rig = Rig([0], [110], **{"latency_ms": 0, "jitter_ms": 0, **settings})
    rig.sends[0] = []
    return rig


def test_age_and_silence_match_a_count_from_the_inboxes():
    rig = roadside_rig(loss=0.5, burst=4, latency_ms=200, jitter_ms=150, reorder=0.2).run(450)
    newest = last_heard = longest = 0
    ages = []
    heard = rig.heard()
    for tick in range(1, 450):
        longest = max(longest, tick - last_heard)
        for each in (each for each in heard if each.tick == tick):
            newest, last_heard = max(newest, each.sent_tick), tick
        ages.append(100 * (tick - newest))
    summary = rig.summary()
    for figures in (summary, summary["by_type"]["SPaT"], summary["by_link"][0]):
        assert figures["age_ms"] == pytest.approx({"mean": np.mean(ages), "max": max(ages)}, abs=0.001)
        assert figures["longest_silence_s"] == pytest.approx(longest / 10)


def test_an_outage_shows_in_silence_and_over_time_for_its_message_type_alone():
    rig = roadside_rig(faults=[{"at_s": 2, "for_s": 3, "loss": 1, "messages": "SPaT"}])
    for tick in range(70):
        rig.sends[1] = [SPAT] if tick % 10 else [SPAT, MAP]
        rig.run(1)
    spat, map_ = (rig.summary()["by_type"][name] for name in ("SPaT", "MAP"))
    assert (spat["longest_silence_s"], map_["longest_silence_s"]) == (3.1, 1)
    assert spat["over_time"] == {
        "t_s": list(range(7)),
        "in_range": [10] * 7,
        "delivery_ratio": [1, 1, 0, 0, 0, 1, 1],
    }
    assert map_["age_ms"]["max"] == 1000


def test_time_out_of_range_is_no_silence():
    rig = roadside_rig()
    for at_m in (0, 900, 0):
        rig.antennas[0] = Antenna(at_m, 0, at_m)
        rig.run(20)
    summary = rig.summary()
    assert (summary["longest_silence_s"], summary["age_ms"]["max"], summary["delivery_ratio"]) == (
        0.1,
        100,
        1,
    )


def test_a_corrupted_frame_brings_no_news():
    assert roadside_rig(corrupt=1).run(21).summary()["longest_silence_s"] == 2


@pytest.mark.parametrize(
    "faults",
    [
        [{"at_s": 1, "for_s": 1, "loss": 1}],
        [{"at_s": 1, "loss": 0.5}, {"at_s": 2, "clear": True}],
        [{"at_s": 1, "for_s": 1, "dead": [1]}],
        [{"at_s": 1, "for_s": 1, "jam": {"at_m": 0, "radius_m": 10}}],
    ],
)
def test_a_timed_fault_is_no_effect_of_distance(faults):
    rig = Rig([0, 50], faults=faults).run(10)
    rig.antennas[1] = rig.antennas[1]._replace(x_m=100, s_m=100)
    summary = rig.run(15).summary()
    assert summary["delivery_ratio"] < 1
    assert summary["by_distance"] == {"distance_m": [50, 100], "in_range": [20, 10], "delivery_ratio": [1, 1]}


def test_delivery_is_told_by_distance_and_by_link():
    summary = (
        Rig([0, 60, 500], [-140], faults=[{"loss": 1, "sender": 1}], jitter_ms=0).run(10).drain().summary()
    )
    assert summary["by_distance"] == {
        "distance_m": [50, 150, 200],
        "in_range": [20, 10, 10],
        "delivery_ratio": [0.5, 1, 1],
    }
    keys = ("sender", "receiver", "type", "delivered", "delivery_ratio", "mean_distance_m", "mean_latency_ms")
    assert [tuple(row[key] for key in keys) for row in summary["by_link"]] == [
        ("vehicle-0", "vehicle-1", "PCM", 10, 1, 60, 5),
        ("vehicle-1", "vehicle-0", "PCM", 0, 0, 60, None),
        ("rsu-0", "vehicle-0", "SPaT", 10, 1, 140, 5),
        ("rsu-0", "vehicle-1", "SPaT", 10, 1, 200, 5),
    ]


@pytest.mark.parametrize("model", ["disc", "80211p"])
def test_the_busy_ratio_of_a_quiet_channel_is_its_share_of_airtime(model):
    # Each 72-byte frame takes 176 µs, and the far car hears only itself.
    busy = Rig([0, 10, 20, 5000], model=model).run(10).summary()["busy_ratio"]
    assert busy == pytest.approx({"mean": 2.5 * 176e-5, "max": 3 * 176e-5})


def test_live_figures_cover_the_last_second():
    rig = Rig([0, 10, 900], [20], faults=[{"at_s": 2, "loss": 1, "sender": "rsu-0"}])
    live = rig.run(24).channel.live()
    assert live["links"] == [[0, 1, 1], [1, 0, 1], [1000, 0, 0.6], [1000, 1, 0.6]]
    assert (live["delivery_ratio"], live["dropped"]["loss"]) == (0.8, 8)


def test_the_summary_stays_small_for_a_large_fleet_and_keeps_the_worst_links():
    summary = Rig(range(100), faults=[{"loss": 1, "link": [98, 99]}]).run(3).summary()
    assert (len(summary["by_link"]), summary["links_left_out"]) == (300, 9600)
    assert sum(row["delivery_ratio"] == 0 for row in summary["by_link"]) == 2
    assert len(json.dumps(summary)) < 100_000


def test_the_series_over_time_widens_its_bins_and_loses_no_frame():
    series = roadside_rig(step_s=1.0).run(900).summary()["over_time"]
    assert (series["t_s"][:2], len(series["t_s"]), sum(series["in_range"])) == ([0, 4], 225, 900)
