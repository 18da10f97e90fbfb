import pytest

import platoonlab
from platoonlab.report.pages import write_study_report
from platoonlab.report.study_tables import limit_tables
from platoonlab.study.estimates import read_study
from tests.platoonlab.study.made_up import score, store
from tests.platoonlab.study.small import short_study
from tests.runs import read_rows

KEY = "channel.latency_ms"
SCORES = {
    ".": {},
    "x": {"collisions": 1},
    "t": {"status": "timeout"},
    "f": {"status": "failed"},
    "<": {"string_gain": 0.9},
    ">": {"string_gain": 1.2},
}


def stored(folder, pattern):
    """A sign for each of the rising values. Only the second seed is unsafe, fails or times out."""

    def score_of(values, seed):
        sign = pattern[int(values[KEY] / 100)] if values["contender"] == "A" else "."
        return score(**{"string_gain": None} | (SCORES[sign] if seed == 2 or sign in "<>" else {}))

    contenders = {"A": {}, "B": {"strategy": "paper"}}
    return store(folder, short_study({KEY: [300, 0, 200, 100]}, contenders=contenders, seeds=2), score_of)


@pytest.mark.parametrize(
    ("pattern", "criterion", "ends", "text"),
    [
        ("..xx", "unsafe", [(100, 200)], "between 100 ms and 200 ms: 0 of 2 runs, then 1 of 2 runs"),
        ("x...", "unsafe", [(100, 0)], "between 0 ms and 100 ms: 1 of 2 runs, then 0 of 2 runs"),
        (".x..", "unsafe", [(0, 100), (200, 100)], "; between 100 ms and 200 ms"),
        (".fx.", "unsafe", [(0, 200), (300, 200)], "between 0 ms and 200 ms"),
        ("...t", "unsafe", [(300, None)], "nor at any value up to 300 ms (1 of the safe runs timed out)"),
        ("xxxx", "unsafe", [(None, 0)], "already at 0 ms, and at every value up to 300 ms"),
        ("<<<>", "string_gain", [(200, 300)], "between 200 ms and 300 ms: 0.90 [0.90, 0.90], then 1.20"),
        ("<.>>", "string_gain", [(0, 200)], "between 0 ms and 200 ms"),
        ("<<xx", "string_gain", [(100, None)], "not at 0 ms, nor at any value up to 100 ms"),
    ],
)
def test_a_limit_is_enclosed_by_two_values_that_were_tried(tmp_path, pattern, criterion, ends, text):
    limits = platoonlab.load_results(stored(tmp_path, pattern)).limits
    found = {
        name: [
            (row["holds_at"], row["fails_at"])
            for row in limits
            if (row["contender"], row["criterion"]) == (name, criterion)
        ]
        for name in "AB"
    }
    assert found == {"A": ends, "B": [(300, None)] * (criterion == "unsafe")}
    study = read_study(tmp_path)
    assert text in limit_tables(study.design, study.points)[KEY].rows[0][-1]


def test_the_report_has_the_limits_while_a_number_is_varied(tmp_path):
    page = write_study_report(stored(tmp_path, "..xx")).read_text()
    assert '<b class="harm">between 100 ms and 200 ms' in page.partition("How much can it take?")[2]
    assert "<b>B:</b> strategy = paper" in page
    assert [row["fails_at"] for row in read_rows(tmp_path, "limits.csv")] == ["200.0", ""]
    store(tmp_path, short_study({"fleet.radar": [True, False]}), lambda values, seed: score())
    assert "How much" not in write_study_report(tmp_path).read_text()
    assert not (tmp_path / "limits.csv").exists()
