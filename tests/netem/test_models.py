import math
from statistics import NormalDist

import numpy as np
import pytest
from pydantic import ValidationError

from benchmarks.radio_model import LOADS, largest_gap, read_reference, simulate
from netem.models import propagation as phy
from netem.models.ieee80211p import GAVE_UP, ContendingFrames, MediumAccess, overlaps
from netem.settings import ChannelSettings
from platoonbase.errors import InputError
from tests.netem.rig import Rig
from v2x.messages import PCM

NO_NOISE = {"noise_dbm": -110}
ERROR_FLOOR = 0.004


def delivery_at(distance_m, **settings):
    """From one roadside unit to 100 cars, 8000 times."""
    rig = Rig([distance_m] * 100, [0], range_m=2000, **settings)
    rig.sends[:100] = [[]] * 100
    return rig.run(80).summary()["delivery_ratio"]


def margin_db(distance_m):
    return 23 - float(phy.path_loss_db(np.array(distance_m))) + 85


def test_airtime_and_path_loss_match_worked_values():
    assert phy.airtime_us(np.array([70, 190]), 6).tolist() == [40 + 8 * 18, 40 + 8 * 38]
    assert phy.path_loss_db(np.array([10, 78.5, 300.0])) == pytest.approx([67.85, 85.75, 108.72], abs=0.01)


@pytest.mark.parametrize("distance_m", [200, 300, 400])
def test_shadowing_follows_the_normal_distribution(distance_m):
    expected = NormalDist(0, 3).cdf(margin_db(distance_m)) * (1 - ERROR_FLOOR)
    assert delivery_at(distance_m, model="shadowing", radio=NO_NOISE) == pytest.approx(expected, abs=0.017)


@pytest.mark.parametrize(
    ("m", "survival"),
    [
        (0.5, lambda x: math.erfc(math.sqrt(x / 2))),
        (1, lambda x: math.exp(-x)),
        (2, lambda x: math.exp(-2 * x) * (1 + 2 * x)),
    ],
)
@pytest.mark.parametrize(
    ("key", "distance_m", "power_dbm"), [("nakagami_near", 70, 3), ("nakagami_far", 250, 23)]
)
def test_fading_follows_the_gamma_distribution(m, survival, key, distance_m, power_dbm):
    expected = survival(10 ** (-(margin_db(distance_m) + power_dbm - 23) / 10)) * (1 - ERROR_FLOOR)
    radio = {key: m, "power_dbm": power_dbm, **NO_NOISE}
    assert delivery_at(distance_m, model="fading", radio=radio) == pytest.approx(expected, abs=0.017)


def test_a_users_table_is_interpolated_and_ends_at_its_last_row(tmp_path):
    table = tmp_path / "field.csv"
    table.write_text("Distance (km);PDR (%)\n0,3;20\n0,1;100\n")
    measured = [delivery_at(at_m, model="table", table=table) for at_m in (50, 150, 301)]
    assert measured == [1, pytest.approx(0.8, abs=0.015), 0]


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        ("0,95\n100,50", "not between 0 and 1"),
        ("0,1\n0,0.9\n100,0", "one curve"),
        ("-5,1\n100,0", "negative"),
        ("0,1", "two distances"),
    ],
)
def test_a_broken_table_is_refused_before_the_run(tmp_path, rows, words):
    table = tmp_path / "field.csv"
    table.write_text(f"distance_m,delivery\n{rows}\n")
    with pytest.raises(InputError, match=f"field.csv.*{words}"):
        Rig([0], model="table", table=table)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"model": "table"}, "needs channel.table"),
        ({"buildings": [{"corners_m": [[0, 0], [0, 5]]}]}, "no area"),
    ],
)
def test_settings_that_cannot_work_are_refused(settings, words):
    with pytest.raises(ValidationError, match=words):
        ChannelSettings(**settings)


def test_the_summary_says_when_range_cuts_a_model_short_or_a_setting_is_idle():
    assert "Raise channel.range_m" in Rig([0], model="Fading").summary()["notes"][0]
    assert Rig([0], model="802.11p", range_m=600).summary()["notes"] == []
    assert "needs channel.model=80211p" in Rig([0], background={"vehicles_per_km": 9}).summary()["notes"][0]


