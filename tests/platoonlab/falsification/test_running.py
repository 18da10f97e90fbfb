import json
import shutil

import pytest

import platoonlab
from benchmarks import falsify_planted
from platoonbase.errors import InputError, RunError
from tests import runs
from tests.conftest import CHECKOUT
from tests.platoonlab.falsification.small import STOP, claim, plan
from tests.platoonlab.jobs.in_process import perform_jobs_here

LAW = """
import os

class Law:
    def __init__(self, age_s):
        self.age_s = age_s

    def accel_mps2(self, view):
        if view.t_s > 0.5 and view.age_s > self.age_s:
            if self.age_s:
                os._exit(9)
            raise ValueError("stale")
        return -8.0
"""


def falsify(out, overrides=STOP, **options):
    return platoonlab.falsify("ring", overrides, out=out, **{"jobs": 1, "quiet": True, **options})


def breaking(folder, age_s):
    (folder / "law.py").write_text(LAW)
    custom = {"file": str(folder / "law.py"), "parameters": {"age_s": age_s}}
    return STOP | {"follower.law": "custom", "follower.custom": custom, "max_time_s": 2}


@pytest.fixture
def no_report(monkeypatch):
    """Drawing one takes longer than a search."""
    monkeypatch.setattr("platoonlab.api.write_run_report", lambda folder: None)


@pytest.fixture
def no_workers(monkeypatch, no_report, tmp_path_factory):
    """So does starting one. Runs are performed here, and end in the reverse of their order."""
    perform_jobs_here(monkeypatch, tmp_path_factory)


@pytest.fixture(scope="module")
def found(tmp_path_factory):
    """The command's folder and output."""
    folder = tmp_path_factory.mktemp("search")
    settings = [word for key, value in STOP.items() for word in ("--set", f"{key}={json.dumps(value)}")]
    done = runs.platoonlab("falsify", *settings, "--runs", 40, "--jobs", 2, "--out", folder)
    assert done.returncode == 0, done.stderr
    return folder, done.stdout


def test_the_find_is_the_shortest_blackout_that_brute_force_finds(found):
    findings = json.loads((found[0] / "falsify.json").read_text())
    (fault,) = findings["faults"]

    def is_fatal(at_s, for_s):
        faults = [{"at_s": at_s, "for_s": for_s, "loss": 1}]
        return runs.run_ring(STOP | {"faults": faults})["fleet"]["collisions"]

    lengths_s, starts_s = (0.1, 0.2, 0.3, 0.4, 0.5), (0.9, 1.0, 1.1)
    assert fault["for_s"] == next(
        each for each in lengths_s if any(is_fatal(at_s, each) for at_s in starts_s)
    )
    assert (findings["format"], findings["found"], findings["shrunk"]) == (1, True, True)
    # The journal has a heading, and no line for the run that records the find.
    assert findings["runs"] == len((found[0] / "trials.jsonl").read_text().splitlines()) <= 40
    assert f"on PCM from vehicle-0 to vehicle-1 for {fault['for_s']} s" in found[1]


def test_the_find_is_an_ordinary_run_that_repeats(found, tmp_path):
    run = found[0] / "run"
    assert runs.run_scenario(run, out=tmp_path)["fleet"]["collisions"] == 1
    assert (tmp_path / "trajectories.csv").read_bytes() == (run / "trajectories.csv").read_bytes()
    assert (run / "report.html").is_file()
    assert "PCM" in (run / "explanation.txt").read_text()


def test_a_search_that_was_killed_resumes_to_the_same_result_with_other_jobs(found, tmp_path, no_workers):
    lines = (found[0] / "trials.jsonl").read_bytes().splitlines(keepends=True)
    (tmp_path / "trials.jsonl").write_bytes(b"".join(lines[:4]) + lines[4][:30])
    falsify(tmp_path, runs=40)
    assert (tmp_path / "falsify.json").read_bytes() == (found[0] / "falsify.json").read_bytes()
    assert sorted((tmp_path / "trials.jsonl").read_bytes().splitlines(keepends=True)) == sorted(lines)


