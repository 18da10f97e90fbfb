"""When a leader plans again."""

import numpy as np
import pytest

from agents.strategies.robust.planner import Planner
from tests.runs import run_ring

SIGNAL = {"at_m": 280, "first_green_s": 45, "green_s": 20, "red_s": 20}
ALONE = {"fleet.size": 1, "fleet.start_speed_kmh": 25, "signals": [SIGNAL], "max_time_s": 28}


@pytest.mark.parametrize(
    ("keys", "waits_s"),
    [
        ({}, [12, 12]),
        ({"signals": [SIGNAL | {"max_green_s": 40, "max_red_s": 40}]}, [4] * 6),
        ({"script": [{"at_s": 5, "for_s": 1, "brake_mps2": 2}]}, [5, 4, 12]),
    ],
    ids=["undisturbed", "uncertain timing", "held back"],
)
def test_a_plan_stands_longer_only_while_nothing_disturbs_it(monkeypatch, keys, waits_s):
    planned_s, plan = [], Planner.plan

    def timed(planner, start, *given):
        planned_s.append(start.t_s - 0.3)
        return plan(planner, start, *given)

    monkeypatch.setattr(Planner, "plan", timed)
    run_ring(ALONE | keys)
    assert np.diff(planned_s).tolist() == pytest.approx(waits_s)
