from platoonlab.report import pages, run_charts
from tests.runs import run_ring


def test_the_legend_names_the_leaders_that_outlast_the_line_up(tmp_path, monkeypatch):
    run_ring({"signals": [], "max_time_s": 5}, tmp_path)
    figures = {}
    monkeypatch.setattr(run_charts, "chart", lambda title, _, figure: figures.setdefault(title, figure))
    monkeypatch.setattr(pages, "write_page", lambda *_, **__: None)
    pages.write_run_report(tmp_path)
    legend = figures["Time and space"].axes[0].get_legend()
    assert [text.get_text() for text in legend.get_texts()] == ["Led by car 0"]
