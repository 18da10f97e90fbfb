import pytest

import platoonlab as api
from tests.runs import platoonlab, read_rows


@pytest.fixture(scope="module")
def reproduced(tmp_path_factory):
    folder = tmp_path_factory.mktemp("paper")
    (folder / "ring").write_text("a file that has the scenario's name")
    done = platoonlab("paper", "--seeds", "1", "--out", "out", cwd=folder)
    assert done.returncode == 0, done.stderr
    return folder / "out", " ".join(done.stdout.split())


def test_table_1_is_that_of_the_recorded_trajectories_beside_the_published_values(reproduced):
    folder, _ = reproduced
    rows = read_rows(folder / "figures", "table-1.csv")
    assert [row["published"] for row in rows[:6]] == ["80", "50", "37.5", "630", "370", "41.2"]
    totals_ml = []
    for name in ("without-advice", "with-advice"):
        cars = api.load_run(folder / name).trajectories()
        finish_s = cars["t"][(cars["vehicle"] == 0) & (cars["s"] >= 1600)][0]
        fuel_ml = cars["fuel"][cars["t"] == finish_s]
        totals_ml.append((fuel_ml[0], fuel_ml.sum()))
    expected = [
        value for base, own in zip(*totals_ml, strict=True) for value in (base, own, 100 * (1 - own / base))
    ]
    assert [float(row["mean"]) for row in rows[:6]] == pytest.approx(expected, abs=0.02)
    leader = read_rows(folder / "figures", "figure-6-fuel-of-the-leader.csv")
    assert float(leader[-1]["fuel_ml"]) == pytest.approx(totals_ml[1][0], abs=0.1)


def test_the_terminal_and_the_report_say_where_the_splits_differ(reproduced):
    folder, printed = reproduced
    page = (folder / "report.html").read_text()
    splits = [event for event in api.load_run(folder / "with-advice").events() if event["type"] == "split"]
    assert splits
    for text in (
        "at other moments",
        "cars 6 and 7 at 30 s",
        *(f"{each['rear'][-1]} at {each['t']:.0f} s" for each in splits),
    ):
        assert text in printed
        assert text in page
    assert page.count("<img") == len(list(folder.glob("figures/figure-*.pdf"))) == 4


def test_it_overwrites_nothing_that_is_the_users(reproduced):
    folder, _ = reproduced
    assert "add --force" in platoonlab("paper", "--out", folder).stderr
    summary = folder / "with-advice" / "summary.json"
    summary.write_text(summary.read_text() + " ")
    assert "has been changed" in platoonlab("paper", "--out", folder, "--force").stderr
    assert (folder / "figures" / "table-1.tex").is_file()
