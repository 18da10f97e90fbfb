import os
import re
import subprocess
from pathlib import Path

import pytest

from tests.conftest import CHECKOUT
from tests.runs import COMMAND, read_rows, read_summary

TUTORIAL = (CHECKOUT / "docs" / "tutorial.md").read_text()


@pytest.fixture(scope="module")
def followed(tmp_path_factory):
    """The folder and the output of every command after the installation, which made the venv we are in."""
    folder = tmp_path_factory.mktemp("tutorial")
    script = "".join(re.findall(r"^```sh\n(.*?)^```", TUTORIAL, re.MULTILINE | re.DOTALL))
    activated = os.environ | {"PATH": f"{Path(COMMAND).parent}{os.pathsep}{os.environ['PATH']}"}
    done = subprocess.run(["bash", "-ec", script], cwd=folder, env=activated, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return folder, done.stdout + done.stderr


def test_the_tutorial_leads_to_the_reports_that_it_names(followed):
    folder, _ = followed
    reports = re.findall(r"`(\S+/report\.html)`", TUTORIAL)
    assert len(reports) == 2
    assert all((folder / report).is_file() for report in reports)
    assert read_summary(folder / "runs" / "mine")["status"] == "completed"
    assert (folder / "studies" / "mine" / "figures" / "heat-follower-channel-loss.pdf").is_file()


def test_the_tutorial_compares_two_laws_that_drive_differently(followed):
    folder, _ = followed
    rows = read_rows(folder / "studies" / "mine", "results.csv")
    assert [row["status"] for row in rows] == ["completed"] * 18
    fuel_ml = {
        law: {row["fuel_ml"] for row in rows if row["follower"] == law} for law in ("built-in", "mine")
    }
    assert fuel_ml["mine"].isdisjoint(fuel_ml["built-in"])


def test_the_tutorial_tells_a_good_law_from_full_throttle(followed):
    folder, output = followed
    shares = dict(re.findall(r"(\S+) at loss 0.8: the safety layer drove (\d+)%", output))
    assert int(shares["mine"]) < 5 < 25 < int(shares["reckless"])
    warnings = [line for line in output.splitlines() if line.startswith("Warning")]
    assert warnings
    assert all("reckless" in warning for warning in warnings)
    mine, reckless = (read_summary(folder / "runs" / f"bare-{law}")["fleet"] for law in ("mine", "reckless"))
    assert mine["collisions"] == 0 < reckless["collisions"]
