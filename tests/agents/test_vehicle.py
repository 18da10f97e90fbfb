import subprocess
import sys

import numpy as np
import pytest

from agents.types import Decision, RadarEcho
from agents.vehicle import Vehicle
from orchestrator.planning import plan_run
from orchestrator.scenario.loading import load_scenario
from platoonbase.errors import InputError
from tests.agents.scenes import CODEC, frame, lined_up, on_straight, pcm, setup
from tests.conftest import CHECKOUT
from v2x.codec import MAX_ACCEL_MPS2, MAX_GAP_M
from v2x.messages import Pcm


def pcms(frames):
    return [message for message in map(CODEC.decode, frames) if isinstance(message, Pcm)]


def test_a_human_driver_has_no_radio():
    vehicle = Vehicle(setup(1, strategy="baseline"))
    control, outbox = vehicle.step(on_straight(0.1, -11.3, 0.0), [frame(pcm(0, 0.0))])
    assert (control.decision.mode, control.decision.platoon, outbox, vehicle.counters()) == (
        "human",
        None,
        [],
        {},
    )


@pytest.mark.parametrize(("step_s", "hz"), [(0.1, 10), (0.04, 10), (0.01, 10), (0.1, 2), (0.01, 50)])
def test_pcms_go_out_at_their_rate_whatever_the_tick(step_s, hz):
    vehicle = Vehicle(setup(3, step_s=step_s, messages={"pcm_hz": hz}))
    sent = [vehicle.step(on_straight(tick * step_s, -33.9, 0.0), [])[1] for tick in range(round(2 / step_s))]
    assert sum(len(pcms(frames)) for frames in sent) == 2 * hz


def test_the_pcm_tells_the_front_bumper_the_place_and_the_gap():
    vehicle = lined_up(3, 10.0, strategy="paper", fleet={"radar": False}, car={"max_brake_mps2": 5})
    control, outbox = vehicle.step(on_straight(10.0, -33.9, 10.0), [])
    (sent,) = pcms(outbox)
    assert (sent.station_id, sent.leader_id, sent.place, sent.max_brake_mps2) == (3, 0, 3, 5)
    assert (sent.route_offset_m, sent.gap_m) == pytest.approx((-33.9, 6.8))
    assert sent.intended_accel_mps2 == pytest.approx(control.accel_mps2, abs=0.001)


@pytest.mark.parametrize(("speed_mps", "announced_mps2"), [(10.0, -8.0), (0.0, 0.0)])
def test_scripted_braking_is_announced_until_the_car_is_at_rest(speed_mps, announced_mps2):
    vehicle = Vehicle(setup(0, strategy="paper", script=[{"brake_mps2": 8}]))
    control, outbox = vehicle.step(on_straight(0.0, 0.0, speed_mps), [])
    assert (control.decision.mode, control.accel_mps2) == ("script", -8.0)
    assert pcms(outbox)[0].intended_accel_mps2 == announced_mps2


def test_only_the_first_car_is_told_the_script():
    first, second = plan_run(load_scenario("emergency-brake")).setups[:2]
    assert (len(first.settings.script), len(second.settings.script)) == (1, 0)


def test_values_beyond_the_wire_are_clamped():
    vehicle = Vehicle(setup(1, strategy="paper", follower={"law": "acc"}))
    crash = on_straight(0.0, -11.3, -0.01, accel_mps2=-140.0, radar=RadarEcho(5000.0, 0.0))
    (sent,) = pcms(vehicle.step(crash, [])[1])
    assert (sent.speed_mps, sent.accel_mps2, sent.gap_m) == (0, -MAX_ACCEL_MPS2, MAX_GAP_M)


def follower_step(command=None, **fields):
    vehicle, seen = lined_up(3, 10.0), on_straight(10.0, -33.9, 10.0, radar=RadarEcho(6.8, 0.0), **fields)
    vehicle.sense(seen, [])
    decision, control = vehicle.act(seen.ego, vehicle.decide(seen.ego), vehicle.checked(command))
    return control, vehicle.send(seen, decision, control)


def test_a_commanded_acceleration_is_driven_and_announced_and_the_car_stays_in_its_platoon():
    control, outbox = follower_step(np.float32(-1.5))
    (sent,) = pcms(outbox)
    assert (control.accel_mps2, type(control.accel_mps2), control.decision.mode) == (-1.5, float, "command")
    assert (sent.intended_accel_mps2, sent.leader_id, sent.place) == (-1.5, 0, 3)


def test_a_commanded_decision_takes_the_place_of_the_whole_answer():
    control, outbox = follower_step(Decision(0.5, "mine", steer_rad=0.1, send_pcm=False))
    assert (*control[:2], control.decision.mode, control.decision.members) == (0.5, 0.1, "mine", ())
    assert outbox == []


def test_the_car_s_limits_and_giving_way_overrule_a_command():
    assert follower_step(50.0)[0].accel_mps2 == 4
    assert follower_step(2.0, give_way_m=20.0)[0].accel_mps2 < -2


@pytest.mark.parametrize("command", [float("nan"), "fast", True, Decision(0, "two words")])
def test_a_wrong_command_is_refused(command):
    with pytest.raises(InputError, match="It must be"):
        lined_up(3, 10.0).checked(command)


def test_the_empty_mappings_that_decisions_share_stay_empty():
    with pytest.raises(TypeError, match="_replace"):
        Decision(0.0).messages["Horn"] = 1


def test_casadi_is_loaded_only_by_a_car_that_leads_and_prints_nothing():
    program = """
import sys
from platoonbase.errors import InputError
from tests.agents.scenes import lined_up
for vehicle in (1, 0):
    lined_up(vehicle, 6.0, strategy="paper")
    print("casadi" in sys.modules)
"""

    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, cwd=CHECKOUT)
    assert (done.stdout, done.stderr) == ("False\nTrue\n", "")
