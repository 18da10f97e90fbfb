"""A law of several files: found, kept apart, carried along and permitted."""

import importlib
import shutil
import sys

import pytest

from agents.following import make_law
from orchestrator.record.scenario_copy import scenario_files
from orchestrator.scenario.loading import load_scenario
from platoonbase.errors import InputError
from platoonbase.plugins.permission import digests_of
from tests.agents.scenes import view
from tests.agents.test_permission import permitted_law
from tests.runs import save_scenario

FILES = {
    "my_law.py": """
import importlib, numpy
from my_kit.gains import CALLS, K

class Law:
    def accel_mps2(self, view):
        import my_bare.late
        CALLS.append(0)
        return K + my_bare.late.K + importlib.import_module("my_named").K + len(CALLS)
""",
    "my_kit/__init__.py": "",
    "my_kit/gains.py": "from . import base\nK = base.K\nCALLS = []",
    "my_kit/base.py": "K = 10",
    "my_bare/late.py": "K = 200",
    "my_named.py": "K = 3000",
    "my_plots.py": "",
}


@pytest.fixture
def home(tmp_path):
    for name, text in FILES.items():
        (tmp_path / "home" / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / "home" / name).write_text(text)
    return tmp_path / "home"


@pytest.fixture(params=["file beside", "file on the path", "module"])
def scenario(request, home, monkeypatch):
    if request.param != "file beside":
        monkeypatch.syspath_prepend(home)
    custom = {"module": "my_law"} if request.param == "module" else {"file": home / "my_law.py"}
    return load_scenario("ring", {"follower": {"law": "custom", "custom": custom}})


def answer(scenario):
    return make_law(scenario).accel_mps2(view())


def test_each_car_has_its_own_modules_as_they_are_on_the_disk(scenario, home):
    first = make_law(scenario)
    assert [first.accel_mps2(view()), answer(scenario), first.accel_mps2(view())] == [3211, 3211, 3212]
    (home / "my_kit/base.py").write_text("K = 20")
    assert answer(scenario) == 3221
    assert not [name for name in sys.modules if name.startswith("my_")]


def test_a_saved_scenario_runs_its_copies_whatever_became_of_the_originals(scenario, home, tmp_path):
    save_scenario(scenario, tmp_path / "saved")
    assert sorted(path.name for path in (tmp_path / "saved").rglob("*.py")) == sorted(
        name.rpartition("/")[2] for name in FILES if name != "my_plots.py"
    )
    before, saved = scenario_files(scenario), load_scenario(tmp_path / "saved")
    (home / "my_kit/base.py").write_text("K = 20")
    assert scenario_files(scenario) != before == scenario_files(saved)
    assert answer(saved) == 3211
    shutil.rmtree(home)
    assert answer(saved) == 3211


def test_a_node_runs_a_law_only_with_exact_copies_of_its_imports(scenario, home, tmp_path):
    law, copy = scenario.follower.custom, shutil.copytree(home, tmp_path / "copy")
    sha256, permitted = digests_of(law), [law.module or str(copy / "my_law.py")]
    (home / "my_named.py").write_text("K = 0")
    sent = load_scenario(
        "ring", {"follower": scenario.follower.model_dump(), "follower.custom.imports": copy}
    )
    assert answer(permitted_law(sent, sha256, [*permitted, str(copy)])) == 3211
    (copy / "my_kit/base.py").write_text("K = 20")
    with pytest.raises(InputError, match="no exact copy"):
        permitted_law(sent, sha256, [*permitted, str(copy)])


def test_a_node_does_not_open_the_folder_that_the_socket_names(home, tmp_path):
    file = shutil.copy(home / "my_law.py", tmp_path)
    sent = load_scenario("ring", {"follower": {"law": "custom", "custom": {"file": file, "imports": home}}})
    with pytest.raises(InputError, match="no exact copy"):
        permitted_law(sent, digests_of(sent.follower.custom), [file])


def test_a_saved_law_still_finds_the_data_beside_an_unchanged_module(home, tmp_path, monkeypatch):
    (home / "my_named.py").write_text("K = int(open(__file__ + '.txt').read())")
    (home / "my_named.py.txt").write_text("5000")
    monkeypatch.syspath_prepend(home)
    follower = {"law": "custom", "custom": {"module": "my_law"}}
    save_scenario(load_scenario("ring", {"follower": follower}), tmp_path / "saved")
    assert answer(load_scenario(tmp_path / "saved")) == 5211


def test_a_module_that_the_users_program_has_imported_stays_its_own(home, monkeypatch):
    monkeypatch.syspath_prepend(home)
    importlib.import_module("my_named").K = 0
    try:
        assert (
            answer(load_scenario("ring", {"follower": {"law": "custom", "custom": {"module": "my_law"}}}))
            == 211
        )
    finally:
        del sys.modules["my_named"]
