import subprocess
import sys

import pytest

from orchestrator.planning import plan_run
from orchestrator.scenario.loading import load_scenario
from tests.conftest import CHECKOUT

WITHOUT_SIMULATORS = """
import sys
sys.modules.update(carla=None, libsumo=None, fastsim=None)

import platoonlab
from orchestrator.planning import plan_run
from orchestrator.scenario.loading import load_scenario

with platoonlab.Simulation("ring") as simulation:
    simulation.step()
plan_run(load_scenario("ring", {"world.kind": "carla"}))
"""


def test_the_built_in_world_runs_and_carla_is_planned_without_any_simulator_installed():
    subprocess.run([sys.executable, "-c", WITHOUT_SIMULATORS], cwd=CHECKOUT, check=True)


@pytest.mark.parametrize("strategy", ["baseline", "robust"])
def test_the_keys_of_another_world_are_reported_under_any_strategy(strategy):
    plan = plan_run(load_scenario("ring", {"strategy": strategy, "world.pushy_share": 1, "world.port": 3000}))
    assert plan.warnings == (
        "world.port has no effect without world.kind=carla.",
        "world.pushy_share has no effect without world.kind=sumo.",
    )
