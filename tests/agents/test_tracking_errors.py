"""GNSS errors can make the car after next fit the radar's echo."""

import pytest

from benchmarks.falsify_robust import SCENARIOS
from tests.runs import run_ring


@pytest.mark.parametrize("unheard_s", [2, 60], ids=["heard late", "never heard"])
def test_a_truck_stops_for_a_car_that_it_took_for_the_truck_beyond(unheard_s):
    faults = [
        {"at_s": 0, "for_s": unheard_s, "loss": 1, "sender": 1, "receiver": 2},
        {"at_s": 4.5, "loss": 1, "sender": 0},
    ]
    summary = run_ring(SCENARIOS["between-trucks"] | {"seed": 4, "faults": faults})
    assert summary["vehicles"][1]["stops"] == 1
    assert summary["fleet"]["collisions"] == 0
