"""All three doors through one loader: checked, carried, permitted, and given as classes."""

import functools
import shutil
import subprocess
import sys

import pytest
from typer.testing import CliRunner

import platoonlab
from orchestrator.node_names import split_name
from orchestrator.record.scenario_copy import scenario_files
from orchestrator.record.shared_plugins import share_plugins, shared_permissions
from orchestrator.scenario.loading import parse_assignments
from orchestrator.scenario.plugins import plugins_by_node, used_plugins
from platoonbase.plugins.permission import digests_of, with_permitted
from platoonlab.api import check
from platoonlab.cli import app
from platoonlab.containers.environment import words_from
from tests.end_to_end.fleets import assert_same_run
from tests.platoonbase.plugins.cells import run_cells
from tests.runs import run_scenario

TINY = {"fleet.size": 3, "signals": [], "max_time_s": 2}
FILES = {
    "strategy/mine.py": """
import platoonlab
from gains import K

class Mine:
    def __init__(self, car, Cap, extra=0):
        self.ours, self.cap = platoonlab.Robust(car), K * float(Cap.read_text()) + extra

    def drive(self, ego):
        return self.ours.drive(ego)._replace(accel_mps2=self.cap)
""",
    "strategy/gains.py": "K = 0.5",
    "strategy/cap.txt": "1.0",
    "law/law.py": """
import gains
assert gains.K == -1

class Law:
    def accel_mps2(self, view):
        import gains as again
        assert again is gains
        return gains.K
""",
    "law/gains.py": "K = -1",
    "channel/model.py": """
import sys, platoonlab

class Deaf:
    def __init__(self, channel, cause):
        self.cause = cause.read_text()

    def fates(self, links):
        return [platoonlab.Fate(False, self.cause)] * len(links)
""",
    "channel/cause.txt": "tunnel",
    "note.asn": "Notes DEFINITIONS AUTOMATIC TAGS ::= BEGIN Note ::= SEQUENCE { level INTEGER (0..7) } END",
    "own.yaml": """
messages: {custom: [{file: note.asn, type: Note}]}
strategy: custom
custom: {file: strategy/mine.py, files: {Cap: strategy/cap.txt}}
channel: {model: custom, custom: {file: channel/model.py, files: {cause: channel/cause.txt}}}
signals: []
max_time_s: 2
fleet:
  size: 3
  cars:
    1: {custom: {parameters: {extra: 0.25}}, follower: {law: custom, custom: {file: law/law.py}}}
    2: {strategy: robust}
""",
}
CELLS = (
    "import platoonlab\nfrom math import tanh\nCAP = 2.0",
    "def eased(accel): return CAP * tanh(accel / CAP)",
    """
class Gentle:
    def __init__(self, car, share=1.0):
        self.ours, self.share = platoonlab.Robust(car), share

    def drive(self, ego):
        decision = self.ours.drive(ego)
        return decision._replace(accel_mps2=self.share * eased(decision.accel_mps2))

class Deaf:
    def __init__(self, channel): pass
    def fates(self, links): return [False] * len(links)
""",
    "CAP = 0.5",
)


@pytest.fixture
def own(tmp_path):
    for name, text in FILES.items():
        (tmp_path / "home" / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / "home" / name).write_text(text)
    return tmp_path / "home" / "own.yaml"


def speeds(run):
    return run.trajectories()["speed"][-3:]


def test_every_door_and_every_car_travels_and_repeats_as_processes(own, tmp_path):
    before = scenario_files(platoonlab.load_scenario(own, {"laps": 1}))
    summary = run_scenario(own, {"laps": 1}, out=tmp_path / "first")
    assert summary["channel"]["dropped"]["tunnel"] == summary["channel"]["offered"] > 0
    assert not [warning for warning in summary["warnings"] if "no effect" in warning]
    shutil.rmtree(own.parent)
    assert all((tmp_path / "first" / name).is_file() for name in before)
    assert sum(name.endswith("gains.py") for name in before) == 2
    again = platoonlab.run(tmp_path / "first", out=tmp_path / "again", in_process=False)
    assert_same_run(tmp_path / "first", again.folder)
    assert speeds(again)[1] == pytest.approx(1.5 * speeds(again)[0], rel=0.01)


