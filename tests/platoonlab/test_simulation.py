"""`platoonlab.Simulation`, against whole runs of `platoonlab.run`."""

import math

import pytest

import platoonlab
from platoonlab import Decision, InputError, RunError, Simulation
from tests.conftest import CHECKOUT

SHORT = {
    "route.ring_m": 400,
    "laps": 1,
    "signals": [{"at_m": 60, "green_s": 5, "amber_s": 3, "red_s": 5, "first_green_s": 0}],
    "fleet": {"size": 3, "start_speed_kmh": 30, "spacing_m": 16},
    "sensors": {"gnss_error_m": 0.5, "radar_dropout": 0.05},
    "advice.delay_s": 0,
    "channel.loss": 0.2,
    "max_time_s": 7,
}
FAULT = {"loss": 0.8, "latency_ms": 150, "corrupt": 0.2, "for_s": 2}
MODELS = {
    "disc": {},
    "shadowing": {},
    "fading": {},
    "80211p": {"channel.dcc": "adaptive", "channel.background.vehicles_per_km": 20},
    "cv2x": {"channel.background.vehicles_per_km": 20},
    "table": {},
    "custom": {},
}
OWN_MODEL = """
from platoonlab import Fate
class Model:
    def __init__(self, context):
        self.count = 0
    def fates(self, links):
        self.count += 1
        return [Fate(self.count % 3 > 0) for _ in links]
"""


def scores(summary):
    return {key: value for key, value in summary.items() if key != "timing"} | {
        "sim_s": summary["timing"]["sim_s"]
    }


def step_to(sim, t_s=math.inf, commands=None):
    """Returns every frame that was sent, and every car's state."""
    ticks = []
    while sim.t_s < t_s and not sim.done:
        ticks.append(sim.step(commands))
    return [(tick.t_s, list(tick.cars), list(tick.frames), tick.events) for tick in ticks]


@pytest.fixture(params=MODELS)
def channel(request, tmp_path):
    (tmp_path / "curve.csv").write_text("distance_m,delivery\n0,1\n100,0.5\n")
    (tmp_path / "model.py").write_text(OWN_MODEL)
    files = {"table": {"channel.table": "curve.csv"}, "custom": {"channel.custom.file": "model.py"}}
    named = {key: tmp_path / name for key, name in files.get(request.param, {}).items()}
    return {"channel.model": request.param} | MODELS[request.param] | named


@pytest.mark.parametrize("strategy", ["baseline", "paper", "robust"])
def test_stepping_forking_and_injecting_give_the_runs_that_scenarios_give(strategy, channel):
    keys = SHORT | channel | {"strategy": strategy}
    faulty = keys | {"faults": [FAULT | {"at_s": 3}]}
    with Simulation("ring", keys) as sim, Simulation("ring", faulty) as planned:
        step_to(sim, 3)
        step_to(planned, 3)
        twin, disturbed = sim.fork(), sim.fork()
        disturbed.inject(FAULT)
        # The disturbed fork goes first, so that anything it shared would show in the others.
        after_fault, future = step_to(disturbed), step_to(sim)
        assert step_to(twin) == future
        assert step_to(planned) == after_fault != future
    assert scores(twin.summary) == scores(sim.summary) == scores(platoonlab.run("ring", keys).summary)
    assert scores(disturbed.summary) == scores(planned.summary)


def test_a_fork_outlives_its_parent_and_can_be_forked_again():
    keys = SHORT | {"strategy": "custom", "custom.file": CHECKOUT / "examples/event_triggered.py"}
    with Simulation("ring", keys) as sim:
        step_to(sim, 2)
        child = sim.fork()
    step_to(child, 4)
    grandchild = child.fork()
    child.close()
    step_to(grandchild)
    assert scores(grandchild.summary) == scores(platoonlab.run("ring", keys).summary)
    assert (sim.summary["status"], child.summary["status"]) == ("interrupted", "interrupted")


def test_a_fault_may_be_given_a_later_time_but_no_earlier_one():
    lie = {"at_s": 4.25, "sender": 0, "lie": {"accel_mps2": 4}}
    with Simulation("ring", SHORT) as sim:
        step_to(sim, 1)
        with pytest.raises(InputError, match=r"at_s is 0\.5, and the run is at 1 s"):
            sim.inject({"at_s": 0.5, "loss": 1})
        with pytest.raises(InputError, match="vehicle-7"):
            sim.inject({"dead": 7})
        with pytest.raises(InputError, match="loss"):
            sim.inject({"los": 1})
        sim.inject(lie)
        step_to(sim)
    assert scores(sim.summary) == scores(platoonlab.run("ring", SHORT | {"faults": [lie]}).summary)


