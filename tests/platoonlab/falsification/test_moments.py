import pytest

from orchestrator.planning import plan_run
from orchestrator.runner import choose_fleet, execute
from orchestrator.scenario.loading import load_scenario
from platoonlab.falsification.goals import Margins
from platoonlab.falsification.moments import MomentFinder


@pytest.fixture(scope="module")
def watched():
    """A scripted car at 10 m/s crosses a line at 3 s, which turns red at 4.5 s. It brakes at 6 s."""
    keys = {
        "fleet": {"size": 2, "start_speed_kmh": 36, "spacing_m": 30},
        "signals": [{"at_m": 29.95, "green_s": 2, "amber_s": 2.5, "first_green_s": 0}],
        "script": [{"at_s": 0, "speed_kmh": 36}, {"at_s": 6, "brake_mps2": 8}],
        "max_time_s": 8,
    }
    plan = plan_run(load_scenario("ring", keys))
    margins, moments = Margins(plan), MomentFinder(plan)
    summary = execute(plan, None, choose_fleet(in_process=True), margins.add, moments.add).summary
    return margins.least, moments.most_critical(), summary


def test_margins_are_those_that_the_script_and_the_scorer_give(watched):
    least, _, summary = watched
    assert least["red_s/0"] == (1.5, 3.0)
    assert least["gap_m/1"][0] == pytest.approx(summary["fleet"]["min_gap_m"], abs=1e-3)


def test_hard_braking_is_the_most_telling_moment(watched):
    moments = [(moment.t_s, moment.kind) for moment in watched[1]]
    assert moments[0] == (6.0, "braking")
    assert {(2.0, "amber"), (3.0, "crossing")} <= set(moments)