def test_a_node_needs_only_its_own_plug_ins_and_finds_them_in_the_shared_folder(own, tmp_path):
    scenario = platoonlab.load_scenario(own)
    assert {name: list(doors) for name, doors in plugins_by_node(scenario).items()} == {
        "vehicle-0": ["custom"],
        "vehicle-1": ["follower.custom", "custom"],
        "vehicle-2": [],
        "netem": ["channel.custom"],
        "orchestrator": [],
    }
    share_plugins(scenario, tmp_path / "shared")
    for plugin in used_plugins(scenario):
        _, vehicle = split_name(plugin.node)
        sent = scenario if vehicle is None else scenario.of_car(vehicle)
        asked = sent, {plugin.node_key: plugin.settings}, {plugin.node_key: digests_of(plugin.settings)}
        found = with_permitted(*asked, shared_permissions(tmp_path / "shared"), "some")
        copy = functools.reduce(getattr, plugin.node_key.split("."), found)
        assert all(path.is_relative_to(tmp_path / "shared") for path in (copy.file, *copy.files.values()))
        with pytest.raises(platoonlab.InputError, match="no exact copy"):
            with_permitted(*asked, [], "some")


def test_check_tries_each_distinct_plug_in(own):
    keys = ["custom", "fleet.cars.1.follower.custom", "fleet.cars.1.custom", "channel.custom"]
    assert list(check(own).plugins) == keys
    lines = CliRunner().invoke(app, ["check", str(own)], catch_exceptions=False).stdout.splitlines()
    assert [line.partition(":")[0] for line in lines if "loads and answers" in line] == keys


@pytest.mark.parametrize(
    ("overrides", "edit", "message"),
    [
        ({"fleet.cars.1.custom.parameters.gian": 1}, None, r"fleet\.cars\.1\.custom\.parameters: Mine.*gian"),
        ({"custom.files.Cap": "absent.txt"}, None, r"custom\.files\.Cap names .*absent\.txt"),
        ({"custom.files": {"../up": "x"}}, None, "keyword argument"),
        ({"custom.parameters.Cap": 1}, None, "both `parameters` and `files`"),
        ({"fleet.cars.2.follower.law": "custom"}, None, r"fleet\.cars\.2\.follower\.custom: .*no controller"),
        (
            {},
            ("law/law.py", "return gains.K", "1 / 0"),
            r"fleet\.cars\.1\.follower\.custom, in a trial.*law\.py",
        ),
        (
            {"nodes.deadline_s": 1},
            ("channel/model.py", "return [", "while True: pass\n        return ["),
            r"channel\.custom, in a trial.*model\.py hangs",
        ),
        ({"strategy": int}, None, "strategy takes no class"),
        ({"custom": object()}, None, "give the class itself"),
    ],
)
def test_a_broken_plug_in_is_bad_input_with_its_key(own, overrides, edit, message):
    if edit:
        (own.parent / edit[0]).write_text(FILES[edit[0]].replace(*edit[1:]))
    with pytest.raises(platoonlab.InputError, match=message):
        check(own, overrides)


def test_a_channel_model_that_hangs_later_fails_a_run_in_process(own):
    hang = "self.calls = getattr(self, 'calls', 0) + 1\n        while self.calls > 3: pass\n        return ["
    (own.parent / "channel/model.py").write_text(FILES["channel/model.py"].replace("return [", hang))
    with pytest.raises(platoonlab.RunError, match=r"model\.py hangs at 0\.3 s"):
        platoonlab.run(own, {"nodes.deadline_s": 1})


@pytest.mark.parametrize(
    ("overrides", "warnings"),
    [
        ({"custom.module": "mine"}, ["custom.module has no effect without strategy=custom."]),
        (
            {"channel.custom.module": "mine"},
            ["channel.custom.module has no effect without channel.model=custom."],
        ),
        ({"mpc.steps": 20, "fleet.cars.1.strategy": "paper"}, []),
        ({"fleet.cars.1.mpc.steps": 20}, ["fleet.cars.1.mpc.steps has no effect without strategy=paper."]),
        ({"follower.acc.headway_s": 2, "fleet.cars.2.follower.law": "acc"}, []),
    ],
)
def test_a_key_is_unused_if_no_car_reads_it(overrides, warnings):
    assert check("ring", TINY | overrides).warnings == warnings


def test_a_custom_strategy_may_read_any_section(own):
    assert not [text for text in check(own, {"mpc.steps": 20}).warnings if "no effect" in text]


def test_compose_variables_name_a_strategy_and_a_channel_model(own, monkeypatch):
    monkeypatch.chdir(own.parent)
    words = words_from(
        {"PLATOONLAB_STRATEGY_FILE": "strategy/mine.py", "PLATOONLAB_CHANNEL_FILE": "law/law.py"}
    )
    keys = parse_assignments(word.removeprefix("--set=") for word in words if word.startswith("--set="))
    found = {
        plugin.key: plugin.settings.file.name
        for plugin in used_plugins(platoonlab.load_scenario("ring", keys))
    }
    assert found == {"custom": "mine.py", "channel.custom": "law.py"}


