import pytest

from orchestrator.planning import plan_run
from orchestrator.scenario.loading import load_scenario, parse_assignments, with_overrides
from platoonbase.errors import InputError
from platoonlab.study.definition import load_study
from platoonlab.study.planning import plan_study
from tests.runs import read_rows, run_scenario, save_scenario

TRUCK = "fleet: {cars: {2: {car: {mass_kg: 18000, max_brake_mps2: 5}, follower: {law: ploeg}}}}"


@pytest.fixture
def load(tmp_path):
    def load(text, *assignments):
        (tmp_path / "mine.yaml").write_text(text)
        return load_scenario(tmp_path / "mine.yaml", parse_assignments(assignments))

    return load


def test_a_saved_car_keeps_its_own_keys_and_follows_the_fleet_in_the_rest(load, tmp_path):
    save_scenario(load(TRUCK), tmp_path / "saved")
    again = load_scenario(tmp_path / "saved", {"car.lag_s": 0.5, "car.mass_kg": 1200})
    truck, other = again.of_car(2), again.of_car(3)
    assert (truck.car.mass_kg, truck.car.lag_s, truck.follower.law) == (18000, 0.5, "ploeg")
    assert (other.car.mass_kg, other.car.lag_s, other.follower.law) == (1200, 0.5, "default")
    assert again.model_dump(mode="json")["fleet"]["cars"] == {
        "2": {"car": {"mass_kg": 18000, "max_brake_mps2": 5}, "follower": {"law": "ploeg"}}
    }


@pytest.mark.parametrize(
    "text",
    ["", TRUCK, "fleet: {cars: {'2': {CAR: {lag_s: 1}}}}", "fleet.cars: {2.car.lag_s: 1}", "fleet.cars.0:"],
)
def test_a_cars_number_is_a_name_and_not_a_place_in_a_list(load, text):
    scenario = load(text, "fleet.cars.2.car.mass_kg=9000", "fleet.cars.2.fuel.accel=[1, 2, 3]")
    scenario = with_overrides(scenario, {"fleet.cars.2.fuel.accel.1": 7})
    assert list(scenario.fleet.cars) == [2]
    assert (scenario.of_car(2).car.mass_kg, scenario.of_car(2).fuel.accel) == (9000, (1, 7, 3))


@pytest.mark.parametrize(
    "vary",
    [{"fleet.cars.2.car.mass_kg": [9000, 18000]}, {"fleet": {"cars": {2: {"car.mass_kg": [9000, 18000]}}}}],
)
def test_a_study_varies_one_cars_key(vary):
    combinations = plan_study(load_study({"scenario": "ring", "vary": vary})).design.combinations
    assert [each.values["fleet.cars.2.car.mass_kg"] for each in combinations] == [9000, 18000]
    assert len({each.scenario_id for each in combinations}) == 2


def test_rules_between_keys_are_judged_beside_the_fleets_values(load):
    own = "fleet.cars.1.cacc.min_spacing_m=20"
    assert load("cacc: {max_spacing_m: 30}", own).of_car(1).cacc.min_spacing_m == 20
    with pytest.raises(InputError, match=r"mine.yaml.*fleet.cars.1.cacc.*`min_spacing_m` must not exceed"):
        load("", own)


@pytest.mark.parametrize(
    ("own", "expected"),
    [
        ("{parameters: {b: 3}}", (None, "shared", "Law", {"a": 1, "b": 3})),
        ("{class_name: Other}", (None, "shared", "Other", {})),
        ("{file: own.py}", ("own.py", None, None, {})),
        ("{module: own, parameters: {c: 4}}", (None, "own", None, {"c": 4})),
    ],
)
def test_a_plug_ins_arguments_go_with_its_class(load, tmp_path, own, expected):
    (tmp_path / "own.py").touch()
    shared = "custom: {module: shared, class_name: Law, parameters: {a: 1, b: 2}}"
    custom = load(f"{shared}\nfleet.cars.1.custom: {own}").of_car(1).custom
    assert (custom.file and custom.file.name, custom.module, custom.class_name, custom.parameters) == expected