def test_a_search_that_finds_nothing_tells_its_nearest_miss_and_goes_on_with_more_runs(tmp_path, no_workers):
    options = {"goals": "min_gap_m < 1", "bounds": {"longest_s": 0.1}}
    result = falsify(tmp_path, runs=4, **options)
    assert (result.found, result.runs, result.run) == (False, 4, None)
    (miss,) = result.findings["nearest_misses"]
    assert miss["margin"] + 1 == pytest.approx(result.nearest_miss.summary["fleet"]["min_gap_m"])
    assert 0 < miss["margin"] < miss["without_faults"]
    assert "Nearest miss" in str(result)
    assert "safe" not in str(result).lower()
    (tmp_path / "nearest-miss" / "notes.txt").write_text("mine")
    before = (tmp_path / "trials.jsonl").read_text()
    assert falsify(tmp_path, runs=6, **options).runs == 6
    assert (tmp_path / "trials.jsonl").read_text().startswith(before)
    assert (tmp_path / "nearest-miss" / "notes.txt").read_text() == "mine"


def test_a_scenario_that_fails_by_itself_is_found_without_a_fault(tmp_path, no_workers):
    result = falsify(tmp_path, goals="min_gap_m<5")
    assert (result.found, result.faults, result.runs) == (True, [], 2)
    assert "no fault added" in str(result)


def test_a_law_that_ends_its_process_on_stale_data_is_a_find(tmp_path, no_report):
    result = falsify(tmp_path / "out", breaking(tmp_path, 0.5), runs=3)
    assert result.failure["type"] == "error"
    assert "exit code 9" in result.failure["error"]
    assert result.run.summary["status"] == "failed"
    assert "Raise --runs" in result.warnings[0]


def test_a_law_that_raises_without_any_fault_is_an_error_that_leaves_the_folder_free(tmp_path, no_workers):
    with pytest.raises(RunError, match=r"(?s)without faults broke.*stale"):
        falsify(tmp_path / "out", breaking(tmp_path, 0))
    with claim(tmp_path / "out", plan(STOP), overwrite=False) as journal:
        assert journal.results == {}


def test_a_folder_is_neither_mixed_nor_taken(found, tmp_path):
    for options, message in (
        ({"bounds": {"from_s": 1}}, "within other bounds"),
        ({"runs": 5}, "more than --runs"),
    ):
        with pytest.raises(InputError, match=message):
            falsify(found[0], **options)
    with claim(found[0], plan(STOP), overwrite=False), pytest.raises(InputError, match="is writing there"):
        falsify(found[0], force=True)
    runs.run_ring(STOP, out=tmp_path / "run")
    for force, message in ((False, "already holds files"), (True, "would be overwritten")):
        with pytest.raises(InputError, match=message):
            falsify(tmp_path, force=force)
    assert [path.name for path in tmp_path.iterdir()] == ["run"]


def test_a_search_of_other_code_is_not_resumed_and_loses_nothing(found, tmp_path):
    """Other code may propose other faults, so its runs would not be those of one search."""

    def contents(folder):
        return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}

    stored = shutil.copytree(CHECKOUT / "tests" / "stored" / "search-1", tmp_path / "stored")
    edited = shutil.copytree(found[0], tmp_path / "edited")
    heading, *lines = (edited / "trials.jsonl").read_text().splitlines(keepends=True)
    code = json.loads(heading)["software"]["code"]
    (edited / "trials.jsonl").write_text("".join([heading.replace(code, "0" * len(code)), *lines]))
    for folder in (stored, edited):
        before = contents(folder)
        with pytest.raises(InputError, match="holds a search from other software"):
            falsify(folder)
        assert contents(folder) == before


def test_a_planted_weak_point_that_random_loss_misses_is_found():
    script = [{"at_s": 0, "speed_kmh": 50}, {"at_s": 2, "brake_mps2": 6}]
    keys = falsify_planted.PLANTS["lost-leader"] | {"script": script, "max_time_s": 7}
    assert runs.run_ring(keys | {"channel.loss": 0.3})["fleet"]["collisions"] == 0
    (count,) = falsify_planted.runs_to_find(keys, [1])
    assert 1 < count <= 200


@pytest.mark.parametrize("command", ["explain", "plot", "report"])
def test_a_command_for_runs_points_from_a_search_to_its_run(found, command):
    assert f"such as {found[0] / 'run'}." in runs.platoonlab(command, found[0]).stderr
