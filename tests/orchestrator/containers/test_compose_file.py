import pytest
import yaml
from typer.testing import CliRunner

from agents.permission import controller_sha256, with_permitted_controller
from orchestrator.cli import app
from orchestrator.containers import layout
from orchestrator.containers.entry import words_from
from orchestrator.scenario.loading import load_scenario
from tests.conftest import CHECKOUT
from v2x.errors import InputError


def compose(*words):
    return CliRunner().invoke(app, ["compose", *map(str, words)], catch_exceptions=False).stdout


def test_the_checked_in_file_is_what_the_command_writes(monkeypatch):
    monkeypatch.chdir(CHECKOUT)
    assert compose() == (CHECKOUT / "docker-compose.yml").read_text(), (
        "run: platoonlab compose --out . --force"
    )


def test_the_image_has_the_user_that_the_keys_are_given_to():
    assert f"\nUSER {layout.IMAGE_UID}:" in (CHECKOUT / "Dockerfile").read_text()


def test_a_changed_scenario_gets_its_containers_and_travels_with_its_inputs(tmp_path):
    (tmp_path / "table.csv").write_text("distance_m,delivery\n0,1\n200,0\n")
    (tmp_path / "own.yaml").write_text("signals: [{at_m: 50}]\nchannel: {model: table, table: table.csv}\n")
    compose(tmp_path / "own.yaml", "--set", "fleet.size=12", "--out", tmp_path / "out")
    (tmp_path / "table.csv").unlink()

    services = yaml.safe_load((tmp_path / "out" / "docker-compose.yml").read_text())["services"]
    assert set(services) == {"orchestrator", "netem", "carla", "rsu-0", *(f"vehicle-{n}" for n in range(12))}
    assert [name for name, service in services.items() if "build" in service] == ["netem"]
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
    command = yaml.safe_load((tmp_path / "out/docker-compose.yml").read_text())["services"]["vehicle-1"][
        "command"
    ]
    bundle = tmp_path / "out/docker-compose.scenario"
    permitted = [word.replace(str(layout.BUNDLE), str(bundle), 1) for word in command[2::2]]
    scenario = load_scenario(bundle)
    assert len(permitted) == 2
    assert (
        with_permitted_controller(scenario, controller_sha256(scenario.follower.custom), permitted)
        == scenario
    )


@pytest.mark.parametrize(
    ("host", "reached"), [("127.0.0.1", "carla"), ("gpu-box", "gpu-box"), ("a}$b", "carla")]
)
def test_a_carla_scenario_builds_the_client_and_finds_its_server(tmp_path, host, reached):
    compose("--set", "world.kind=carla", "--set", f"world.host='{host}'", "--out", tmp_path)
    services = yaml.safe_load((tmp_path / "docker-compose.yml").read_text())["services"]
    assert services["netem"]["build"]["args"]["WORLD"] == "${PLATOONLAB_WORLD:-carla}"
    assert services["orchestrator"]["environment"]["PLATOONLAB_CARLA_HOST"].endswith(f":-{reached}}}")


def test_empty_variables_change_nothing_and_others_stay_single_words():
    assert words_from({"PLATOONLAB_LOSS": " ", "LOSS": "1"}) == ["--speed=1", "--", "ring"]
    words = words_from(
        {"PLATOONLAB_SCENARIO": "--my file", "PLATOONLAB_LOSS": "30 %", "PLATOONLAB_WORLD": "carla"}
    )
    assert words[-2:] == ["--", "--my file"]
    assert {"--set=channel.loss=30 %", "--set=world.kind=carla", "--set=world.host=carla"} < set(words)
