"""Nothing reaches a vehicle but its own sensors and the bytes that the channel delivers."""

import pytest

from orchestrator.planning import plan_run
from orchestrator.scenario.loading import load_scenario
from tests.runs import run_ring

SHORT = {"fleet.size": 3, "max_time_s": 12}
both_strategies = pytest.mark.parametrize("strategy", ["paper", "robust"])


class Controls:
    def __init__(self):
        self.ticks = []

    def __call__(self, snapshot):
        self.ticks.append(list(snapshot.controls))


def drive(strategy, overrides):
    summary = run_ring(SHORT | {"strategy": strategy} | overrides, observers=[controls := Controls()])
    return summary, controls.ticks


@both_strategies
@pytest.mark.parametrize(("loss", "changes_the_driving"), [(0, True), (1, False)])
def test_the_timing_of_a_signal_out_of_sight_matters_only_over_the_radio(strategy, loss, changes_the_driving):
    early, late = (
        drive(strategy, {"channel.loss": loss, "signals": [{"at_m": 280, "first_green_s": first_green_s}]})[1]
        for first_green_s in (2, 15)
    )
    assert (early != late) is changes_the_driving


@both_strategies
@pytest.mark.parametrize(("loss", "changes_the_driving"), [(0, True), (1, False)])
def test_without_radar_the_leader_s_motion_matters_only_over_the_radio(strategy, loss, changes_the_driving):
    blind = {"channel.loss": loss, "fleet.radar": False}
    slow, fast = (
        [controls[1:] for controls in drive(strategy, blind | {"script": [{"speed_kmh": speed_kmh}]})[1]]
        for speed_kmh in (10, 30)
    )
    assert (slow != fast) is changes_the_driving


@both_strategies
def test_at_loss_1_no_vehicle_hears_a_frame(strategy):
    summary, _ = drive(strategy, {"channel.loss": 1})
    assert summary["channel"]["offered"] > 0 == summary["channel"]["delivered"]
    assert [car["counters"]["frames_heard"] for car in summary["vehicles"]] == [0, 0, 0]


def test_a_vehicle_s_start_up_settings_say_nothing_of_the_signals():
    with_signals, without = (
        plan_run(load_scenario("ring", each)).setups[3] for each in ({}, {"signals": []})
    )
    assert with_signals == without


@both_strategies
def test_a_latency_of_80_ms_gives_another_run_than_5_ms(strategy):
    quick, again, slow = (drive(strategy, {"channel.latency_ms": ms})[1] for ms in (5, 5, 80))
    assert quick == again != slow


def test_every_frame_offered_is_delivered_dropped_or_in_flight():
    summary, _ = drive("paper", {"channel.loss": 0.3, "channel.latency_ms": 250})
    channel = summary["channel"]
    assert min(channel["in_flight"], channel["dropped"]["loss"], channel["dropped"]["range"]) > 0
    assert (
        channel["offered"] == channel["delivered"] + sum(channel["dropped"].values()) + channel["in_flight"]
    )
    assert channel["delivered"] == sum(car["counters"]["frames_heard"] for car in summary["vehicles"])