@pytest.mark.parametrize("command", [-1.0, -1, Decision(-1.0, mode="mine")])
@pytest.mark.parametrize("script", [[], [{"speed_kmh": 30}]], ids=["strategy", "script"])
def test_a_command_drives_its_car_by_the_closed_form(command, script):
    with Simulation("ring", SHORT | {"car.lag_s": 0, "signals": [], "script": script}) as sim:
        start = sim.road.cars[0]
        step_to(sim, 4, {0: command})
        car = sim.road.cars[0]
        assert car.speed_mps == pytest.approx(start.speed_mps - 4)
        assert car.s_m - start.s_m == pytest.approx(4 * start.speed_mps - 8, abs=0.01)
        step_to(sim)
        assert sim.road.cars[0].speed_mps > car.speed_mps
    assert sim.summary["fleet"]["collisions"] == 0


@pytest.mark.parametrize(
    ("commands", "told"),
    [
        ({3: 1.0}, "no car 3. Use numbers from 0 to 2"),
        ({"1": 1.0}, "no car '1'"),
        ({0: 1.0, 2: math.nan}, "car 2.*finite acceleration"),
        ({2: Decision(0.0, mode="lost")}, "car 2.*mode"),
        ([1.0], "by the numbers of the cars"),
    ],
)
def test_a_wrong_command_is_refused_and_leaves_the_run_as_it_was(commands, told):
    with Simulation("ring", SHORT | {"max_time_s": 1}) as sim:
        twin = sim.fork()
        with pytest.raises(InputError, match=told):
            sim.step(commands)
        assert step_to(sim) == step_to(twin)


def test_the_summary_has_the_scores_so_far_and_a_finished_run_refuses_more():
    with Simulation("ring", SHORT) as sim:
        step_to(sim, 2)
        so_far = sim.summary
        assert (so_far["status"], so_far["timing"]["sim_s"], sim.done) == ("running", 1.9, False)
        step_to(sim)
        assert (sim.summary["status"], sim.t_s) == ("timeout", 7)
        assert sim.summary["fleet"]["distance_m"] > so_far["fleet"]["distance_m"] > 0
        for more in (sim.step, sim.fork, lambda: sim.inject(FAULT)):
            with pytest.raises(InputError, match="ended at 7 s as 'timeout'"):
                more()


def test_a_run_that_breaks_raises_and_keeps_its_summary(tmp_path):
    (tmp_path / "mine.py").write_text(
        "from platoonlab import Decision\n"
        "class Mine:\n"
        "    def __init__(self, car): pass\n"
        "    def drive(self, ego): return Decision(1 / (ego.t_s < 1) - 1)\n"
    )
    with Simulation("ring", SHORT | {"strategy": "custom", "custom.file": tmp_path / "mine.py"}) as sim:
        with pytest.raises(RunError, match="ZeroDivisionError"):
            step_to(sim)
        assert (sim.done, sim.summary["status"], sim.t_s) == (True, "failed", 1)


def test_a_plug_in_that_cannot_be_copied_says_so_and_its_run_goes_on(tmp_path):
    (tmp_path / "law.py").write_text(
        "import threading\n"
        "class Law:\n"
        "    def __init__(self): self.lock = threading.Lock()\n"
        "    def accel_mps2(self, view): return 0.0\n"
    )
    with Simulation(
        "ring", SHORT | {"follower.law": "custom", "follower.custom.file": tmp_path / "law.py"}
    ) as sim:
        step_to(sim, 2)
        with pytest.raises(InputError, match=r"law\.py.*lock"):
            sim.fork()
        step_to(sim)
    assert sim.summary["status"] == "timeout"


def test_sumo_is_stepped_and_says_that_it_cannot_be_forked():
    pytest.importorskip("libsumo")
    keys = SHORT | {"world": {"kind": "sumo", "traffic_vph": 900, "warm_up_s": 20, "scored_s": 8}}
    with Simulation("ring", keys) as sim:
        step_to(sim, 2)
        with pytest.raises(InputError, match="sumo world cannot be forked"):
            sim.fork()
        assert [user.name for user in sim.road.users[:3]] == [0, 1, 2]
        assert {type(user.name) for user in sim.road.strangers} == {str}
        step_to(sim)
    assert scores(sim.summary) == scores(platoonlab.run("ring", keys).summary)


def test_the_world_says_who_is_ahead_and_the_run_records_it(tmp_path):
    with Simulation("ring", SHORT) as sim:
        assert [ahead.name for ahead in sim.road.ahead] == [2, 0, 1]
        assert [ahead.gap_m for ahead in sim.road.ahead] == pytest.approx([400 - 32 - 4.5, 11.5, 11.5])
    (tmp_path / "road.csv").write_text("x,y\n0,0\n500,0\n")
    keys = {
        "route": {"waypoints": tmp_path / "road.csv"},
        "signals": [],
        "laps": 1,
        "fleet.size": 2,
        "max_time_s": 1,
    }
    with Simulation("ring", keys) as sim:
        assert [(ahead.name, ahead.gap_m < 20) for ahead in sim.road.ahead] == [(None, False), (0, True)]
    run = platoonlab.run("ring", keys, out=tmp_path / "run")
    assert run.trajectories()["ahead"][-2:] == pytest.approx([math.nan, 0], nan_ok=True)
