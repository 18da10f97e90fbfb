import shutil

import pytest

from platoonbase.errors import InputError
from platoonlab.report.figures.files import figures_folder
from tests.conftest import CHECKOUT
from tests.platoonlab.study.small import claim, plan, short_study

STORED = CHECKOUT / "tests" / "stored" / "format-1"


def files_in(folder):
    return {str(path.relative_to(folder)) for path in folder.rglob("*") if path.is_file()}


def put(folder, names):
    for name in names:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text("mine")


def test_force_removes_all_of_an_earlier_study_and_nothing_else(tmp_path):
    with claim(out := tmp_path / "out", plan(STORED / "study.yaml"), overwrite=False):
        figures_folder(out).write({"channel-loss.png": b"ours"}, request={})
    inner = next((out / "scenarios").iterdir()).name
    mine = {"notes.txt", "scenarios/a.yaml", f"scenarios/{inner}/b.txt", "figures/channel-loss-2.png"}
    put(out, mine)
    with claim(out, plan(short_study({})), overwrite=True) as journal:
        assert not journal.results
    with claim(tmp_path / "fresh", plan(short_study({})), overwrite=False):
        assert files_in(out) == mine | files_in(tmp_path / "fresh") | {"figures/.platoonlab-figures.jsonl"}


@pytest.mark.parametrize(("overwrite", "reason"), [(False, "from other software"), (True, "in no manifest")])
def test_an_earlier_releases_study_is_neither_resumed_nor_replaced(tmp_path, overwrite, reason):
    out = shutil.copytree(STORED / "study", tmp_path / "out")
    with (
        pytest.raises(InputError, match=reason),
        claim(out, plan(STORED / "study.yaml"), overwrite),
    ):
        pass
    assert files_in(out) == files_in(STORED / "study")


@pytest.mark.parametrize("name", ["study.json", "runs.jsonl", "results.csv", "report.html", "scenarios"])
def test_force_does_not_overwrite_a_file_of_the_users_that_has_one_of_our_names(tmp_path, name):
    put(tmp_path, [name])
    with (
        pytest.raises(InputError, match="would be overwritten"),
        claim(tmp_path, plan(short_study({})), True),
    ):
        pass
    assert files_in(tmp_path) == {name}
    assert (tmp_path / name).read_text() == "mine"
