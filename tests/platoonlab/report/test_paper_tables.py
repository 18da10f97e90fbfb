import re

import pytest
from markdown_it import MarkdownIt
from pylatexenc.latex2text import LatexNodes2Text

import platoonlab
from platoonlab.report.pages import write_study_report
from tests.platoonlab.study.made_up import score, store
from tests.platoonlab.study.small import SHORT, short_study
from tests.runs import platoonlab as command, read_rows

AWKWARD = r"[a](b) <i>*_`x` | \input{y} 5% & $h=τ$ #1"
CONTENDERS = {"Ploeg": {"strategy": "paper"}, AWKWARD: {}}
LATENCIES = {"channel.latency_ms": [400, 5]}


def score_of(values, seed):
    """Ploeg crashes in one seed at 400 ms. The three seeds save 19, 20 and 21%."""
    crashes = (values["contender"], values.get("channel.latency_ms"), seed) == ("Ploeg", 400, 3)
    return score(fuel_ml=82.0 - seed, collisions=int(crashes), string_gain=None)


@pytest.fixture
def study(tmp_path):
    return store(tmp_path / "study", short_study(LATENCIES, contenders=CONTENDERS, seeds=3), score_of)


def markdown_rows(saved):
    """The cells' texts, as another program reads them. Markup that was not escaped would vanish."""
    rows = []
    for token in MarkdownIt().enable("table").parse(saved.md.read_text()):
        if token.type == "tr_open":
            rows.append([])
        elif token.type == "table_close":
            return rows
        elif token.type == "inline":
            rows[-1].append("".join(each.content for each in token.children if each.type == "text"))
    raise AssertionError("no table")


def legend(saved):
    return [text.get_text() for text in saved.figure.legends[0].texts]


def test_a_table_has_contenders_by_condition_with_intervals_and_unsafe_counts(study):
    [saved] = platoonlab.plot(study, "corrected_fuel_saving", table=True)
    whole = "20.0 [17.5, 22.5]"  # t = 4.303 for two degrees of freedom, and a deviation of 1
    assert markdown_rows(saved) == [
        ["Latency (ms)", "5", "400"],
        ["Corrected fuel saving (%)", "", ""],
        ["Ploeg", whole, "19.5† [13.1, 25.9] (2 of 3)"],
        [AWKWARD, whole, whole],
        ["Unsafe runs", "", ""],
        ["Ploeg", "0/3", "1/3"],
        [AWKWARD, "0/3", "0/3"],
    ]
    first = read_rows(saved.csv.parent, saved.csv.name)[0]
    assert [first[key] for key in ("contender", "channel.latency_ms", "mean", "runs", "unsafe")] == [
        *("Ploeg", "400.0", "19.5", "2", "1")
    ]


def test_the_latex_has_the_same_cells_and_a_users_text_stays_text(study):
    [saved] = platoonlab.plot(study, "corrected_fuel_saving", table=True)
    source = saved.tex.read_text()
    assert source.isascii()
    assert r"\input" not in source
    lines = [line.partition(r" \\")[0] for line in source.splitlines() if " & " in line]
    rows = [[LatexNodes2Text().latex_to_text(cell) for cell in line.split(" & ")] for line in lines]
    assert {len(row) for row in rows} == {3}
    assert rows[1:4] == [
        ["Ploeg", "20.0", "19.5†"],
        ["", "[17.5, 22.5]", "[13.1, 25.9]"],
        ["", "", "(2 of 3)"],
    ]
    assert re.fullmatch(r"\[a\]\(b\) <i>\*_.x. .* .input.y. 5% & \$h=τ\$ #1", rows[4][0])


def test_without_a_condition_the_measures_are_the_columns(tmp_path):
    store(tmp_path, short_study({}, contenders=CONTENDERS), score_of)
    [saved] = platoonlab.plot(tmp_path, table=True)
    assert markdown_rows(saved)[:2] == [
        ["", "Corrected fuel saving (%)", "Least gap (m)", "Unsafe runs"],
        ["Ploeg", "19.0", "5.00", "0/1"],
    ]


def test_a_table_of_differences_counts_both_sides_and_names_what_is_held(study):
    [saved] = platoonlab.plot(
        study, "fuel", table=True, difference=(AWKWARD, "Ploeg"), only={"latency_ms": 400}
    )
    header, row = markdown_rows(saved)
    assert (header[-1], row[1:]) == ("Unsafe runs of Ploeg", ["0.0† [0.0, 0.0] (2 of 3)", "0/3", "1/3"])
    assert "With latency 400 ms." in saved.md.read_text()


def test_the_command_relabels_a_table_and_a_report_keeps_it_up_to_date(study):
    labels = [f"{AWKWARD}=Ours, h=1", "latency=Delay (ms)", "Least gap (m)=Gap", "latency_ms:5=none"]
    done = command(
        "plot", study, "min_gap", "--table", *(word for each in labels for word in ("--label", each))
    )
    table = study / "figures" / "table-min_gap_m-vs-channel-latency_ms.md"
    assert str(table.with_suffix(".tex")) in done.stdout
    store(study, short_study(LATENCIES, contenders=CONTENDERS, seeds=4), score_of)
    write_study_report(study)
    for text in ("| Delay (ms) | none | 400 |", "**Gap**", "| Ours, h=1 | 0/4 | 0/4 |"):
        assert text in table.read_text()


def test_a_figures_legend_and_axes_are_relabelled_and_its_data_are_not(tmp_path):
    study = short_study(
        {"fleet.radar": [True, False], **LATENCIES}, contenders={"A": {}, "B": {"strategy": "paper"}}
    )
    store(tmp_path, study, score_of)
    labels = {"A": "Ours", "radar off": "blind", "channel.latency_ms": "Delay", "fuel": "Petrol"}
    [saved] = platoonlab.plot(tmp_path, "fuel", labels=labels)
    assert legend(saved) == ["Ours, radar on", "Ours, blind", "B, radar on", "B, blind"]
    assert (saved.figure.axes[0].get_xlabel(), saved.figure.axes[0].get_ylabel()) == ("Delay", "Petrol")
    assert saved.rows == platoonlab.plot(tmp_path, "fuel")[0].rows


def test_a_runs_figure_is_relabelled_by_the_words_that_it_shows(tmp_path):
    run = platoonlab.run("ring", SHORT, out=tmp_path)
    [saved] = platoonlab.plot(run, "gap", labels={"Car 0": "Leader", "Time (s)": "Zeit (s)"})
    assert (legend(saved), saved.figure.axes[0].get_xlabel()) == (["Leader", "Car 1"], "Zeit (s)")
    with pytest.raises(platoonlab.InputError, match=r"no name to label 'Time'.*Time \(s\)"):
        platoonlab.plot(run, "gap", labels={"Time": "Zeit"})


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"labels": {"Plöeg": "x"}}, "no name to label 'Plöeg'.*Choose from: Ploeg"),
        ({"labels": {"Ploeg": ""}}, "--label Ploeg: give one line"),
        ({"table": True, "against": "delivery"}, "a table's columns are a key's values"),
    ],
)
def test_a_wrong_request_is_refused_and_writes_nothing(study, options, message):
    with pytest.raises(platoonlab.InputError, match=message):
        platoonlab.plot(study, "fuel", **options)
    assert not (study / "figures").exists()


def test_a_table_of_runs_that_all_failed_asks_for_a_measure(tmp_path):
    store(tmp_path, short_study(LATENCIES), lambda values, seed: {"status": "failed", "error": "broke"})
    with pytest.raises(platoonlab.InputError, match="Name a measure for the table"):
        platoonlab.plot(tmp_path, table=True)
