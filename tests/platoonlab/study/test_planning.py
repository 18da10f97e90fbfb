import pytest

from orchestrator.planning import plan_run
from orchestrator.record.scenario_copy import scenario_files
from orchestrator.scenario import yaml_file
from orchestrator.scenario.loading import load_scenario, parse_assignments
from platoonbase.errors import InputError
from platoonlab.jobs.software import software
from platoonlab.study.definition import READY_STUDIES
from tests.platoonlab.study.small import plan, short_study


def written(folder, text):
    (folder / "study.yaml").write_text(text)
    return folder / "study.yaml"


def settings_of(study_plan, index=0):
    files = study_plan.files[study_plan.design.combinations[index].scenario_id]
    return yaml_file.parse(files["scenario.yaml"].decode(), "scenario")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is empty"),
        ("format: 2", "reads format 1; upgrade"),
        ("vray: {laps: [1]}", "Did you mean 'vary'"),
        ("scenario: rign", "scenario: rign: no such file or ready scenario. Did you mean 'ring'"),
        ("scenario: ~nobody-at-all/x", "no such file"),
        ("scenario: " + "x" * 300, "cannot be read"),
        ("vary: {channel.los: [0]}", "Did you mean 'channel.loss'"),
        (
            "vary: {channel.loss: [0, 1.5]}",
            r"\(at channel.loss = 1.5\): channel.loss is 1.5: must lie between",
        ),
        (
            "vary: {fleet.size: [2, 90], route.ring_m: [2000, 800]}",
            "route.ring_m = 800.: the fleet does not fit",
        ),
        ("vary: {channel.loss: 0.3}", "needs a list of values"),
        ("vary: {channel.loss: []}", "needs a list of values"),
        ("vary: {channel.loss: [0.3, 30%]}", "lists a value or a label twice"),
        ("vary: {channel.loss: [0], channel: {loss: [1]}}", "given twice"),
        ("vary: {laps: [1]}\nset: {laps: 2}", "laps is both set and varied"),
        (
            "vary: {channel: [{}, {Loss: 1}]}\nset: {channel: {loss: 0}}",
            "channel.loss is both set and varied",
        ),
        ("vary: {faults: [[{loss: 1}]]}\nset: {faults.0.loss: 0}", "faults.0.loss is both set and varied"),
        ("vary: {faults.0.loss: [1]}\nset: {faults: [{loss: 0}]}", "faults.0.loss is both set and varied"),
        ("vary: {channel: [{loss: 1}], channel.loss: [0]}", "channel.loss is varied twice"),
        (
            "vary: {faults: [[]]}\nset: {faults.0.loss: 1}",
            "faults is varied or a contender's, but another key",
        ),
        (
            "vary: {route: [{ring_m: 900}]}\nset: {route.waypoints: a.csv}",
            "ring_m is varied or a contender's, but another key",
        ),
        ("set: {channel.loss:0.3}", "a space after the key: `channel.loss: 0.3`"),
        ("vary: {faults: [{label: a}]}", "label that cannot be used"),
        ("vary: {strategy: [{label: a, value: paper}]}", "takes no labels"),
        ("vary: {channel.table: [gone.csv]}", "gone.csv, which is not a file"),
        ("vary: {seed: [1]}\nseeds: 2", "drop vary.seed"),
        ("seeds: 0", "a count of 1 or more"),
        ("seeds: 2.5", "a count of 1 or more"),
        ("seeds: [1, 1]", "listed twice"),
        ("seeds: 1000000000000", "more than the limit of 10,000"),
        ("vary: {" + ", ".join(f"key{n}: {list(range(50))}" for n in range(12)) + "}", "more than the limit"),
    ],
    ids=lambda text: text[:40],
)
def test_a_bad_study_is_refused_with_its_file_and_its_fault(tmp_path, text, message):
    with pytest.raises(InputError, match=message) as refusal:
        plan(written(tmp_path, text))
    assert str(refusal.value).startswith(str(tmp_path / "study.yaml"))


def test_a_large_study_runs_when_it_is_meant():
    assert len(plan({"seeds": 20_000}, max_runs=20_000).design.seeds) == 20_000


@pytest.mark.parametrize(
    ("study", "seeds"),
    [
        ({"seeds": "3", "description": None}, [1, 2, 3]),
        ({"seeds": 2, "set": {"seed": 7}}, [7, 8]),
        ({"vary": {"seed": [9, 4]}}, [9, 4]),
    ],
)
def test_seeds_count_up_from_the_scenarios_or_are_listed(study, seeds):
    assert plan(study).design.seeds == seeds


def test_values_are_recorded_as_the_scenario_reads_them_or_by_their_label():
    faults = [[], {"label": "blackout", "value": [{"loss": 1}]}]
    design = plan(short_study({"Channel": {"LOSS": ["30%"]}, "faults": faults, "strategy": ["Paper"]})).design
    assert {axis.key: axis.values for axis in design.axes} == {
        "strategy": ["paper"],
        "channel.loss": [0.3],
        "faults": ["[]", "blackout"],
    }


def test_a_varied_section_does_not_undo_a_key_set_inside_it():
    channel = settings_of(plan(short_study({"channel": [{"burst": 5}]}, {"channel.loss": 0.2})))["channel"]
    assert (channel["burst"], channel["loss"]) == (5, 0.2)