def test_the_baseline_as_a_cars_strategy_is_a_human_driver(load):
    own, listed = load("fleet.cars.3.strategy: Baseline"), load("fleet.humans: [3]")
    assert plan_run(own).setups == plan_run(listed).setups
    assert [own.is_human(vehicle) for vehicle in (2, 3)] == [False, True]
    everyone = load("fleet.cars.3.strategy: paper", "strategy=baseline")
    assert everyone.is_human(3)
    assert everyone.of_car(3).strategy == "baseline"


@pytest.mark.parametrize(
    ("text", "told"),
    [
        ("fleet.cars.2.car.mas_kg: 1", "Did you mean 'fleet.cars.2.car.mass_kg'?"),
        ("fleet.cars.2.mass_kg: 1", "Did you mean 'fleet.cars.2.car.mass_kg'?"),
        ("fleet.cars.2.speed_limit_kmh: 30", "Did you mean 'speed_limit_kmh'?"),
        ("mass_kg: 1", "Did you mean 'car.mass_kg'?"),
        ("fleet.cars.2.car.mass_kg: 1", "fleet.cars.2.car.mass_kg is 1: must be 100 or more"),
        ("fleet.cars.2.cacc.headway_s: x", "fleet.cars.2.cacc.headway_s is 'x'"),
        ("fleet.cars.car.mass_kg: 9000", "fleet.cars: 'car' is not a car's number"),
        ("fleet.cars: {-1: {}}", "'-1' is not a car's number"),
        ("fleet.cars: {2: {}, '02': {}}", "car 2 is given twice"),
        ("fleet.cars: [{strategy: paper}]", "list the cars by their numbers"),
        ("fleet.cars.8.strategy: paper", "fleet.cars names car 8. Use numbers from 0 to 7"),
        ("fleet: {size: 70, cars: {69: {car: {length_m: 25}}}}", "70 cars need 812 m of a 800 m lap"),
        ("{world.kind: carla, fleet.cars.2.car.length_m: 12}", "fleet.cars.2.car.length_m: in CARLA all"),
        ("{world.kind: carla, fleet.cars.2.car.max_brake_mps2: 9}", "exceed car.max_brake_mps2, which is 8"),
    ],
)
def test_mistakes_are_told_by_the_full_key(load, text, told):
    with pytest.raises(InputError) as error:
        plan_run(load(text))
    assert told in str(error.value)


def test_a_mixed_fleet_runs_says_which_cars_differ_and_repeats_from_its_folder(tmp_path):
    (tmp_path / "mine.yaml").write_text(TRUCK)
    keys = {"fleet.size": 4, "max_time_s": 4, "fleet.cars.2.car.length_m": 12, "fleet.cars.1.car.lag_s": 0.3}
    summary = run_scenario(tmp_path / "mine.yaml", keys, tmp_path / "first")
    truck = {"car.length_m": 12, "car.mass_kg": 18000, "car.max_brake_mps2": 5, "follower.law": "ploeg"}
    assert [car.get("differs") for car in summary["vehicles"]] == [None, None, truck, None]
    assert run_scenario(tmp_path / "first", out=tmp_path / "again")["vehicles"] == summary["vehicles"]
    assert read_rows(tmp_path / "again") == read_rows(tmp_path / "first")


def test_a_bend_must_suit_the_car_that_turns_widest(load, tmp_path):
    corners = [(0, 0), (200, 0), (200, 16), (0, 16)]
    sides = zip(corners, [*corners[1:], corners[0]], strict=True)
    points = [
        (x + (u - x) * step / 8, y + (v - y) * step / 8) for (x, y), (u, v) in sides for step in range(8)
    ]
    (tmp_path / "lap.csv").write_text("x,y\n" + "".join(f"{x},{y}\n" for x, y in points))
    lap = "{route: {waypoints: lap.csv, closed: true}, signals: []}"
    assert plan_run(load(lap)).route.closed
    # 1.25 * hypot(12 / tan 20°, 6)
    with pytest.raises(InputError, match=r"car 3 needs a radius of 41\.9 m"):
        plan_run(load(lap, "fleet.cars.3.car={wheelbase_m: 12, max_steer_deg: 20}"))
