from platoonlab.report.run_page import write_run_report
from tests.platoonlab.report.charts import charts_in
from tests.runs import run_ring


def test_the_legend_names_the_leaders_that_outlast_the_line_up(tmp_path):
    run_ring({"signals": [], "max_time_s": 5}, tmp_path)
    assert charts_in(write_run_report(tmp_path))["Time and space"].legend == ["Led by car 0"]