def test_compare_includes_the_strategy_that_the_scenario_names(own, tmp_path, monkeypatch):
    monkeypatch.setattr("platoonlab.report.run_page.write_run_report", lambda _: None)  # most of the time
    keys = ["--set=strategy=robust", "--set=fleet.cars={}", "--set=fleet.size=1", "--set=max_time_s=0.5"]
    words = ["compare", str(own), "--in-process", "--out", str(tmp_path / "out"), *keys]
    done = CliRunner().invoke(app, words, catch_exceptions=False)
    assert (done.exit_code, "no effect" in done.output) == (0, False)
    assert "custom/report.html" in (tmp_path / "out/report.html").read_text()


def test_a_notebooks_classes_are_saved_with_the_run_and_repeat_it(tmp_path):
    cells = run_cells(*CELLS)
    overrides = {
        "custom.parameters.share": 0.5,
        "strategy": "custom",
        "custom": cells["Gentle"],
        "fleet.cars.2.custom": functools.partial(cells["Gentle"], share=0.25),
        "channel": {"model": "custom", "custom": cells["Deaf"]},
    }
    saved = tmp_path / "saved"
    run = platoonlab.run("ring", TINY | overrides, out=saved)
    assert (run.summary["channel"]["delivered"], run.summary["channel"]["offered"] > 0) == (0, True)
    assert 0.5 > speeds(run)[0] > speeds(run)[2] * 1.5 >= 0
    assert "CAP = 0.5" in (saved / "inputs/custom.file/Gentle.py").read_text()
    run_scenario(saved, out=tmp_path / "again")
    assert_same_run(saved, tmp_path / "again")


def test_our_own_strategy_goes_through_the_door():
    ours = platoonlab.run("ring", TINY | {"strategy": "custom", "custom": platoonlab.Robust})
    assert ours.summary["fleet"] == platoonlab.run("ring", TINY).summary["fleet"]


def test_a_study_varies_classes_and_shares_one_baseline(tmp_path, monkeypatch):
    monkeypatch.setattr("platoonlab.api.write_study_report", lambda _: None)  # most of the time
    gentle = run_cells(*CELLS)["Gentle"]
    study = {
        "set": TINY | {"strategy": "custom"},
        "vary": {"custom": [gentle, functools.partial(gentle, share=0.5)], "messages.pcm_hz": [10, 5]},
    }
    rows = platoonlab.run_study(study, out=tmp_path, jobs=1, quiet=True).rows
    assert [row["custom"] for row in rows] == ["Gentle"] * 2 + ["Gentle(share=0.5)"] * 2
    assert rows[0]["distance_m"] > rows[2]["distance_m"] > 0
    assert rows[0]["command"].startswith("platoonlab run scenarios/custom-")
    assert len(list(tmp_path.glob("scenarios/baseline-*"))) == 1


def test_a_class_without_source_runs_in_process_only_and_says_so():
    namespace = {"__name__": "__main__"}
    exec(compile("class Law:\n    def accel_mps2(self, view): return 0", "<stdin>", "exec"), namespace)
    overrides = TINY | {"follower.law": "custom", "follower.custom": namespace["Law"]}
    warnings = platoonlab.run("ring", overrides).summary["warnings"]
    assert any("source of Law cannot be had" in text and "cannot repeat" in text for text in warnings)
    with pytest.raises(platoonlab.InputError, match="A fleet of processes needs it"):
        platoonlab.run("ring", overrides, in_process=False)
    with pytest.raises(platoonlab.InputError, match="A study needs it"):
        platoonlab.run_study({"set": overrides})


SCRIPT = """
import sys, platoonlab
from laws import Law

def lab():
    parts = ("platoonlab.", "matplotlib", "orchestrator.runner")
    return [name for name in sys.modules if name.startswith(parts)]

class Mine:
    def __init__(self, car):
        self.ours = platoonlab.Robust(car)

    def drive(self, ego) -> platoonlab.Decision:
        return platoonlab.Decision(*self.ours.drive(ego))

    def counters(self):
        return {"lab_modules": len(lab())}

keys = {"strategy": "custom", "custom": Mine, "follower.law": "custom", "follower.custom": Law}
run = platoonlab.run("ring", {"fleet.size": 2, "signals": [], "max_time_s": 0.3, **keys}, in_process=False)
print([car["counters"]["lab_modules"] for car in run.summary["vehicles"]])
"""


def test_a_scripts_class_runs_in_vehicles_that_load_none_of_the_lab(tmp_path):
    (tmp_path / "laws.py").write_text("class Law:\n    def accel_mps2(self, view): return 0")
    (tmp_path / "script.py").write_text(SCRIPT)
    done = subprocess.run(
        [sys.executable, tmp_path / "script.py"], capture_output=True, text=True, timeout=300
    )
    assert (done.stdout, done.returncode) == ("[0, 0]\n", 0), done.stderr
