import json
import re
import shutil
import subprocess
import sys

import numpy as np
import pytest

from orchestrator.record.reading import read_run
from platoonbase.errors import InputError
from platoonlab.explanation.events import MOST_LISTED, event_lines
from platoonlab.report.drawing import INK
from platoonlab.report.pages import write_report
from platoonlab.report.replay import runs_text
from tests.platoonlab.report.charts import charts_in
from tests.platoonlab.report.conftest import HOSTILE
from tests.runs import read_events, read_rows, read_summary, run_ring

CRASH = {
    "name": HOSTILE,
    "description": HOSTILE,
    "strategy": "paper",
    "fleet.size": 3,
    "fleet.start_speed_kmh": 50,
    "max_time_s": 12,
    "signals": [{"at_m": 250, "green_s": 4}],
    "script": [{"at_s": 0, "speed_kmh": 50}, {"at_s": 5, "brake_mps2": 8}],
    "follower.law": "custom",
    "faults": [{"at_s": 4.5, "for_s": 6, "loss": 1, "messages": ["PCM"]}],
}


@pytest.fixture(scope="module")
def crash(tmp_path_factory):
    folder, law = tmp_path_factory.mktemp("crash"), tmp_path_factory.mktemp("law") / "never_brakes.py"
    law.write_text("class NeverBrakes:\n    def accel_mps2(self, view): return 0")
    run_ring(CRASH | {"follower.custom.file": str(law)}, folder)
    write_report(folder)
    return folder


@pytest.fixture
def copy(crash, tmp_path):
    return shutil.copytree(crash, tmp_path / "copy", ignore=shutil.ignore_patterns("report.html"))


def collision_in(folder):
    return next(event for event in read_events(folder) if event["type"] == "collision")


def test_the_page_shows_the_users_text_as_text_and_the_summarys_figures(crash, opened):
    summary = read_summary(crash)
    with opened(crash / "report.html") as page:
        assert page.inner_text("h1") == HOSTILE
        assert f"{summary['fleet']['fuel_ml']:.1f}\nFleet fuel" in page.inner_text(".tiles")
        assert "Collisions" in page.inner_text(".tiles .bad")
        assert "0 of 3 cars had finished" in page.inner_text(".notice:not(.harm)")
        assert page.inner_text(".notice.harm").startswith("Unsafe run: 2 collisions.")
        pcm = summary["channel"]["by_type"]["PCM"]
        assert f"PCM\t{pcm['delivery_ratio']:.1%}" in page.inner_text("#radio")
        assert page.locator("#radio details tbody tr").count() == len(summary["channel"]["by_link"])
        assert page.locator("figure img").count() == 7


def test_the_speeds_that_the_page_draws_are_those_that_were_recorded(crash):
    [drawn] = charts_in(crash / "report.html")["Speed against advice"].curves(INK)
    rows = [row for row in read_rows(crash) if row["vehicle"] == "0"]
    shown_kmh = np.interp([float(row["t"]) for row in rows], *drawn.T)
    assert shown_kmh == pytest.approx([3.6 * float(row["speed"]) for row in rows], abs=0.2)


def test_a_run_in_which_nothing_went_wrong_loads_neither_matplotlib_nor_the_study_code(tmp_path):
    code = "import atexit, runpy, sys; atexit.register(lambda: print(*sys.modules)); "
    code += "runpy.run_module('platoonlab', run_name='__main__')"
    options = ["--in-process", "--set", "fleet.size=2", "--set", "max_time_s=2", "--out", tmp_path]
    done = subprocess.run([sys.executable, "-c", code, "run", *options], capture_output=True, text=True)
    assert len(charts_in(tmp_path / "report.html")) == 7
    loaded = set(done.stdout.split())
    assert "platoonlab.report.svg" in loaded
    assert not loaded & {"matplotlib", "platoonlab.study"}


@pytest.mark.parametrize(
    ("values", "text"),
    [([], ""), ([0, -0.2, 0.4, 51, 52, -7, -7.3, np.nan, np.nan, 1, np.nan], "a3Z(52)(-7)2_2b_")],
)
def test_what_the_cars_knew_is_packed_in_runs(values, text):
    assert runs_text(np.array(values, float)) == text


def test_the_replay_opens_at_the_collision_and_shows_what_was_recorded_at_any_time(crash, opened):
    collision = collision_in(crash)
    [row] = [row for row in read_rows(crash) if (row["t"], row["vehicle"]) == ("5.8", "2")]
    with opened(crash / "report.html") as page:
        assert page.inner_text("#clock") == f"{collision['t']:.1f} s"
        assert re.match(rf"Car {collision['vehicle']}:.* gap -?0\.0 m", page.inner_text("#readout"))
        picture = page.evaluate("document.getElementById('map').toDataURL()")
        page.select_option("#follow", "2")
        page.fill("#time", "5.8")
        shown = re.search(r"at (\S+) m · (\S+) km/h .* gap (\S+) m", page.inner_text("#readout")).groups()
        recorded = [float(row["s"]), 3.6 * float(row["speed"]), float(row["gap"])]
        assert list(map(float, shown)) == pytest.approx(recorded, abs=0.08)
        assert page.evaluate("document.getElementById('map').toDataURL()") != picture


