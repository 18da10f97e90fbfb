"""A run that is forked from a shared beginning, against the same run driven from its start."""

import json
from concurrent.futures import ThreadPoolExecutor
from random import Random

import pytest

import platoonlab
from netem.faults import Fault
from orchestrator.record.files import write_whole
from orchestrator.record.scenario_copy import scenario_files
from orchestrator.simulation import Simulation
from platoonlab.falsification.job import try_faults
from platoonlab.jobs import beginnings
from platoonlab.jobs.beginnings import Beginning, beginning_of, watched_run
from platoonlab.study.results import score_run
from tests.conftest import CHECKOUT
from tests.end_to_end.fleets import answer_on_port, free_port
from tests.platoonlab.falsification import small as searches
from tests.platoonlab.jobs.in_process import perform_jobs_here
from tests.platoonlab.study import small as studies

SHORT = {
    "route.ring_m": 200,
    "laps": 1,
    "fleet.size": 3,
    "max_time_s": 14,
    "signals": [{"at_m": 60, "first_green_s": 5}],
    "channel.loss": 0.2,
}
EFFECTS = [
    {"loss": 1, "for_s": 3},
    {"loss": 0.6, "burst": 4, "latency_ms": 250},
    {"corrupt": 0.5, "duplicate": 0.3},
    {"sender": 0, "lie": {"replay_s": 3}},
    {"sender": 1, "lie": {"ghost": True, "position_offset_m": -6}},
    {"dead": ["vehicle-1"]},
    {"clear": True},
]


@pytest.fixture(autouse=True)
def steps(monkeypatch):
    """A fresh worker, and the times of the ticks that it drives."""
    times_s, step = [], Simulation.step
    monkeypatch.setattr(beginnings, "_KEPT", {})
    monkeypatch.setattr(Simulation, "step", lambda run, *rest: times_s.append(run.t_s) or step(run, *rest))
    return times_s


class Trace:
    def __init__(self, _):
        self.ticks = []

    def add(self, snapshot):
        self.ticks.append(repr((snapshot.cars, snapshot.events, snapshot.frames)))


def saved(folder, scenario):
    for name, content in scenario_files(scenario).items():
        write_whole(folder / name, content)
    return folder / "scenario.yaml"


def drive(path, overrides, beginning):
    with watched_run(path, overrides, Trace, beginning) as (run, trace):
        for snapshot in run.ticks():
            trace.add(snapshot)
    return trace.ticks, run.summary | {"timing": run.summary["timing"]["sim_s"]}


@pytest.mark.parametrize(("model", "until_s"), [("disc", 0.0), ("80211p", 4.05), ("cv2x", 3.0)])
def test_every_tick_and_the_summary_are_those_of_a_run_from_the_start(tmp_path, model, until_s):
    path = saved(tmp_path, platoonlab.load_scenario("ring", SHORT | {"channel.model": model}))
    draw, shared = Random(model), [{"at_s": 1, "for_s": 30, "jitter_ms": 40, "latency_ms": 60}]
    for count in (2, 0, 1, 3, 1):
        own = [
            draw.choice(EFFECTS) | {"at_s": until_s + draw.choice((0, 0.1, 5, 7.33, 99))}
            for _ in range(count)
        ]
        keys = {"faults": shared + own, "seed": draw.choice((1, 2))}
        assert drive(path, keys, Beginning("ours", 1, until_s)) == drive(path, keys, None)


def test_a_run_with_outside_stations_is_forked_too():
    path, keys = CHECKOUT / "tests/stored/bridge-run-1/scenario.yaml", {"faults": [{"at_s": 1, "loss": 0.5}]}
    forks = [drive(path, keys, Beginning("ours", 0, 1.0)) for _ in range(2)]
    assert forks == [drive(path, keys, None)] * 2


def test_runs_share_the_faults_that_they_all_begin_with():
    first, early, late = (Fault(at_s=at_s, loss=1) for at_s in (1, 20, 30))
    assert beginning_of("a", [[first, late], [first], [first, early, late]])[1:] == (1, 20)
    assert beginning_of("a", [[late, early], [early]])[1:] == (0, 20)
    assert beginning_of("a", [[first, late]]) is None
    assert (
        beginning_of("a", [[first, late], [first]]).name != beginning_of("a", [[early, late], [early]]).name
    )


def test_a_study_of_a_timed_fault_drives_each_seed_s_beginning_once(
    monkeypatch, tmp_path_factory, tmp_path, steps
):
    perform_jobs_here(monkeypatch, tmp_path_factory)
    fixed = SHORT | {"faults": [{"at_s": 9, "for_s": 4}]}
    plan = studies.plan({"set": fixed, "vary": {"faults.0.loss": [0.5, 0.9, 1]}, "seeds": 2})
    rows = studies.perform(plan, tmp_path / "shared")
    assert (steps.count(4.0), steps.count(9.0)) == (1 + 2, 1 + 6)  # with the baseline
    assert rows == studies.perform(plan._replace(beginnings={}), tmp_path / "apart")
    assert len({row["delivery_ratio"] for row in rows}) == len(rows)


def test_a_search_s_runs_begin_at_its_earliest_fault(tmp_path, steps):
    plan = searches.plan(searches.STOP, {"from_s": 1})
    path = saved(tmp_path, plan.run.scenario)
    job = plan.arguments(()) | {"surveys": False}
    faults = [[{"at_s": 1, "for_s": for_s, "loss": 1}] for for_s in (0.2, 3, 0.4)]
    forked = [try_faults(path, job | {"faults": each}) for each in faults]
    assert (steps.count(0.5), steps.count(1.0)) == (1, 3)
    assert forked[0] != forked[1]
    assert forked == [
        try_faults(path, job | {"faults": each, "beginning": (str(each), 0, 0)}) for each in faults
    ]


def test_a_plug_in_that_keeps_its_state_in_its_module_is_not_forked(tmp_path):
    (tmp_path / "law.py").write_text(
        "CALLS = []\n"
        "class Law:\n"
        "    def __init__(self):\n"
        "        CALLS.clear()\n"
        "    def accel_mps2(self, view):\n"
        "        CALLS.append(view.t_s)\n"
        "        return 1 - len(CALLS) / 200\n"
    )
    law = {"follower.law": "custom", "follower.custom.file": str(tmp_path / "law.py")}
    path = saved(tmp_path / "job", platoonlab.load_scenario("ring", SHORT | law))
    results = [
        json.dumps(score_run(path, {"seed": 1, "sockets": False, "energy": False, "beginning": beginning}))
        for beginning in (None, ("ours", 0, 5), ("ours", 0, 5))
    ]
    assert len(set(results)) == 1


def test_a_car_that_waits_for_a_program_is_not_forked(tmp_path):
    port = free_port()
    keys = SHORT | {
        "max_time_s": 2,
        "fleet.cars": {1: {"strategy": "external", "external": {"listen": port}}},
    }
    path = saved(tmp_path, platoonlab.load_scenario("ring", keys))
    with ThreadPoolExecutor() as pool:
        lines = pool.submit(answer_on_port, port)
        assert drive(path, {}, Beginning("ours", 0, 1.0))[1]["status"] == "timeout"
        assert len(lines.result()) == 21
