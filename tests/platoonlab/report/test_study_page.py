import pytest

from platoonlab.report.any_folder import write_report
from platoonlab.report.drawing import house_style
from platoonlab.report.study_lines import line_figure
from platoonlab.study.claiming import claim
from platoonlab.study.design import Axis
from platoonlab.study.estimates import estimate_points
from platoonlab.study.figures import each_setting, split_others
from platoonlab.study.scores import failure
from tests.platoonlab.report.conftest import HOSTILE
from tests.platoonlab.study.made_up import rows_for, score, scores_for
from tests.platoonlab.study.small import plan, short_study
from tests.runs import read_rows


def report_of(folder, study, score_of=None):
    study_plan = plan(study)
    with claim(folder, study_plan, overwrite=False) as journal:
        for run, made_up in (scores_for(study_plan.design, score_of) if score_of else {}).items():
            journal.add(run, made_up)
    return write_report(folder)


def test_the_report_tells_what_breaks_first_and_keeps_the_users_text_as_text(tmp_path, opened):
    def score_of(values, seed):
        if values["faults"] == "=1+1":
            return score(collisions=int(seed == 2 and values["strategy"] == "paper"), fuel_ml=95)
        return failure(HOSTILE) if seed == 3 else score()

    faults = [{"label": HOSTILE, "value": []}, {"label": "=1+1", "value": [{"loss": 1}]}]
    study = short_study(
        {"strategy": ["paper", "robust"], "faults": faults}, {"name": HOSTILE}, name=HOSTILE, seeds=3
    )
    with opened(report_of(tmp_path, study, score_of)) as page:
        assert page.inner_text("h1") == HOSTILE
        assert (
            f"at =1+1: 1 of 3 runs (1 failed at {HOSTILE})\tat =1+1: from 20.0% to 5.0%"
            in page.inner_text("details")
        )
        assert page.inner_text(".runs code").startswith("platoonlab run ring --strategy paper")
        assert page.inner_text(".runs code").endswith("--seed 2")
        links = page.eval_on_selector_all("a[href^=figures]", "all => all.map(a => a.getAttribute('href'))")
    assert len(links) == 4
    for link in links:
        assert (tmp_path / link).read_bytes()[:4] == (b"%PDF" if link.endswith("pdf") else b"\x89PNG")
    assert {row["faults"] for row in read_rows(tmp_path, "estimates.csv")} == {HOSTILE, "'=1+1"}


def test_a_study_with_no_run_yet_says_so(tmp_path, opened):
    with opened(report_of(tmp_path, short_study({"channel.loss": [0, 1]}, seeds=2))) as page:
        assert "Only 0 of 4 runs are done" in page.inner_text(".notice")


def test_the_figure_plots_each_settings_own_means_in_the_order_of_the_key():
    def score_of(values, seed):
        return score(fuel_ml=70 + 10 * values["channel.loss"] + 5 * values["fleet.radar"] + (-1) ** seed)

    design = plan(short_study({"channel.loss": [1, 0], "fleet.radar": [True, False]}, seeds=2)).design
    loss = design.axes[1]
    with house_style():
        points = estimate_points(design, rows_for(design, score_of))
        saving = line_figure(loss, split_others(loss, design.axes), points).axes[0]
    drawn = [
        list(line.get_ydata()) for line in saving.lines if len(line.get_ydata()) and line.get_marker() == "o"
    ]
    assert drawn == [pytest.approx([25, 15]), pytest.approx([30, 20])]
    assert saving.collections[0].get_segments()[0][:, 1] == pytest.approx(
        [25 - 12.706, 25 + 12.706], abs=1e-3
    )


@pytest.mark.parametrize("sizes", [(2,), (6, 2), (3, 3, 3), (12, 12), (5, 1, 9)])
@pytest.mark.parametrize("strategies", [["robust"], ["baseline", "paper", "robust"]])
def test_every_combination_is_on_exactly_one_line_of_one_figure(strategies, sizes):
    axes = [Axis(key="strategy", values=strategies)]
    axes += [Axis(key=f"key{index}", values=list(range(size))) for index, size in enumerate(sizes)]
    for along in axes[1:]:
        split = split_others(along, axes)
        assert len(split.by_colour.values) <= 8
        assert len(list(each_setting(split.by_style))) <= 4
        told_apart = [along, split.by_colour, *split.by_style, *split.by_figure]
        assert len(list(each_setting(told_apart))) == len(list(each_setting(axes)))