def test_the_replay_jumps_to_an_event_and_to_a_click_on_a_figure_and_plays_to_the_end(crash, opened):
    with opened(crash / "report.html") as page:
        page.click(".events [data-kind=fault]")
        assert page.inner_text("#clock") == "4.5 s"
        page.locator(".timed").first.click()
        assert float(page.input_value("#time")) == pytest.approx(12 * (0.5 - 0.065) / 0.92, abs=0.1)
        page.click("#play")
        page.wait_for_function("document.getElementById('clock').value === '12.0 s'")
        assert page.inner_text("#play") == "Play"


def test_the_page_tells_why_and_its_replay_shows_the_links_and_the_beliefs(crash, opened):
    collision = collision_in(crash)
    count_red = """() => {
        const { data } = document.getElementById('close-up').getContext('2d').getImageData(0, 0, 2000, 52);
        return data.filter((red, at) => at % 4 == 0 && red > 200 && data[at + 1] < 120).length;
    }"""
    with opened(crash / "report.html") as page:
        assert f"car {collision['vehicle']} hits car {collision['other']}" in page.inner_text("#why summary")
        assert "sent at 4.4 s, read at 4.5 s" in page.inner_text("#why dl")
        assert page.locator("#why img").first.is_visible()
        page.fill("#time", "4")
        assert page.evaluate(count_red) == 0
        assert "a PCM 0.10 s old" in page.inner_text("#belief")
        page.fill("#time", "6")
        assert page.evaluate(count_red) > 0
        assert re.match(r"Driven by following .* a PCM 1\.60 s old", page.inner_text("#belief"))
        page.locator(".account button").first.click()
        assert page.inner_text("#clock") == f"{collision['t']:.1f} s"


def test_a_damaged_record_costs_the_page_only_its_links_and_accounts(copy):
    (copy / "frames.bin").write_text("mine")
    page = write_report(copy).read_text()
    assert "frames.bin: is damaged" in page
    assert 'id="replay"' in page
    assert str(copy) not in page


@pytest.mark.parametrize("kept_bytes", [0, 200, 3000])
def test_a_killed_run_draws_from_its_checkpoint_and_whatever_was_written(copy, opened, kept_bytes):
    checkpoint = read_summary(copy) | {"status": "failed", "error": HOSTILE, "channel": None}
    (copy / "summary.json").unlink()
    (copy / "checkpoint.json").write_text(json.dumps(checkpoint))
    for name in ("trajectories.csv", "events.jsonl", "signals.csv"):
        (copy / name).write_bytes((copy / name).read_bytes()[:kept_bytes])
    with opened(write_report(copy)) as page:
        assert HOSTILE in page.inner_text(".notice:not(.harm)")
        assert page.locator("#replay").count() == (kept_bytes == 3000)
    assert read_summary(copy)["status"] == "failed"


@pytest.mark.parametrize("size", [1, 100])
def test_a_single_car_and_a_hundred_both_draw(tmp_path, opened, size):
    run_ring({"strategy": "baseline", "fleet.size": size, "route.ring_m": 3000, "max_time_s": 2}, tmp_path)
    with opened(write_report(tmp_path)) as page:
        assert page.locator("#follow option").count() == size


def test_thinning_keeps_the_last_tick_and_every_tick_near_a_chosen_time(crash):
    cars = read_run(crash).trajectories(most_rows=30, detail_at_s=[0])
    assert cars.t_s[:31].tolist() == [tick / 10 for tick in range(31)]
    assert len(cars.t_s) < 45
    assert cars["s"][-1].tolist() == [float(row["s"]) for row in read_rows(crash)[-3:]]


def test_a_collision_is_listed_however_many_events_came_before_it(crash):
    chatter = [{"t": 0.0, "type": "fallback", "vehicle": 1}] * 2 * MOST_LISTED
    listed = event_lines([*chatter, collision_in(crash)])
    assert (len(listed), listed[-1].kind) == (MOST_LISTED, "collision")


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("summary.json", '{"format": 2}', "has format 2, and this platoonlab reads format 1. Upgrade"),
        ("summary.json", '{"form', "summary.json: is damaged"),
        ("summary.json", "[]", "summary.json: is damaged"),
        ("summary.json", '{"format": 1}', "not as platoonlab wrote them"),
        ("summary.json", None, "holds no run, comparison or study"),
        ("layout.json", None, "layout.json: cannot be read"),
        ("trajectories.csv", "t;vehicle\n" + "0,5;1\n" * 9, "not as platoonlab wrote them"),
        ("trajectories.csv", "t,vehicle\n0,0\n0,1,0\n2\n", "a row of trajectories.csv does not have the 2"),
    ],
)
def test_a_folder_that_cannot_be_drawn_gets_one_message(copy, name, content, message):
    (copy / name).unlink()
    if content:
        (copy / name).write_text(content)
    with pytest.raises(InputError, match=message):
        write_report(copy)