def test_the_baseline_runs_once_a_seed_unless_it_can_tell_the_difference():
    vary = {
        "strategy": ["baseline", "robust"],
        "channel.loss": [0, 1],
        "fleet.radar": [True, False],
        "laps": [1, 2],
    }
    runs = plan({"vary": vary, "seeds": 3}).design.runs()
    assert sum(run.scenario_id.startswith("baseline") for run in runs) == 2 * 3
    assert len(runs) == 2 * 3 + 8 * 3


def test_files_are_found_beside_the_study_and_those_of_overrides_from_here(tmp_path, monkeypatch):
    for folder, reach_m in ((tmp_path / "there", 100), (tmp_path, 200)):
        folder.mkdir(exist_ok=True)
        (folder / "radio.csv").write_text(f"distance_m,delivery\n0,1\n{reach_m},0\n")
    (tmp_path / "there" / "mine.yaml").write_text("channel: {model: table, table: radio.csv}")
    study = written(tmp_path / "there", "scenario: mine.yaml\nset: {channel.table: radio.csv}")
    monkeypatch.chdir(tmp_path)
    for overrides, last_row in (({}, b"100,0\n"), ({"channel.table": "radio.csv"}, b"200,0\n")):
        study_plan = plan(study, overrides=overrides)
        files = study_plan.files[study_plan.design.combinations[0].scenario_id]
        assert files["inputs/channel.table/radio.csv"].endswith(last_row)


def test_the_arguments_of_a_combination_load_its_very_scenario():
    fixed = {
        "name": "it's: 'on'",
        "description": "no",
        "channel.jitter_ms": 1e-7,
        "channel.measure": "straight",
        "Follower.Custom.Parameters.Kp": 2,
        "follower.custom.parameters.kp": 3,
        "follower.custom.parameters.Table": {"K": 1, "k": 2},
    }
    faults = [[{"loss": "50%", "messages": ["SPaT"]}]]
    study_plan = plan(short_study({"faults": faults, "strategy": ["paper"]}, fixed))
    [combination] = study_plan.design.combinations
    scenario, _, strategy, *words = combination.arguments
    loaded = load_scenario(scenario, parse_assignments(words[1::2]) | {"strategy": strategy})
    assert scenario_files(plan_run(loaded).scenario) == study_plan.files[combination.scenario_id]
    assert loaded.follower.custom.parameters == {"Kp": 2, "kp": 3, "Table": {"K": 1, "k": 2}}


def test_paper_is_run_with_and_without_radar():
    design = plan(short_study({"fleet.radar": [True, False]}, {"strategy": "paper"})).design
    assert len({each.scenario_id for each in design.combinations}) == 2


def test_escape_codes_in_names_and_values_reach_no_result():
    code = "a\x1b[2J\x9b"
    design = plan(
        short_study({"description": [code, "b"]}, {"name": code}, name=code, description=code)
    ).design
    assert "u001b" not in design.model_dump_json(exclude={"fixed"})
    assert design.model_dump_json().isprintable()


def test_energy_without_its_extra_is_refused_before_any_run(monkeypatch):
    monkeypatch.setattr("orchestrator.powertrains.FASTSIM_SERIES", "0.0")
    software.cache_clear()
    with pytest.raises(InputError, match=r"needs FASTSim .* platoonlab\[energy\]"):
        plan(short_study({}, energy=True))


@pytest.mark.parametrize(
    "name", ["quick", "packet-loss", "burst-loss", "latency", "range", "spat-vs-v2v", "radios"]
)
def test_a_ready_study_is_valid_and_tries_radar_on_and_off(name):
    assert (READY_STUDIES / f"{name}.yaml").is_file()
    assert {axis.key: axis.values for axis in plan(name).design.axes}["fleet.radar"] == [True, False]


@pytest.mark.parametrize(
    "keys",
    [
        "vary: {fleet.cars: [{label: van, value: {1: {car: {mass_kg: 3100}}}}, {label: none, value: {}}]}",
        "vary: {fleet.cars: [{1: {car.mass_kg: 3100}}, {}]}",
        "vary: {fleet: [{size: 3, cars: {1: {car: {mass_kg: 3100}}}}]}",
        "vary: {fleet: {cars: {1: {car: {mass_kg: [3100]}}}}}",
        "set: {fleet.cars: {1: {car: {mass_kg: 3100}}}}",
    ],
)
def test_cars_are_numbered_as_in_a_scenario_and_the_command_repeats_them(tmp_path, keys):
    study_plan = plan(written(tmp_path, keys))
    name, *words = study_plan.design.combinations[0].arguments
    repeated = load_scenario(name, parse_assignments(word for word in words if "=" in word))
    assert [repeated.of_car(car).car.mass_kg == 3100 for car in range(3)] == [False, True, False]
    assert scenario_files(plan_run(repeated).scenario) in study_plan.files.values()


@pytest.mark.parametrize(
    ("vary", "heights_m"),
    [
        ({"channel.model": ["80211p", "cv2x"]}, [1.5, 1.5]),
        ({"channel": [{"model": "cv2x"}, {"model": "fading"}]}, [1.5, 1.5]),
        ({"channel.model": ["80211p", "fading"]}, [None, None]),
        ({"channel.model": ["80211p", "cv2x"], "channel.radio.antenna_height_m": [2]}, [2, 2]),
    ],
)
def test_radios_that_are_compared_have_antennas_of_one_height(vary, heights_m):
    study_plan = plan(short_study(vary))
    assert [settings_of(study_plan, at)["channel"]["radio"]["antenna_height_m"] for at in (0, 1)] == heights_m
