import pytest
import yaml
from typer.testing import CliRunner

from orchestrator.record.shared_plugins import share_plugins, shared_permissions
from orchestrator.scenario.loading import load_scenario, parse_assignments
from platoonbase.errors import InputError
from platoonbase.plugins.permission import digests_of
from platoonlab.cli import app
from platoonlab.containers import copies
from platoonlab.containers.copies import check_copies
from platoonlab.containers.environment import IMAGE_UID, refuse_unseen_files, words_from
from tests.agents.test_permission import permitted_law
from tests.conftest import CHECKOUT


def compose(*words):
    return CliRunner().invoke(app, ["compose", *map(str, words)], catch_exceptions=False).stdout


def test_the_checked_in_file_is_what_the_command_writes(monkeypatch):
    monkeypatch.chdir(CHECKOUT)
    assert compose() == (CHECKOUT / "docker-compose.yml").read_text(), (
        "run: platoonlab compose > docker-compose.yml"
    )


def test_the_image_has_the_user_that_the_keys_are_given_to():
    assert f"\nUSER {IMAGE_UID}:" in (CHECKOUT / "Dockerfile").read_text()


def test_a_changed_scenario_gets_its_containers_and_travels_with_its_inputs(tmp_path):
    (tmp_path / "table.csv").write_text("distance_m,delivery\n0,1\n200,0\n")
    (tmp_path / "own.yaml").write_text("signals: [{at_m: 50}]\nchannel: {model: table, table: table.csv}\n")
    compose(tmp_path / "own.yaml", "--set", "fleet.size=12", "--out", tmp_path / "out")
    (tmp_path / "table.csv").unlink()

    services = yaml.safe_load((tmp_path / "out" / "docker-compose.yml").read_text())["services"]
    assert set(services) == {
        "orchestrator",
        "netem",
        "spare",
        "carla",
        "rsu-0",
        *(f"vehicle-{n}" for n in range(12)),
    }
    assert [name for name, service in services.items() if "build" in service] == ["orchestrator", "netem"]
    assert services["orchestrator"]["image"] != services["netem"]["image"]
    assert services["netem"]["build"]["context"] == str(CHECKOUT)
    carried = load_scenario(tmp_path / "out" / services["orchestrator"]["volumes"][-1]["source"])
    assert (carried.fleet.size, carried.channel.table.read_text()[:10]) == (12, "distance_m")


def test_printing_a_changed_scenario_keeps_it_in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    texts = [compose("--loss", loss) for loss in ("10%", "20%")]
    folders = [yaml.safe_load(text)["services"]["orchestrator"]["volumes"][-1]["source"] for text in texts]
    assert [load_scenario(folder).channel.loss for folder in folders] == [0.1, 0.2]


def test_nothing_is_overwritten_unasked(tmp_path):
    compose("--set", "fleet.size=2", "--out", tmp_path)
    with pytest.raises(InputError, match="--force"):
        compose("--out", tmp_path)
    assert "vehicle-7" not in (tmp_path / "docker-compose.yml").read_text()
    compose("--seed", "2", "--out", tmp_path, "--force")
    assert "vehicle-7" in (tmp_path / "docker-compose.yml").read_text()


@pytest.mark.parametrize("name", ["docker-compose.yml", "docker-compose.scenario/scenario.yaml"])
def test_force_does_not_overwrite_a_file_of_the_users(tmp_path, name):
    (tmp_path / name).parent.mkdir(exist_ok=True)
    (tmp_path / name).write_text("seed: 5")
    with pytest.raises(InputError, match="would be overwritten"):
        compose("--seed", "2", "--out", tmp_path, "--force")
    assert [path.read_text() for path in tmp_path.rglob("*.y*ml")] == ["seed: 5"]


def test_vehicles_are_permitted_the_files_that_their_controller_imports(tmp_path):
    (tmp_path / "law.py").write_text("from spring import Law")
    (tmp_path / "spring.py").write_text("class Law:\n    def accel_mps2(self, view):\n        return 0")
    law = ("--set", "follower.law=custom", "--set", f"follower.custom.file={tmp_path / 'law.py'}")
    compose(*law, "--out", tmp_path / "out")
    scenario = load_scenario(tmp_path / "out/docker-compose.scenario")
    share_plugins(scenario, tmp_path / "shared")
    permitted = list(shared_permissions(tmp_path / "shared"))
    law = permitted_law(scenario, digests_of(scenario.follower.custom), permitted)
    assert law.follower.custom.file.is_relative_to(tmp_path / "shared")
    assert (law.follower.custom.imports / "spring.py").is_file()

    share_plugins(load_scenario("ring"), tmp_path / "shared")
    assert not list((tmp_path / "shared").rglob("*.py"))


