import pytest

import platoonlab
from platoonbase.errors import InputError
from platoonlab.study.definition import load_study
from tests.platoonlab.study.made_up import score, store
from tests.platoonlab.study.small import perform, plan, short_study
from tests.runs import read_rows

LAWS = {"Ploeg": {"strategy": "paper", "follower.law": "ploeg"}, "Ours": {}}


def journal(folder):
    return (folder / "runs.jsonl").read_text().splitlines()


def scenario_of(study_plan, contender):
    combination = next(
        each for each in study_plan.design.combinations if each.values["contender"] == contender
    )
    return study_plan.files[combination.scenario_id]["scenario.yaml"].decode()


def test_a_study_grows_by_a_value_a_contender_and_labels_and_drives_only_the_new_runs(tmp_path):
    first = short_study({"channel.latency_ms": [5, 400]}, contenders=LAWS, seeds=2)
    perform(plan(first), tmp_path / "grown", jobs=2)
    before = journal(tmp_path / "grown")
    contenders = {"ACC": {"follower.law": "acc"}, "Ploeg (2011)": LAWS["Ploeg"], "Ours": {}}
    grown = short_study(
        {"channel.latency_ms": [5, 200, 400]}, {"name": "new"}, contenders=contenders, seeds=2
    )
    rows = perform(plan(grown), tmp_path / "grown", jobs=2)
    assert journal(tmp_path / "grown")[: len(before)] == before
    assert (len(before), len(journal(tmp_path / "grown"))) == (2 * (2 * 2 + 1), 2 * (3 * 3 + 1))
    assert rows == perform(plan(grown), tmp_path / "fresh", jobs=2)
    assert list(dict.fromkeys((row["contender"], row["strategy"]) for row in rows)) == [
        ("ACC", "robust"),
        ("Ploeg (2011)", "paper"),
        ("Ours", "robust"),
    ]
    assert not list((tmp_path / "grown").glob("set-aside*"))


def test_a_changed_contender_alone_is_driven_again_and_its_earlier_runs_are_not_lost(tmp_path, caplog):
    first = short_study({}, contenders=LAWS)
    rows = perform(plan(first), tmp_path)
    changed = first | {"contenders": LAWS | {"Ours": {"robust.headway_s": 2}}}
    ploeg, ours = perform(plan(changed), tmp_path)
    assert (ploeg, len(journal(tmp_path))) == (rows[0], 4)
    assert ours["fuel_ml"] != rows[1]["fuel_ml"]
    assert read_rows(tmp_path, "set-aside.csv") == rows[1:]
    assert "1 finished run(s), as of Ours" in caplog.text
    assert (perform(plan(first), tmp_path), len(journal(tmp_path))) == (rows, 4)


def test_a_study_of_strategies_keeps_its_runs_as_one_of_contenders_with_a_further_key():
    before = plan(short_study({"strategy": ["paper", "robust"]})).design
    named = {"A": {"strategy": "paper"}, "B": {}}
    assert set(before.runs()) < set(
        plan(short_study({"channel.loss": [0, 0.5]}, contenders=named)).design.runs()
    )


def test_a_contenders_keys_win_over_those_that_are_set_even_inside_a_list():
    fixed = {"channel.loss": 0.25, "faults": [{"loss": 1}], "faults.0.at_s": 7}
    contenders = {"Own": {"channel": {"loss": 0.75}, "faults": [{"at_s": 9, "loss": 1}]}, "Usual": None}
    study_plan = plan(short_study({}, fixed, contenders=contenders))
    for name, texts in (("Own", ("loss: 0.75", "at_s: 9")), ("Usual", ("loss: 0.25", "at_s: 7"))):
        assert all(text in scenario_of(study_plan, name) for text in texts)


def test_a_contenders_file_is_found_beside_the_study_and_a_class_may_stand_for_it(tmp_path):
    class Mine:
        def __init__(self, car):
            self.drive_mps2 = 0.0

        def drive(self, ego):
            return platoonlab.Decision(self.drive_mps2)

    (tmp_path / "mine.py").write_text("from platoonlab import Robust")
    (tmp_path / "study.yaml").write_text("contenders:\n  2019: {strategy: custom, custom.file: mine.py}")
    assert "mine.py" in scenario_of(plan(tmp_path / "study.yaml"), "2019")
    assert "Mine.py" in scenario_of(plan({"contenders": {"M": {"strategy": "custom", "custom": Mine}}}), "M")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("contenders: [paper, robust]", "give each a name and its keys"),
        ("contenders: {A: paper}", "contenders.A is 'paper': expected a section"),
        ("contenders: {Null: {}}", "put it in quotes"),
        ("contenders: {A: {}, ' A': {}}", "twice"),
        ("contenders: {A: {seed: 3}}", "contenders.A: has a seed"),
        ("contenders: {A: {follower.lwa: acc}}", r"at contender = A.*Did you mean 'follower.law'"),
        (
            "contenders: {A: {channel.loss: 1}}\nvary: {channel.loss: [0]}",
            "contenders.A: channel.loss is both",
        ),
    ],
)
def test_a_wrong_contender_is_refused_by_its_name(tmp_path, text, message):
    (tmp_path / "study.yaml").write_text(text)
    with pytest.raises(InputError, match=message):
        plan(tmp_path / "study.yaml")


def test_an_override_that_every_contender_replaces_is_refused():
    with pytest.raises(InputError, match=r"every contender has its own follower\.law"):
        plan("data-age", overrides={"follower.law": "acc"})


def test_contenders_label_the_legends_and_are_paired_with_the_first_that_is_no_baseline(tmp_path):
    fuel_ml = {"Humans": 100.0, "Ploeg": 90.0, "Ours": 70.0, "[12]": 95.0}
    contenders = {"Humans": {"strategy": "baseline"}, **LAWS, "[12]": {"follower.law": "acc"}}
    study = short_study({"channel.loss": [0, 0.5]}, contenders=contenders, seeds=2)
    store(tmp_path, study, lambda values, seed: score(fuel_ml=fuel_ml[values["contender"]]))
    differences = {
        (row["contender"], row["minus"], row["mean"])
        for row in platoonlab.load_results(tmp_path).differences
        if row["measure"] == "fuel_ml"
    }
    assert differences == {("Ours", "Ploeg", -20), ("[12]", "Ploeg", 5)}
    [saved] = platoonlab.plot(tmp_path, "fuel")
    assert [text.get_text() for text in saved.figure.legends[0].texts] == list(fuel_ml)


def test_the_ready_study_sets_four_laws_against_the_age_of_their_data():
    study = load_study("data-age").study
    assert list(study.contenders) == ["ACC", "PATH", "Ploeg", "robust"]
    assert len(plan("data-age").design.runs()) == 10 * (4 * len(study.vary["channel.latency_ms"]) + 1)
