import pytest

from orchestrator.planning import plan_run
from orchestrator.scenario.loading import load_scenario
from orchestrator.warnings import of_compared_runs
from tests.conftest import CHECKOUT
from tests.runs import platoonlab, read_summary

FLYING = {"fleet": {"size": 3, "start_speed_kmh": 60, "spacing_m": 30}}
HEAVY = {"car": {"mass_kg": 18_000}}
LAW_FILE = {"follower.custom.file": str(CHECKOUT / "examples" / "my_controller.py")}


def warnings_of(overrides, name="ring"):
    return plan_run(load_scenario(name, overrides)).warnings


@pytest.mark.parametrize(
    ("overrides", "words"),
    [
        (FLYING | {"signals": [{"at_m": 15, "first_green_s": 9}]}, "Car 0 starts 15 m from the red"),
        (FLYING | {"signals": [{"at_m": 780, "first_green_s": 9}]}, "Car 1 starts 10 m from the red"),
        (FLYING | {"signals": [{"at_m": 15, "first_green_s": -12.5}]}, "Car 0 starts 15 m from the red"),
        ({"fleet": {"humans": [3], "radar": False}}, "Car 4 has no radar"),
        ({"strategy": "paper", "fleet": {"humans": [7], "radar": False}}, "Car 0 has no radar"),
        ({"signals": [{"at_m": 200, "amber_s": 1}]}, "signals.0.amber_s is 1"),
        ({"car.lag_s": 1.5}, "counts on 3.6 s"),
        ({"signals": [{"at_m": 200}, {"at_m": 201}]}, "too close"),
        ({"car.mass_kg": 40_000}, "does not follow car.mass_kg"),
        ({"strategy": "baseline", "car.frontal_area_m2": 9}, "Go by wheel_energy_kj"),
        (LAW_FILE, "follower.custom.file has no effect without follower.law=custom"),
        ({"follower": {"law": "acc", "ploeg": {"headway_s": 1}}}, "without follower.law=ploeg"),
        ({"follower.law": "acc", "fleet.size": 1}, "without a second car"),
        ({"sensors.radar_dropout": 0.1, "fleet.radar": False}, "no effect without fleet.radar=true"),
        ({"sensors.radar_dropout_s": 2}, "no effect without sensors.radar_dropout"),
        ({"roadside.backhaul_ms": 50}, "no effect without roadside.relay=true"),
        ({"roadside.relay": True}, "no effect without fleet.radar=false"),
        ({"roadside.neighbours": 1, "signals": [{"at_m": 200}]}, "no effect without a second signal"),
        ({"spat_horizon_s": 0, "signals": []}, "spat_horizon_s has no effect without a signal"),
        ({"mpc.steps": 20}, "mpc.steps has no effect without strategy=paper"),
        ({"strategy": "paper", "robust.safety_layer": False}, "without strategy=robust"),
        (
            FLYING | {"signals": [{"at_m": 25, "first_green_s": 9}], "fleet.cars.0.car.max_brake_mps2": 5},
            "Car 0 starts 25 m from the red of signals.0 and needs 33 m",
        ),
        ({"fleet": {"cars": {3: {"strategy": "baseline"}}, "radar": False}}, "change fleet.cars.3.strategy"),
        (
            {"strategy": "paper", "fleet.cars.2": {"strategy": "robust", "car.lag_s": 1.5}},
            "fleet.cars.2.car.lag_s",
        ),
        ({"fleet.cars": {2: HEAVY, 5: HEAVY}}, "follow fleet.cars.2.car.mass_kg"),
        ({"fleet.cars": {2: HEAVY, 5: HEAVY}, "fuel.idle_mlps": 0.2}, "The same holds for car(s) 5"),
        ({"fleet.cars.2.mpc.steps": 20}, "fleet.cars.2.mpc.steps has no effect without strategy=paper"),
        ({"fleet.cars.2.follower.law": "acc", "mpc.steps": 20}, "mpc.steps has no effect"),
        ({"fleet.cars.2.strategy": "paper", "fleet.humans": [2]}, "while fleet.humans lists that car"),
    ],
)
def test_a_run_that_would_mislead_is_warned_of(overrides, words):
    (warning,) = warnings_of(overrides)
    assert words in warning


@pytest.mark.parametrize(
    "overrides",
    [
        FLYING | {"signals": [{"at_m": 25, "first_green_s": 9}]},
        FLYING | {"signals": [{"at_m": 15, "first_green_s": -10}]},
        {"strategy": "baseline", "fleet": {"humans": [3], "radar": False}},
        {"signals": [{"at_m": 200, "amber_s": 1.5}], "robust.least_amber_s": 1.5},
        {"car.mass_kg": 40_000, "fuel.idle_mlps": 0.6},
        LAW_FILE | {"follower.law": "custom"},
        {"fleet.cars.2": HEAVY | {"fuel": {"idle_mlps": 0.6}}},
        {"fleet.cars.2.strategy": "paper", "mpc.steps": 20, "robust.headway_s": 1},
        {"fleet.cars.2.follower.law": "ploeg", "follower.ploeg.headway_s": 1},
    ],
)
def test_a_sound_run_is_not(overrides):
    assert warnings_of(overrides) == ()


@pytest.mark.parametrize("path", sorted((CHECKOUT / "configs").glob("*.yaml")), ids=lambda path: path.stem)
def test_no_ready_scenario_is(path):
    # No fuel polynomial of a truck is to be had, and the scenario says so.
    assert [told[:16] for told in warnings_of({}, path)] == ["fuel_ml of car 2"] * (path.stem == "truck")


def test_a_warning_reaches_the_terminal_the_summary_and_the_report(tmp_path):
    keys = ["max_time_s=0.5", "fleet.size=1", "signals=[]", "follower.acc.headway_s=2"]
    done = platoonlab("run", "--in-process", "--out", tmp_path, *(f"--set={key}" for key in keys))
    (warning,) = read_summary(tmp_path)["warnings"]
    assert done.stderr.count(warning) == (tmp_path / "report.html").read_text().count(warning) == 1


def test_compared_runs_are_warned_only_of_keys_that_none_of_them_reads():
    keys = {"mpc.steps": 20, "robust.headway_s": 1, "follower.acc.headway_s": 2}
    alone = {name: warnings_of(keys | {"strategy": name}) for name in ("baseline", "paper", "robust")}
    assert [len(warnings) for warnings in alone.values()] == [0, 2, 2]
    of_the_law = ("follower.acc.headway_s has no effect without follower.law=acc.",)
    assert of_compared_runs(alone) == {"baseline": (), "paper": of_the_law, "robust": of_the_law}


@pytest.mark.parametrize(("liar", "told"), [(0, ["car 1"]), (1, ["car 2"]), (2, [])])
def test_a_false_speed_is_said_to_miss_the_follower_behind_the_liar(liar, told):
    keys = {"fleet.size": 3, "follower.law": "path", "faults": [{"sender": liar, "lie": {"speed_kmh": 0}}]}
    warnings = [text for text in warnings_of(keys) if "false speed" in text]
    assert [text.partition("reach ")[2].partition(" as")[0] for text in warnings] == told
