import json
import shlex
import shutil
import signal
import subprocess

import psutil
import pytest

from orchestrator.energy import score_record
from orchestrator.record.reading import read_run
from platoonbase.errors import InputError
from platoonlab.cli.study_verdict import print_verdict
from platoonlab.jobs.software import software
from platoonlab.study.design import read_run_results
from tests.platoonlab.study.small import (
    SHORT,
    acting_study,
    begun,
    claim,
    perform,
    plan,
    short_study,
    wait_until,
)
from tests.runs import COMMAND, platoonlab, read_rows, read_summary, run_ring

LOSSY = short_study({"channel.loss": [0, 0.6]}, {"name": "=cmd|' /C calc'!A0"}, seeds=2)


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    perform(plan(LOSSY), folder, jobs=2)
    return folder


@pytest.fixture
def copy(finished, tmp_path):
    return shutil.copytree(finished, tmp_path / "copy")


def has_ended(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def test_there_is_a_row_a_run_in_the_studys_order_and_none_for_the_added_baseline(finished):
    rows = read_rows(finished, "results.csv")
    assert [(row["strategy"], float(row["channel.loss"]), row["seed"]) for row in rows] == [
        ("robust", loss, seed) for loss in (0, 0.6) for seed in "12"
    ]
    assert [float(row["delivery_ratio"]) for row in rows] == pytest.approx([1, 1, 0.4, 0.4], abs=0.1)
    assert rows[2]["delivered"] != rows[3]["delivered"]
    for row in rows:
        saving = 1 - float(row["fuel_ml"]) / float(row["baseline_fuel_ml"])
        assert float(row["fuel_saving"]) == pytest.approx(saving, abs=1e-6)


def test_a_name_that_is_a_formula_stays_text(finished):
    assert read_rows(finished, "results.csv")[0]["scenario"] == "'=cmd|' /C calc'!A0"


def test_a_rows_command_repeats_its_run_as_processes_from_any_folder(finished, tmp_path):
    row = read_rows(finished, "results.csv")[-1]
    assert platoonlab(*shlex.split(row["command"])[1:], "--out", "again", cwd=tmp_path).returncode == 0
    summary = read_summary(tmp_path / "again")
    assert summary["fleet"]["fuel_ml"] == float(row["fuel_ml"])
    assert summary["channel"]["delivered"] == int(row["delivered"])
    kept = (finished / row["scenario_file"]).read_text().replace("seed: 1", "seed: 2")
    assert kept == (tmp_path / "again" / "scenario.yaml").read_text()


def test_a_run_whose_line_was_cut_short_is_done_again_and_over_sockets_gives_the_same_row(finished, copy):
    journal = (copy / "runs.jsonl").read_bytes()
    (copy / "runs.jsonl").write_bytes(journal[:-40])
    (copy / "results.csv").unlink()
    perform(plan(LOSSY), copy, sockets=True)
    assert (copy / "runs.jsonl").read_bytes() == journal
    assert (copy / "results.csv").read_bytes() == (finished / "results.csv").read_bytes()


def test_a_study_gains_seeds_without_repeating_a_run(finished, copy):
    assert [row["seed"] for row in perform(plan(LOSSY, seeds=3), copy)] == [*"123123"]
    assert len((copy / "runs.jsonl").read_text().splitlines()) == 3 * 3


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"vary": {"channel.loss": [0.1, 0.7]}}, r"other settings \(channel.loss differs"),
        ({"set": LOSSY["set"] | {"channel.burst": 3}}, r"other settings \(channel.burst differs"),
        ({"scenario": "field"}, r"other settings \(the scenario"),
        ({"seeds": 1}, "would lose seed 2"),
    ],
)
def test_other_settings_are_refused_and_nothing_is_touched(finished, copy, change, message):
    with pytest.raises(InputError, match=message):
        perform(plan(LOSSY | change), copy)
    for name in ("study.json", "runs.jsonl", "results.csv"):
        assert (copy / name).read_bytes() == (finished / name).read_bytes()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"software": {}}, "other software"),
        ({"software": software() | {"sumo": "0.1"}}, "sumo is .*, not 0.1"),
        ({"format": 2}, "Upgrade platoonlab"),
    ],
)
def test_a_folder_from_another_version_is_refused(copy, change, message):
    (copy / "study.json").write_text(json.dumps(json.loads((copy / "study.json").read_text()) | change))
    with pytest.raises(InputError, match=message):
        perform(plan(LOSSY), copy)


@pytest.mark.parametrize("name", ["law.py", "gains.py"])
def test_an_edited_controller_counts_as_other_settings(tmp_path, name):
    study = acting_study(tmp_path, ["drive"])
    with claim(tmp_path / "out", plan(study), overwrite=False):
        (tmp_path / name).write_text((tmp_path / name).read_text() + "\nGAP_GAIN = 0.4")
    with pytest.raises(InputError, match="a file that they name"):
        perform(plan(study), tmp_path / "out")


def test_a_folder_with_other_files_or_with_a_running_study_is_refused(copy, tmp_path):
    with pytest.raises(InputError, match="already holds files"):
        perform(plan(LOSSY), tmp_path)
    with (
        claim(copy, plan(LOSSY), overwrite=False),
        pytest.raises(InputError, match="is writing there"),
    ):
        perform(plan(LOSSY), copy, overwrite=True)


