"""A deep copy of a node has the same future as the node, and shares nothing with it that can change."""

import copy

import pytest

from agents.roadside import RoadsideUnit
from agents.vehicle import Vehicle
from orchestrator.planning import plan_run
from orchestrator.scenario.loading import load_scenario
from tests.conftest import CHECKOUT
from tests.runs import run_ring

EXAMPLES = CHECKOUT / "examples"
ROUGH = {
    "fleet.size": 3,
    "max_time_s": 14,
    "signals": [{"at_m": 90, "first_green_s": 12}],
    "advice.delay_s": 0,
    "channel": {"loss": 0.2, "corrupt": 0.05, "reorder": 0.1, "duplicate": 0.1},
    "sensors": {"gnss_error_m": 0.5, "radar_dropout": 0.1},
    "faults": [{"at_s": 4, "for_s": 4, "sender": "vehicle-0", "lie": {"speed_kmh": 20}}],
}
CASES = {
    "baseline": {"strategy": "baseline"},
    "paper": {"strategy": "paper"},
    "robust": {},
    "relayed": {"fleet.radar": False, "roadside.relay": True},
    **{law: {"strategy": "paper", "follower.law": law} for law in ("acc", "path", "ploeg")},
    "own law": {"follower": {"law": "custom", "custom": {"file": EXAMPLES / "my_controller.py"}}},
    "own detector": {"robust.trust": {"detector": "custom", "custom": {"file": EXAMPLES / "my_detector.py"}}},
    "own strategy": {"strategy": "custom", "custom.file": EXAMPLES / "event_triggered.py"},
}
FORK_TICK = 45


def recorded_ticks(keys, monkeypatch):
    """What each node of a run was given and what it answered, tick by tick."""
    ticks, sensed = {}, {}
    with monkeypatch.context() as patch:

        def sense(vehicle, *given, sense=Vehicle.sense):
            sensed[vehicle] = given
            sense(vehicle, *given)

        def send(vehicle, observation, decision, control, send=Vehicle.send):
            frames = send(vehicle, observation, decision, control)
            ticks.setdefault(vehicle, []).append((sensed[vehicle], (control, frames)))
            return frames

        def step(unit, *given, step=RoadsideUnit.step):
            ticks.setdefault(unit, []).append((given, answer := step(unit, *given)))
            return answer

        patch.setattr(Vehicle, "sense", sense)
        patch.setattr(Vehicle, "send", send)
        patch.setattr(RoadsideUnit, "step", step)
        run_ring(keys)
    return [of_node for of_node in ticks.values() if len(of_node) > FORK_TICK]


@pytest.mark.parametrize("case", CASES)
def test_a_copy_has_the_same_future_whatever_the_original_and_other_copies_do(case, monkeypatch):
    keys = ROUGH | CASES[case]
    setups = plan_run(load_scenario("ring", keys)).setups
    for setup, ticks in zip(setups, recorded_ticks(keys, monkeypatch), strict=True):
        node = Vehicle(setup) if hasattr(setup, "vehicle") else RoadsideUnit(setup)
        past, future = ticks[:FORK_TICK], ticks[FORK_TICK:]
        for given, _ in past:
            node.step(*given)
        twin, stray = copy.deepcopy(node), copy.deepcopy(node)
        for given, _ in future[30::2]:
            stray.step(*given)
        for each in (node, twin):
            assert [each.step(*given) for given, _ in future] == [answer for _, answer in future]
        assert isinstance(node, RoadsideUnit) or twin.counters() == node.counters()


def test_settings_are_shared_by_a_copy_and_still_left_alone_by_an_update():
    scenario = load_scenario("ring")
    assert copy.deepcopy([scenario])[0] is scenario
    assert (scenario.model_copy(update={"seed": 9}, deep=True).seed, scenario.seed) == (9, 1)
