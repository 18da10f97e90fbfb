"""CARLA's examples have a package named `agents` too, and most of its users have that on PYTHONPATH."""

import os
import subprocess
import sys

import pytest

from tests.runs import platoonlab, read_summary


@pytest.fixture
def foreign(tmp_path):
    """Options for a command in a shell with that package on its path."""
    navigation = tmp_path / "PythonAPI" / "agents" / "navigation"
    navigation.mkdir(parents=True)
    for folder in (navigation, navigation.parent):
        (folder / "__init__.py").touch()
    (navigation / "controller.py").write_text("OWNER = 'CARLA'")
    (navigation.parent / "types.py").write_text("raise SystemExit('the foreign agents.types was imported')")
    return {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": str(tmp_path / "PythonAPI")}}


@pytest.mark.parametrize("flags", [[], ["--in-process"]])
def test_a_run_works(foreign, tmp_path, flags):
    result = platoonlab("run", "--set=fleet.size=2", "--set=max_time_s=3", "--out=run", *flags, **foreign)
    assert result.returncode == 0, result.stderr
    summary = read_summary(tmp_path / "run")
    assert all(car["distance_m"] > 0 for car in summary["vehicles"])


@pytest.mark.parametrize("first", ["orchestrator", "platoonlab", "agents.navigation.controller"])
def test_a_script_can_use_both_packages_in_either_order(foreign, first):
    script = (
        f"import {first}, orchestrator, agents.types, agents.navigation.controller as theirs;"
        "print(agents.types.Ego.__name__, theirs.OWNER)"
    )
    result = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, **foreign)
    assert result.stdout == "Ego CARLA\n", result.stderr