def test_a_building_blocks_the_disc_and_weakens_a_physical_signal():
    buildings = [{"corners_m": [[40, -5], [50, 5]]}]
    assert Rig([0, 30, 100], buildings=buildings).run(1).drops() == {"building": 4}
    # Two walls and ten metres take 22 dB.
    behind = Rig([0, 70], model="shadowing", buildings=buildings).run(100)
    weaker = Rig([0, 70], model="shadowing", radio={"power_dbm": 1}).run(100)
    assert behind.inboxes == weaker.inboxes
    assert behind.drops()["building"] > 40


@pytest.mark.parametrize("load", LOADS, ids=lambda load: load.config)
def test_80211p_is_within_005_of_the_published_simulation(load, shared_data):
    reference = read_reference(shared_data / "80211p-delivery.csv")[load.config]
    assert len(reference) == 21
    assert largest_gap(simulate(load, frames=3000), reference) <= 0.05


@pytest.mark.parametrize("lap_m", [None, 1000])
def test_background_traffic_makes_the_channel_busier_slower_and_lossier(lap_m):
    def summary(per_km):
        background = {"vehicles_per_km": per_km, "rate_hz": 25}
        return (
            Rig(range(0, 200, 20), model="80211p", jitter_ms=0, lap_m=lap_m, background=background)
            .run(6)
            .summary()
        )

    quiet, crowded = summary(0), summary(80)
    assert crowded["delivery_ratio"] < quiet["delivery_ratio"] - 0.04
    assert crowded["latency_ms"]["mean"] > quiet["latency_ms"]["mean"] + 0.05
    # 80 cars a km, sensed over 585 m of road, each on the air for 344 µs 25 times a second.
    load = 0.08 * 585 * 25 * 344e-6 + quiet["busy_ratio"]["mean"]
    # Carrier sense overlaps frames less than chance would, but hidden stations still overlap some.
    assert 1 - math.exp(-load) < crowded["busy_ratio"]["mean"] < load


def test_an_overloaded_channel_carries_no_more_than_its_capacity():
    rig = Rig([0, 10], model="80211p")
    rig.sends = [[PCM] * 1000, []]
    summary = rig.run(10).drain(3).summary()
    airtime_s = 40e-6 + 8e-6 * math.ceil((22 + 8 * (len(rig.sent[0].data) - 6 + 30)) / 48)
    capacity = 1 / (airtime_s + 58e-6 + 7.5 * 13e-6)
    assert summary["delivered"] == pytest.approx(capacity, rel=0.02)
    assert summary["dropped"]["congestion"] > 6000
    assert summary["latency_ms"]["max"] < 108


def start_times(ready_us, backoff_slots, sensed_by, free_us=0):
    count = len(ready_us)
    frames = ContendingFrames(
        list(range(count)), ready_us, [300] * count, backoff_slots, list(map(np.array, sensed_by))
    )
    return MediumAccess(frames, np.full(count, free_us), aifs_us=58).start_times_us().tolist()


def test_stations_defer_freeze_their_backoff_and_miss_hidden_ones():
    everyone = [[0, 1, 2]] * 3
    assert start_times([0, 100, 200], [9, 5, 2], everyone) == [0, 742 + 3 * 13, 358 + 2 * 13]
    assert start_times([0, 100, 200], [9, 2, 2], everyone) == [0, 384, 384]
    assert start_times([0, 100], [0, 0], [[0], [1]]) == [0, 100]
    assert start_times([0], [0], [[0]], free_us=100_001) == [GAVE_UP]


def test_interference_is_taken_at_its_worst_moment_and_a_missed_frame_holds_nobody_up():
    heard = overlaps(
        station=np.array([0, 0, 0, 0, 1]),
        start_us=np.array([0, 10, 50, 110, 0]),
        end_us=np.array([100, 40, 150, 200, 100]),
        power_mw=np.array([8.0, 1, 2, 4, 16]),
        detected=np.array([True, False, True, True, True]),
        own=np.zeros(5, bool),
        station_count=2,
    )
    assert heard.interference_mw.tolist() == [2, 8, 8, 2, 0]
    assert heard.occupied.tolist() == [False, True, True, False, False]
    assert heard.busy_us.tolist() == [200, 100]
