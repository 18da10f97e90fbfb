"""The wheel, installed in a new environment and used far from the checkout."""

import json
import os
import subprocess
import sys
import sysconfig
import zipfile

import pytest

from platoonbase.version import code_digest
from tests.conftest import CHECKOUT
from tests.end_to_end.base_image import build_wheel
from tests.runs import read_summary


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    return build_wheel(CHECKOUT, tmp_path_factory.mktemp("dist"))


def test_data_folders_are_no_import_names(wheel):
    tops = {name.partition("/")[0] for name in zipfile.ZipFile(wheel).namelist() if ".dist-info" not in name}
    assert tops == {"agents", "netem", "orchestrator", "platoonbase", "platoonlab", "v2x"}


def test_an_installed_wheel_runs_a_fleet_a_study_and_a_search(wheel, tmp_path):
    venv = tmp_path / "venv"
    subprocess.run([sys.executable, "-m", "venv", "--without-pip", venv], check=True)
    pip = [sys.executable, "-m", "pip", "--python", venv / "bin" / "python", "install", "--quiet"]
    subprocess.run([*pip, "--no-compile", "--constraint", CHECKOUT / "constraints.txt", wheel], check=True)
    assert (
        venv / "lib" / f"python{sysconfig.get_python_version()}" / "site-packages" / "v2x" / "_asn1"
    ).is_dir()
    clean = {name: value for name, value in os.environ.items() if not name.startswith("PYTHON")}

    def platoonlab(*words):
        subprocess.run([venv / "bin" / "platoonlab", *words], cwd=tmp_path, env=clean, check=True)

    platoonlab("run", "--set", "max_time_s=5", "--out", "run")
    assert read_summary(tmp_path / "run")["channel"]["delivered"] > 0
    assert read_summary(tmp_path / "run")["versions"]["code"] == code_digest()
    assert (tmp_path / "run" / "report.html").is_file()
    platoonlab("study", "quick", "--seeds", "1", "--set", "max_time_s=2", "--out", "study")
    assert "failed" not in (tmp_path / "study" / "results.csv").read_text()
    assert (tmp_path / "study" / "report.html").is_file()
    platoonlab("falsify", "--set", "max_time_s=2", "--runs", "3", "--out", "search")
    assert json.loads((tmp_path / "search" / "falsify.json").read_text())["runs"] == 3