@pytest.mark.parametrize(
    ("out", "edited", "told"),
    [
        (".", None, None),
        (".", "law.py", "law.py has been edited, but the fleet would use its copy docker-compose.scenario/"),
        (".", "own.yaml", "own.yaml has been edited"),
        (".", "docker-compose.scenario/inputs/follower.custom.file/law.py", None),
        ("elsewhere", None, "An edit of the original is not in this run"),
    ],
)
def test_a_run_is_refused_if_it_misses_an_edit_and_says_when_it_cannot_tell(
    tmp_path, monkeypatch, out, edited, told
):
    (tmp_path / "law.py").write_text("class Law:\n    def accel_mps2(self, view):\n        return 0\n")
    (tmp_path / "own.yaml").write_text("follower: {law: custom, custom: {file: law.py}}\n")
    compose(tmp_path / "own.yaml", "--out", tmp_path / out)
    if edited:
        (tmp_path / edited).write_text((tmp_path / edited).read_text() + "# edited\n")
    monkeypatch.setattr(copies, "PROJECT", tmp_path / out)
    monkeypatch.setattr(copies, "BUNDLE", tmp_path / out / "docker-compose.scenario")
    monkeypatch.setenv("PLATOONLAB_SCENARIO", f"{copies.BUNDLE}/scenario.yaml")
    if edited and told:
        with pytest.raises(InputError, match=told):
            list(check_copies(load_scenario(copies.BUNDLE)))
    else:
        warnings = check_copies(load_scenario(copies.BUNDLE))
        assert [told in warning for warning in warnings] == ([True] if told else [])


def test_only_the_orchestrator_has_bind_mounts_and_selinux_lets_it_use_them(tmp_path):
    compose("--seed", "2", "--out", tmp_path)
    file = yaml.safe_load((tmp_path / "docker-compose.yml").read_text())
    for name, service in file["services"].items():
        binds = [
            each for each in service.get("volumes", ()) if str(each).split(":")[0] not in file["volumes"]
        ]
        assert bool(binds) == ("label=disable" in service.get("security_opt", ())) == (name == "orchestrator")


@pytest.mark.parametrize(
    ("host", "reached"), [("127.0.0.1", "carla"), ("gpu-box", "gpu-box"), ("a}$b", "carla")]
)
def test_a_carla_scenario_builds_the_client_and_finds_its_server(tmp_path, host, reached):
    compose("--set", "world.kind=carla", "--set", f"world.host='{host}'", "--out", tmp_path)
    services = yaml.safe_load((tmp_path / "docker-compose.yml").read_text())["services"]
    assert services["netem"]["build"]["args"]["WORLD"] == "${PLATOONLAB_WORLD:-carla}"
    assert services["orchestrator"]["environment"]["PLATOONLAB_CARLA_HOST"].endswith(f":-{reached}}}")


@pytest.mark.parametrize("path", ["/home/somebody/law.py", "../law.py"])
def test_a_file_outside_the_compose_files_folder_is_refused_as_such(path):
    refuse_unseen_files(
        {"PLATOONLAB_SCENARIO": "/scenario/scenario.yaml", "PLATOONLAB_CONTROLLER": "a/law.py"}
    )
    with pytest.raises(InputError, match=f"PLATOONLAB_CONTROLLER is {path}, but the containers see only"):
        refuse_unseen_files({"PLATOONLAB_CONTROLLER": path})


def test_empty_variables_change_nothing_and_others_stay_single_words():
    assert words_from({"PLATOONLAB_LOSS": " ", "LOSS": "1"}) == ["--speed=1", "--", "ring"]
    words = words_from(
        {"PLATOONLAB_SCENARIO": "--my file", "PLATOONLAB_LOSS": "30 %", "PLATOONLAB_WORLD": "carla"}
    )
    assert words[-2:] == ["--", "--my file"]
    assert {"--set=channel.loss=30 %", "--set=world.kind=carla", "--set=world.host=carla"} < set(words)


@pytest.mark.parametrize("between", [" ", "; ", ",", "\n", " --set "])
def test_one_variable_sets_any_keys_and_yields_to_the_others(between):
    keys = ["laps=3", "signals=[{at_m: 50}, {at_m: 90}]", "name=my first run", "fleet.size=2"]
    words = words_from({"PLATOONLAB_SET": between.join(keys), "PLATOONLAB_CARS": "12"})
    assignments = [word.removeprefix("--set=") for word in words if word.startswith("--set=")]
    scenario = load_scenario("ring", parse_assignments(assignments))
    assert (scenario.laps, len(scenario.signals), scenario.name) == (3, 2, "my first run")
    assert scenario.fleet.size == 12
