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


def test_the_tutorial_leads_to_the_files_that_it_names(followed):
    folder, _ = followed
    named = re.findall(r"`(\S+\.(?:html|pdf))`", TUTORIAL)
    assert len(named) == 3
    assert [name for name in named if not (folder / name).is_file()] == []


def test_the_search_finds_the_fault_that_the_tutorial_shows(followed):
    folder, output = followed
    assert read_summary(folder / "searches" / "mine" / "run")["fleet"]["collisions"] == 1
    (shown,) = re.findall(r"^```text\n(.*?)^```", TUTORIAL, re.MULTILINE | re.DOTALL)
    assert shown in output
    assert "8 lost" in output
    assert re.findall(r"Warning.{31}", output) == ["Warning: 2 of 12 runs had a collision "]


def test_the_fix_holds_where_the_law_crashed(followed):
    rows = read_rows(followed[0] / "studies" / "fix", "results.csv")
    crashed = {row["follower.custom.parameters.trust_s"] for row in rows if int(row["collisions"])}
    assert [float(trust_s) for trust_s in crashed] == [10]
