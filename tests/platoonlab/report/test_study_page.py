from platoonlab.jobs.worker import failure
from platoonlab.report.pages import write_report
from tests.platoonlab.report.conftest import HOSTILE
from tests.platoonlab.study.made_up import score, store
from tests.platoonlab.study.small import short_study
from tests.runs import read_rows


def report_of(folder, study, score_of=None):
    return write_report(store(folder, study, score_of))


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
            f"at =1+1: 1 of 3 runs (1 failed at {HOSTILE})\tat =1+1: from 20.0% (2 of 3) to 5.0% (2 of 3)"
            in page.inner_text("details")
        )
        assert page.inner_text(".runs code").startswith("platoonlab run ring --strategy paper")
        assert page.inner_text(".runs code").endswith("--seed 2")
        assert "robust, faults: =1+1\t3\t0\t1\t0.0 [0.0, 0.0] (2 of 3)\t" in page.inner_text("#differences")
        assert f"robust, faults: {HOSTILE}\t3\t0\t0\t0.0 [0.0, 0.0] (2 of 3)" in page.inner_text(
            "#differences"
        )
        assert "Least gap (5.00 m);" in page.inner_text("#flat")
        links = page.eval_on_selector_all("a[href^=figures]", "all => all.map(a => a.getAttribute('href'))")
    assert {tmp_path / link for link in links} == set((tmp_path / "figures").glob("[!.]*"))
    assert "figures/corrected_fuel_saving_pct-vs-faults.pdf" in links
    assert not [link for link in links if "min_gap" in link]
    assert {row["faults"] for row in read_rows(tmp_path, "estimates.csv")} == {HOSTILE, "'=1+1"}


def test_a_study_with_no_run_yet_says_so(tmp_path, opened):
    with opened(report_of(tmp_path, short_study({"channel.loss": [0, 1]}, seeds=2))) as page:
        assert "Only 0 of 4 runs are done" in page.inner_text(".notice")


def test_what_breaks_first_shows_every_key_of_numbers_though_names_come_first(tmp_path, opened, monkeypatch):
    monkeypatch.setattr("platoonlab.report.figures.study_plots.plots_of", lambda *_: [])  # for speed
    vary = {"follower.law": ["acc", "ploeg"], "channel.loss": [0, 0.4], "channel.latency_ms": [5, 600]}
    report = report_of(
        tmp_path,
        short_study(vary),
        lambda values, seed: score(collisions=int(values["channel.latency_ms"] > 5)),
    )
    with opened(report) as page:
        shown = page.inner_text("section:has(h2:text('What breaks first'))")
    assert "follower.law = acc, channel.loss = 0\t5 → 600\tat 600: 1 of 1 runs" in shown
    assert "follower.law = acc, channel.latency_ms = 5\t0 → 0.4\tin none of 2 runs" in shown
