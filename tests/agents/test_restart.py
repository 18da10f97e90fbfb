"""A car whose process is started again in the middle of a run, among cars that have moved on."""

import pytest

from agents.vehicle import Vehicle
from orchestrator.fleet.in_process import InProcessFleet
from orchestrator.planning import plan_run
from orchestrator.runner import execute
from orchestrator.scenario.loading import load_scenario

RING = {"route.ring_m": 300, "laps": 2, "fleet.size": 3, "signals": [], "max_time_s": 120}


class Restarts(InProcessFleet):
    def __init__(self, plan, car, lost_s, back_s):
        super().__init__(plan)
        self._car, self._lost_s, self._back_s = car, lost_s, back_s
        self.worst_offset_m = 0.0

    def exchange(self, tick):
        car = self._car
        if tick.t_s == self._lost_s:
            self._lost.add(car)
        elif self._lost and tick.t_s >= self._back_s and tick.observations[car].ego.speed_mps < 0.1:
            setup = self._plan.setups[car].model_copy(update={"is_restarted": True})
            self._vehicles[car] = Vehicle(setup)
            self._lost.clear()
        return super().exchange(tick)

    def __call__(self, snapshot):
        self.worst_offset_m = max(self.worst_offset_m, abs(snapshot.cars[self._car].offset_m))
        self.controls = snapshot.controls


def run_with_restart(overrides, car, lost_s, back_s):
    plan = plan_run(load_scenario("ring", overrides))
    fleet = Restarts(plan, car, lost_s, back_s)
    return execute(plan, None, lambda *_: fleet, fleet).summary, fleet


@pytest.mark.parametrize(
    ("strategy", "has_radar", "car"), [("robust", True, 0), ("robust", False, 1), ("paper", True, 1)]
)
def test_it_finds_its_lane_across_the_ring_and_all_agree_on_the_platoons_again(strategy, has_radar, car):
    summary, fleet = run_with_restart(RING | {"strategy": strategy, "fleet.radar": has_radar}, car, 16, 26)
    assert (summary["status"], summary["fleet"]["collisions"]) == ("completed", 0)
    assert fleet.worst_offset_m < 0.5
    beliefs = [control.decision.members for control in fleet.controls]
    assert all(beliefs[member] == members for members in beliefs for member in members)
