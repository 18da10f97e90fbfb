import pytest

from platoonlab.report.drawing import FAULT_COLOUR, fault_spans
from platoonlab.report.run_page import write_run_report
from tests.platoonlab.report.charts import charts_in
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


def test_every_plot_over_time_shades_it(tmp_path):
    faults = [{"at_s": 1, "loss": 1}, {"at_s": 3, "clear": True}]
    run_ring({"fleet.size": 2, "max_time_s": 4, "faults": faults}, tmp_path)
    charts = charts_in(write_run_report(tmp_path)).values()
    shaded = [chart.spans(FAULT_COLOUR) for chart in charts if "Time (s)" in chart.texts]
    assert shaded == [[pytest.approx((1, 3), abs=0.001)]] * 6
