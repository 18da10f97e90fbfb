import base64
import re
from itertools import pairwise
from typing import get_args

import numpy as np
import pytest
from matplotlib import colormaps
from matplotlib.colors import to_rgb

from platoonlab.report.drawing import LEFT, RIGHT, Diagram, Line, Marker, line_key, shades
from platoonlab.report.figures.canvas import figure_of
from platoonlab.report.svg import HeatMap, svg_url
from tests.platoonlab.report.charts import DrawnChart
from tests.platoonlab.report.conftest import HOSTILE

BLUE = "#0000ff"


def diagram(x, y, **look):
    return Diagram("x", "y", [Line(x, y, BLUE, 1, **look)], [])


def drawn(*arguments):
    return DrawnChart(svg_url(*arguments))


@pytest.mark.parametrize(("scale", "offset"), [(1, 0), (0.001, 0), (-370, -3000), (0.025, 50), (1e5, 0)])
def test_points_land_between_the_ticks_where_their_values_say(scale, offset):
    x, y = np.array([0, 3, 7.5, 20]), offset + scale * np.array([1, 9, -2, 4])
    [curve] = drawn(diagram(x, y)).curves(BLUE)
    assert curve[:, 0] == pytest.approx(x, abs=0.01)
    assert curve[:, 1] == pytest.approx(y, abs=0.01 * abs(scale))


def test_time_reaches_from_left_to_right_as_the_replays_cursor_does():
    chart = drawn(diagram([5, 6], [1, 2])._replace(x_limits=(0, 77)))
    width_pt = float(chart.root.get("viewBox").split()[2])
    assert chart.values("x", [LEFT * width_pt, RIGHT * width_pt]) == pytest.approx([0, 77], abs=0.001)


@pytest.mark.parametrize("limits", [(None, None), (0, None), (-4, 104)])
def test_a_page_and_a_paper_show_the_same_range(limits):
    shown = diagram([1, 2, 3], [20, 70, 40])._replace(y_limits=limits)
    chart = drawn(shown)
    box = chart.root.find("{*}clipPath/{*}rect")
    top, bottom = chart.values("y", np.cumsum([float(box.get("y")), float(box.get("height"))]))
    assert (bottom, top) == pytest.approx(figure_of(shown).axes[0].get_ylim(), abs=0.01)


def test_thinning_keeps_a_spike_of_one_tick_and_strays_from_no_point():
    x = np.arange(50_000)
    y = np.sin(x / 3000)
    y[12_345], y[12_346], y[40_001] = 5, -5, 3
    [curve] = drawn(diagram(x, y)).curves(BLUE)
    assert len(curve) < 1000
    assert np.sort(curve[:, 1])[[0, -2, -1]] == pytest.approx([-5, 3, 5], abs=0.01)
    is_calm = (abs(x - 12_345) > 20) & (abs(x - 40_001) > 20)
    assert np.interp(x, *curve.T)[is_calm] == pytest.approx(y[is_calm], abs=0.025)


def test_a_missing_value_leaves_a_gap_and_columns_are_not_joined():
    y = np.array([[1, 2, np.nan, 4, 5], [7, 7, 7, 7, 7]]).T
    curves = drawn(diagram(range(5), y)).curves(BLUE)
    assert [each.round(1).tolist() for each in curves] == [
        [[0, 1], [1, 2]],
        [[3, 4], [4, 5]],
        [[0, 7], [4, 7]],
    ]


def test_a_step_holds_until_the_next_time_even_if_that_has_no_value():
    [curve] = drawn(diagram([0, 1, 2], [5, 8, np.nan], is_stepped=True)).curves(BLUE)
    assert curve.round(1).tolist() == [[0, 5], [1, 5], [1, 8], [2, 8]]


@pytest.mark.parametrize("y", [[], [np.nan, np.nan], [0, 0], [6.8, 6.8], [-3, -3], [1, 1 + 1e-15], [2]])
@pytest.mark.parametrize("bottom", [None, 0])
def test_flat_or_absent_data_still_get_distinct_ticks(y, bottom):
    chart = drawn(diagram(range(len(y)), y)._replace(y_limits=(bottom, None)))
    for axis in "xy":
        labels = [each.text for each in chart.ticks(axis)]
        assert 3 <= len(set(labels)) == len(labels) <= 10


@pytest.mark.parametrize("marker", get_args(Marker))
def test_a_marker_sits_on_its_point(marker):
    chart = drawn(Diagram("x", "y", [Line([1, 3, 4], [10, np.nan, 30], BLUE, marker=marker)], []))
    marks = chart.root.findall(f"{{*}}g/{{*}}path[@fill='{BLUE}']")
    x_pt, y_pt = np.array([re.findall(r"[\d.]+", each.get("transform"))[:2] for each in marks], float).T
    assert [*chart.values("x", x_pt), *chart.values("y", y_pt)] == pytest.approx([1, 4, 10, 30], abs=0.01)


def test_the_users_text_stays_text():
    text = f"{HOSTILE} & \"a\" 'b' </text>"
    heat = HeatMap(text, text, text, [text], [text], {(0, 0): 50})
    assert drawn(Diagram(text, text, [], [line_key(text, BLUE)]), heat).texts.count(text) == 8


def test_a_long_legend_wraps_with_no_label_cut_off_or_covered(opened, tmp_path):
    labels = [f"{name}{number}" for number in range(4) for name in ("BrakeWarning", "WWW_MAX", "lil", "CAM")]
    url = svg_url(diagram([0, 1], [0, 1])._replace(keys=[line_key(label, BLUE) for label in labels]))
    (tmp_path / "chart.svg").write_bytes(base64.b64decode(url.partition(",")[2]))
    with opened(tmp_path / "chart.svg") as page:
        boxes = [page.get_by_text(label, exact=True).bounding_box() for label in labels]
        image, curve = (page.locator(each).bounding_box() for each in ("svg", "g.line"))
    assert all(box["x"] + box["width"] < image["width"] for box in boxes)
    assert all(0 < box["y"] < curve["y"] - box["height"] for box in boxes)
    for box, after in pairwise(boxes):
        assert after["x"] > box["x"] + box["width"] + 25 or after["y"] > box["y"] + box["height"]


def test_a_cell_of_a_heat_map_lies_at_its_row_and_column_in_the_shade_of_its_value():
    heat = HeatMap("To", "From", "%", ["c0", "c1", "c2"], ["r0", "r1"], {(0, 2): 30.4, (1, 0): 100})
    root = drawn(diagram([0, 1], [0, 1]), heat).root
    texts = {each.text: each for each in root.findall("{*}text")}
    x, y = float(texts["c2"].get("x")), float(texts["r0"].get("y"))
    assert (float(texts["30"].get("x")), float(texts["30"].get("y"))) == (x, y)
    *_, cell = (
        box
        for box in root.findall("{*}rect[@x]")
        if 0 < x - float(box.get("x")) < float(box.get("width"))
        and 0 < y - float(box.get("y")) < float(box.get("height"))
    )
    assert to_rgb(cell.get("fill")) == pytest.approx(colormaps["OrRd_r"](0.304)[:3], abs=0.02)


def test_shades_run_evenly_through_their_anchors():
    assert shades(["#000000", "#ff0040", "#ffffff"], [0, 0.25, 1]) == ["#000000", "#800020", "#ffffff"]
