import json
import shutil
from importlib import metadata

import pytest
from typer.testing import CliRunner

import platoonlab
from orchestrator.energy import EnergyMeter
from orchestrator.planning import plan_run
from orchestrator.scenario.loading import load_scenario
from platoonbase.errors import InputError
from platoonlab.cli import app
from tests.conftest import CHECKOUT
from tests.runs import run_ring

pytest.importorskip("fastsim", reason="the `energy` extra is not installed")

SHORT = {"route.ring_m": 100, "laps": 1, "signals": [], "fleet.size": 2}
CARS = ("petrol", "hybrid", "electric")


def energy(folder, *flags):
    return CliRunner().invoke(app, ["energy", str(folder), *flags], catch_exceptions=False)


@pytest.fixture(scope="module")
def recorded(tmp_path_factory):
    """A comparison's folder, and what a meter made of each run."""
    folder, watched = tmp_path_factory.mktemp("comparison"), {}
    for strategy in ("baseline", "robust"):
        meter = EnergyMeter(plan_run(load_scenario("ring", SHORT)))
        summary = run_ring(SHORT | {"strategy": strategy}, folder / strategy, [meter.add])
        watched[strategy] = meter.score(summary)
    return folder, watched


@pytest.fixture
def comparison(recorded, tmp_path):
    return shutil.copytree(recorded[0], tmp_path / "comparison")


def test_the_command_the_api_and_a_watcher_give_the_same_figures(recorded):
    folder, watched = recorded
    printed = json.loads(energy(folder / "robust", "--json").stdout)
    assert platoonlab.energy(folder / "robust") == watched["robust"]
    assert {car: printed[car] for car in CARS} == watched["robust"].megajoules
    assert printed["complete"]
    assert printed["petrol"] > printed["electric"] > 0
    assert printed["petrol"] == pytest.approx(sum(car["petrol"] for car in printed["vehicles"]), abs=1e-5)


def test_a_comparison_has_savings_against_its_baseline(comparison):
    runs = json.loads(energy(comparison, "--json").stdout)["runs"]
    expected = {car: 1 - runs["robust"][car] / runs["baseline"][car] for car in CARS}
    assert runs["robust"]["savings"] == pytest.approx(expected, abs=1e-6)
    corrected = 1 - runs["robust"]["corrected"]["petrol"] / runs["baseline"]["corrected"]["petrol"]
    assert runs["robust"]["corrected_savings"]["petrol"] == pytest.approx(corrected, abs=1e-6)
    first, second = [line for line in energy(comparison).stdout.splitlines() if "saved" in line][:2]
    assert (first.split()[-1], second.split()[-1]) == (f"{corrected:z.1%}", f"{expected['petrol']:z.1%}")


@pytest.mark.parametrize(("strategy", "harm"), [("robust", "collisions"), ("baseline", "red_violations")])
def test_no_saving_is_claimed_for_an_unsafe_run_or_against_one(comparison, strategy, harm):
    path = comparison / strategy / "summary.json"
    summary = json.loads(path.read_text())
    summary["fleet"][harm] = 1
    path.write_text(json.dumps(summary))
    runs = json.loads(energy(comparison, "--json").stdout)["runs"]
    assert runs["robust"]["savings"] == runs["robust"]["corrected_savings"] == dict.fromkeys(CARS)
    assert [name for name, run in runs.items() if run["unsafe"]] == [strategy]
    table = energy(comparison).stdout
    assert "(unsafe)" in table
    assert "%" not in table


def test_a_baseline_must_have_driven_the_same_trip_on_whatever_channel(recorded, tmp_path):
    baseline = platoonlab.energy(recorded[0] / "baseline")

    def savings(key, value):
        run_ring(SHORT | {key: value}, tmp_path / key)
        return platoonlab.energy(tmp_path / key).corrected_savings(baseline)

    assert None not in savings("channel.loss", 0.2).values()
    for key, value in (("route.ring_m", 110), ("signals", [{"at_m": 50, "red_s": 1}])):
        with pytest.raises(InputError, match=f"differ in '{key}'"):
            savings(key, value)


def test_no_saving_is_claimed_against_a_baseline_that_was_cut_short(comparison):
    path = comparison / "baseline" / "trajectories.csv"
    path.write_bytes(path.read_bytes()[:5000])
    result = energy(comparison)
    assert result.stdout.count("not measured") == 6
    assert "baseline: The run is incomplete (its trajectories are cut short): 0 of 2" in result.stderr


def test_a_stored_run_that_timed_out_is_scored_and_called_incomplete():
    result = energy(CHECKOUT / "tests/stored/format-1/run", "--json")
    printed = json.loads(result.stdout)
    assert all(printed[car] > 0 for car in CARS)
    assert not printed["complete"]
    assert "incomplete (timeout)" in result.stderr


@pytest.mark.parametrize(
    ("name", "damage", "words"),
    [
        ("trajectories.csv", lambda text: "", "holds no tick"),
        ("trajectories.csv", lambda text: text.replace(",", ";"), "not as platoonlab wrote"),
        ("trajectories.csv", lambda text: text.replace("\n0.2,", "\n0.0,"), "not as platoonlab wrote"),
        ("scenario.yaml", lambda text: text.replace("seed: 1", "seed: 2"), "differ in 'seed'"),
    ],
)
def test_damaged_or_unlike_runs_are_refused(comparison, name, damage, words):
    path = comparison / "robust" / name
    path.write_text(damage(path.read_text()))
    with pytest.raises(InputError, match=words):
        energy(comparison)


def test_without_the_extra_the_message_says_how_to_install_it(recorded, monkeypatch):
    def absent(name):
        raise metadata.PackageNotFoundError(name)

    monkeypatch.setattr(metadata, "version", absent)
    with pytest.raises(InputError, match=r"not installed.*platoonlab\[energy\]"):
        energy(recorded[0])