def test_a_run_that_raises_or_crashes_is_a_row_with_its_error_and_the_rest_go_on(tmp_path):
    study_plan = plan(acting_study(tmp_path, ["raise", "crash", "drive"]))
    raised, crashed, driven = perform(study_plan, tmp_path / "out")
    assert [row["status"] for row in (raised, crashed, driven)] == ["failed", "failed", "completed"]
    assert "in inputs/follower.custom.file/law.py failed at 1.1 s: ValueError: =1+1 <b>" in raised["error"]
    assert "exit code 9" in crashed["error"]
    assert raised["fuel_ml"] == raised["fuel_saving"] == ""


def test_a_failed_run_is_tried_again_only_on_request(tmp_path):
    study_plan = plan(acting_study(tmp_path, ["raise"]))
    perform(study_plan, tmp_path / "out")
    (tmp_path / "mended").touch()
    assert perform(study_plan, tmp_path / "out")[0]["status"] == "failed"
    assert perform(study_plan, tmp_path / "out", retry_failed=True)[0]["status"] == "completed"


def test_a_study_interrupted_then_killed_then_resumed_gives_the_rows_of_an_unbroken_one(tmp_path):
    study, out = tmp_path / "study.yaml", tmp_path / "broken"
    study.write_text(json.dumps(acting_study(tmp_path, ["drive", "wait"], seeds=2)))
    (tmp_path / "hold").touch()
    for held, (ending, exit_code) in enumerate([(signal.SIGINT, 130), (signal.SIGKILL, -9)], start=2):
        with subprocess.Popen([COMMAND, "study", study, "--out", out, "--jobs", "1"]) as process:
            try:
                wait_until(lambda held=held: len(begun(tmp_path)) == held and len(read_run_results(out)) == 3)
            finally:
                process.send_signal(ending)
        assert process.returncode == exit_code
        wait_until(lambda: has_ended(begun(tmp_path)[-1][1]))
        assert len(read_rows(out, "results.csv")) == 1
    (tmp_path / "hold").unlink()
    perform(plan(study), out)
    assert [act for act, *_ in begun(tmp_path)] == ["drive", "wait", "wait", "wait", "drive", "wait"]
    perform(plan(study), tmp_path / "unbroken")
    assert (out / "results.csv").read_bytes() == (tmp_path / "unbroken" / "results.csv").read_bytes()


def test_a_law_that_hangs_or_only_accelerates_does_not_come_out_well(tmp_path, capsys):
    study = acting_study(tmp_path, ["loop", "stick", "floor"])
    study["set"] |= {"nodes.deadline_s": 1, "fleet.spacing_m": 8}
    looped, stuck, floored = perform(plan(study), tmp_path / "out")
    assert "hangs at 1.1 s (no answer within 1 s" in looped["error"]
    assert "cannot be interrupted" in stuck["error"]
    assert (floored["status"], floored["collisions"]) == ("completed", "0")
    print_verdict(tmp_path / "out")
    shown = capsys.readouterr()
    share = float(floored["safety_layer_share"])
    assert f"high {share:.1%}" in shown.out
    assert f"act = floor: the safety layer drove {share:.0%} of the fleet's time" in shown.err
    assert shown.err.count("afety layer drove") == 1


def test_energy_is_that_of_the_same_run_scored_from_its_folder(tmp_path):
    pytest.importorskip("fastsim")
    [row] = perform(plan(short_study({}, energy=True)), tmp_path / "out")
    energies = []
    for strategy in ("robust", "baseline"):
        run_ring(SHORT | {"strategy": strategy}, tmp_path / strategy)
        energies.append(score_record(read_run(tmp_path / strategy)))
    for car in ("petrol", "hybrid", "electric"):
        own, base = (energy.megajoules[car] for energy in energies)
        assert float(row[f"{car}_mj"]) == own
        assert float(row[f"corrected_{car}_mj"]) == energies[0].corrected_megajoules[car]
        assert float(row[f"{car}_saving"]) == pytest.approx(1 - own / base, abs=1e-6)
    with pytest.raises(InputError, match="holds a study with --energy"):
        perform(plan(short_study({})), tmp_path / "out")


@pytest.mark.parametrize(
    ("signal", "distinct"), [({}, 1), ({"max_green_s": 9}, 1), ({"max_red_s": 12}, 3)], ids=str
)
def test_a_baseline_is_driven_once_only_if_every_seed_would_give_the_same(tmp_path, signal, distinct):
    keys = {
        "route.ring_m": 300,
        "max_time_s": 90,
        "signals": [{"at_m": 200, "first_green_s": 0, "green_s": 5, "red_s": 8, **signal}],
        "sensors": {"gnss_error_m": 1, "radar_dropout": 0.2},
        "strategy": "baseline",
    }
    study_plan = plan(short_study({}, keys, seeds=3))
    rows = perform(study_plan, tmp_path)
    alone = [run_ring(SHORT | keys | {"seed": seed})["fleet"] for seed in (1, 2, 3)]
    assert [float(row["fuel_ml"]) for row in rows] == [fleet["fuel_ml"] for fleet in alone]
    assert len({json.dumps(fleet) for fleet in alone}) == distinct
    assert bool(study_plan.seedless) == (distinct == 1)
