"""Cars that are told nothing of one another, on a road where their numbers say nothing of their order."""

import random

import pytest

from agents.types import RadarEcho
from agents.vehicle import Vehicle
from orchestrator.planning import plan_run
from orchestrator.scenario.loading import load_scenario
from tests.agents.scenes import CODEC, frame, lined_up, on_straight, pcm, setup
from tests.runs import run_ring
from v2x.messages import Pcm

GAP_M, SPACING_M = 6.8, 11.3


def stand_in_line(order, seconds, silent=(), loss=0.0, **settings):
    """The last controls of cars that are held in this order, front to back."""
    rng, has_radar = random.Random(1), settings.get("fleet", {}).get("radar", True)
    cars = {car: Vehicle(setup(car, **settings)) for car in order if car not in silent}
    on_air, controls = {}, {}
    for tick in range(seconds * 10):
        heard, on_air = on_air, {}
        for car, vehicle in cars.items():
            place = order.index(car)
            echo = RadarEcho(GAP_M, 0.0) if place and has_radar else None
            inbox = [each for other in heard if other != car for each in heard[other] if rng.random() >= loss]
            controls[car], on_air[car] = vehicle.step(
                on_straight(tick / 10, -SPACING_M * place, 0.0, radar=echo), inbox
            )
    return controls


@pytest.mark.parametrize("strategy", ["paper", "robust"])
@pytest.mark.parametrize(("radar", "loss"), [(True, 0), (True, 0.7), (False, 0.7)])
def test_they_line_up_in_the_order_in_which_they_stand(strategy, radar, loss):
    order = (0, 4, 2, 5, 1, 3)
    controls = stand_in_line(order, 4, loss=loss, strategy=strategy, fleet={"size": 6, "radar": radar})
    assert {control.decision.members for control in controls.values()} == {order}


@pytest.mark.parametrize("strategy", ["paper", "robust"])
def test_a_car_with_no_radio_parts_the_line(strategy):
    controls = stand_in_line((0, 3, 1, 4, 2), 4, silent=[1], strategy=strategy, fleet={"size": 5})
    assert {car: (control.decision.mode, control.decision.members) for car, control in controls.items()} == {
        0: ("leader", (0, 3)),
        3: ("follower", (0, 3)),
        4: ("leader", (4, 2)),
        2: ("follower", (4, 2)),
    }


def test_without_radar_a_car_waits_behind_room_that_a_silent_car_may_fill():
    fleet = run_ring(
        {"fleet": {"size": 4, "radar": False, "humans": []}, "max_time_s": 15, "faults": [{"dead": [1]}]}
    )
    assert [car["distance_m"] > 10 for car in fleet["vehicles"]] == [True, False, False, False]
    assert fleet["fleet"]["collisions"] == 0


@pytest.mark.parametrize("has_radio", [True, False])
def test_a_car_that_cuts_in_is_followed_at_once_and_the_old_one_s_command_is_not(has_radio):
    vehicle, modes = lined_up(2, 10.0, size=4), []
    for tick in range(10):
        t_s, s_m = 10 + tick / 10, tick - 2 * SPACING_M
        heard = [pcm(1, t_s, s_m + SPACING_M, intended_accel_mps2=3.0)]
        heard += [pcm(3, t_s, s_m + 6.0, leader_id=3, place=0)] if has_radio else []
        control, outbox = vehicle.step(
            on_straight(t_s, s_m, 10.0, radar=RadarEcho(1.5, 0.0)), [*map(frame, heard)]
        )
        modes.append((control.decision.platoon, control.accel_mps2 < 0))
    assert set(modes) == {(0, True)}, "it brakes, and stays in its platoon for now"
    (sent,) = (message for message in map(CODEC.decode, outbox) if isinstance(message, Pcm))
    assert sent.gap_m == pytest.approx(1.5, abs=0.05)


def test_a_car_is_told_the_same_whoever_drives_around_it():
    others = {"fleet.humans": [2], "fleet.cars": {4: {"car": {"max_brake_mps2": 4}, "strategy": "paper"}}}
    others["script"] = [{"at_s": 5, "brake_mps2": 8}]
    alike, mixed = (plan_run(load_scenario("ring", each)).setups[3] for each in ({}, others))
    assert alike == mixed
    assert "spacing" not in mixed.settings.fleet.model_dump_json()
