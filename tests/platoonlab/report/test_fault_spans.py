import pytest

from platoonlab.report import pages, radio, run_charts
from platoonlab.report.drawing import fault_spans
from tests.runs import run_ring


@pytest.mark.parametrize(
    ("faults", "spans"),
    [
        ([{"at_s": 30, "clear": True}, {"at_s": 8}], [(8, 30)]),
        ([{"at_s": 8}], [(8, 60)]),
        (
            [{"at_s": 8, "for_s": 40}, {"at_s": 10, "clear": True}, {"at_s": 20, "for_s": 5}],
            [(8, 10), (20, 25)],
        ),
        ([{"at_s": 8, "for_s": 10}, {"at_s": 9, "for_s": 2}, {"at_s": 30, "clear": True}], [(8, 18)]),
        ([{"at_s": 8, "clear": True}, {"at_s": 70}], []),
    ],
)
def test_a_fault_lasts_until_it_ends_or_is_cleared(faults, spans):
    assert fault_spans({"faults": faults}, 60) == spans


def test_every_plot_over_time_shades_it(tmp_path, monkeypatch):
    faults = [{"at_s": 1, "loss": 1}, {"at_s": 3, "clear": True}]
    run_ring({"fleet.size": 2, "max_time_s": 4, "faults": faults}, tmp_path)
    plots = []
    for module in (run_charts, radio):
        monkeypatch.setattr(module, "chart", lambda title, caption, figure: plots.append(figure.axes[0]))
    monkeypatch.setattr(pages, "write_page", lambda *_, **__: None)
    pages.write_run_report(tmp_path)
    shaded = [
        [(patch.get_x(), patch.get_width()) for patch in axes.patches]
        for axes in plots
        if axes.get_xlabel() == "Time (s)"
    ]
    assert shaded == [[(1, 2)]] * 6
