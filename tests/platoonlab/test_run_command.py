import signal
import subprocess
import time

import pytest

from tests.runs import COMMAND, platoonlab, read_rows, read_summary

SHORT = ("run", "--strategy", "baseline", "--in-process", "--set", "max_time_s=3")


@pytest.mark.parametrize(
    "words",
    [("--loss", "1.5"), ("--set", "fleet.sise=3"), ("--set", "signals.0.at_m=900"), ("nowhere.yaml",)],
)
def test_bad_input_exits_2_with_one_line_and_leaves_nothing(words, tmp_path):
    result = platoonlab("run", *words, cwd=tmp_path)
    assert (result.returncode, len(result.stderr.splitlines())) == (2, 1)
    assert not list(tmp_path.iterdir())


def test_a_run_folder_is_overwritten_only_when_asked_and_other_files_stay(tmp_path):
    assert platoonlab(*SHORT, "--out", tmp_path).returncode == 0
    (tmp_path / "notes.txt").write_text("mine")
    refused = platoonlab(*SHORT, "--seed", "2", "--out", tmp_path)
    assert (refused.returncode, read_summary(tmp_path)["seed"]) == (2, 1)
    assert "--force" in refused.stderr
    forced = platoonlab(*SHORT, "--seed", "2", "--out", tmp_path, "--force")
    assert (forced.returncode, read_summary(tmp_path)["seed"]) == (0, 2)
    assert str(tmp_path / "report.html") in forced.stdout
    assert read_summary(tmp_path)["status"] == "timeout"
    assert (tmp_path / "notes.txt").read_text() == "mine"


def test_sigterm_leaves_a_whole_run_marked_interrupted(tmp_path):
    words = ["run", "--in-process", "--set", "laps=100", "--set", "max_time_s=80000", "--out", tmp_path]
    with subprocess.Popen([COMMAND, *words], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
        trajectories = tmp_path / "trajectories.csv"
        while process.poll() is None and not (trajectories.exists() and trajectories.stat().st_size > 5000):
            time.sleep(0.05)
        process.send_signal(signal.SIGTERM)
    summary = read_summary(tmp_path)
    assert (process.returncode, summary["status"]) == (130, "interrupted")
    assert len(read_rows(tmp_path)) == 8 * (round(summary["timing"]["sim_s"] * 10) + 1)
