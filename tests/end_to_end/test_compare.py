import shutil

import pytest

from platoonbase.errors import InputError
from platoonlab.cli.run import compare
from platoonlab.report.pages import write_report
from tests.runs import platoonlab, read_rows, read_summary

STRATEGIES = ("baseline", "paper", "robust")


@pytest.fixture(scope="module")
def compared(tmp_path_factory):
    here = tmp_path_factory.mktemp("compare")
    (here / "s.yaml").write_text("{name: <i>x, route: {ring_m: 100}, laps: 1, signals: [], fleet: {size: 2}}")
    done = platoonlab("compare", "s.yaml", "--in-process", "--loss", "20%", "--seed", "4", cwd=here)
    assert done.returncode == 0, done.stderr
    [folder] = (here / "runs").iterdir()
    return folder, done.stdout


def test_each_strategy_gets_a_run_folder_and_a_column_in_one_table_and_one_report(compared):
    folder, output = compared
    page = (folder / "report.html").read_text()
    summaries = {strategy: read_summary(folder / strategy) for strategy in STRATEGIES}
    for strategy, summary in summaries.items():
        assert (summary["strategy"], summary["seed"], summary["status"]) == (strategy, 4, "completed")
        assert "loss: 0.2" in (folder / strategy / "scenario.yaml").read_text()
        assert (folder / strategy / "report.html").is_file()
        saving = 1 - summary["fleet"]["fuel_ml"] / summaries["baseline"]["fleet"]["fuel_ml"]
        for figure in (f"{summary['fleet']['fuel_ml']:.1f}", f"{saving:.1%}"):
            assert figure in output
            assert f"<td>{figure}</td>" in page
    assert "<i>x" not in page
    assert f"{folder.name}/report.html" in output


def test_its_figures_are_saved_with_their_data(compared):
    folder, output = compared
    assert f"{folder.name}/figures" in output
    assert (folder / "figures" / "time-space-paper.pdf").read_bytes().startswith(b"%PDF")
    last = {row["strategy"]: float(row["fuel_ml"]) for row in read_rows(folder / "figures", "fuel.csv")}
    assert last == pytest.approx(
        {name: read_summary(folder / name)["fleet"]["fuel_ml"] for name in STRATEGIES}, abs=0.01
    )


def test_an_earlier_comparison_is_neither_overwritten_unasked_nor_mixed_in(compared):
    folder, _ = compared
    with pytest.raises(InputError, match="already holds files"):
        compare(out=folder)
    with pytest.raises(InputError, match="holds an earlier run of paper"):
        compare(strategies=["robust"], out=folder, force=True)
    with pytest.raises(InputError, match="holds a single run"):
        compare(out=folder / "paper", force=True)


def test_a_bad_strategy_is_refused_before_any_is_run(tmp_path):
    with pytest.raises(InputError, match="strategy"):
        compare(strategies=["paper", "fast"], out=tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_runs_of_different_scenarios_are_not_drawn_as_a_comparison(compared, tmp_path):
    folder = shutil.copytree(compared[0], tmp_path / "mixed")
    settings = folder / "paper" / "scenario.yaml"
    settings.write_text(settings.read_text().replace("seed: 4", "seed: 5"))
    with pytest.raises(InputError, match="differ in 'seed'"):
        write_report(folder)
