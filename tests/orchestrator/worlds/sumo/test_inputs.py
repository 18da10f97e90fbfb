"""A user's SUMO files: good, odd and broken; and a SUMO that dies."""

import os
import shutil
import signal

import psutil
import pytest
import yaml

from orchestrator import extras
from orchestrator.planning import plan_run
from orchestrator.record.reading import read_run
from orchestrator.runner import Destination, choose_fleet, execute, open_run
from orchestrator.scenario.loading import load_scenario
from platoonbase.errors import InputError
from platoonlab.dashboard.server import serve_live
from tests.browser import chromium, open_page
from tests.orchestrator.worlds.sumo.town import CONFIGURATION, build_town, flow
from tests.platoonlab.dashboard.served import ask, wait_for
from tests.runs import platoonlab, read_rows, read_summary, run_ring, run_scenario

SHORT = {"max_time_s": 6, "world.scored_s": 6, "world.warm_up_s": 30}
COUNT_SHAPES = """() => {
    const pen = CanvasRenderingContext2D.prototype, { translate, moveTo } = pen;
    Object.assign(window, { bodies: 0, strokes: 0 });
    pen.translate = function (...at) { bodies += this.canvas.id === "map"; translate.apply(this, at); };
    pen.moveTo = function (...place) { strokes += this.canvas.id === "map"; moveTo.apply(this, place); };
    document.getElementById("whole-route").click();
    return [bodies, strokes];
}"""


@pytest.fixture(scope="module")
def town(tmp_path_factory):
    folder = tmp_path_factory.mktemp("a town, with a comma")
    detector = '<inductionLoop id="d" lane="a_0" pos="9" file="../loop.xml"/><include href="net/more.xml"/>'
    keys = build_town(folder / "files", flow("a b", 900, 'type="included"'), detector)
    (folder / "files" / "net" / "more.xml").write_text('<additional><vType id="included"/></additional>')
    return folder, keys | SHORT


def listing(folder):
    return {path: path.stat().st_mtime_ns for path in folder.rglob("*")}


def test_a_run_writes_nothing_beside_the_users_files_and_repeats_without_them(town, tmp_path):
    folder, keys = town
    shutil.copytree(folder, tmp_path / "own")
    before = listing(tmp_path / "own")
    run_ring(keys | {"world.config": str(tmp_path / "own" / "files" / "town.sumocfg")}, tmp_path / "first")
    assert listing(tmp_path / "own") == before
    shutil.rmtree(tmp_path / "own")
    run_scenario(str(tmp_path / "first"), out=tmp_path / "again")
    for name in ("trajectories.csv", "traffic.csv", "scenario.yaml", "sumo/loop.xml", "sumo/trips.xml"):
        assert (tmp_path / "first" / name).read_bytes() == (tmp_path / "again" / name).read_bytes(), name
    assert read_summary(tmp_path / "again")["warnings"] == []

    (tmp_path / "again" / "sumo" / "notes.txt").write_text("mine")
    plan = plan_run(load_scenario("ring", {"max_time_s": 1}))
    execute(plan, Destination(tmp_path / "again", overwrite=True), choose_fleet(in_process=True))
    assert os.listdir(tmp_path / "again" / "sumo") == ["notes.txt"]  # noqa: PTH208
    assert not {"inputs", "traffic.csv"} & {path.name for path in (tmp_path / "again").iterdir()}


def test_the_network_decides_the_signals_and_the_limit(town):
    plan = plan_run(load_scenario("ring", town[1] | {"speed_limit_kmh": 70, "signals": [{"at_m": 5}]}))
    (found,) = plan.scenario.signals
    assert (plan.scenario.speed_limit_kmh, found.green_s, found.amber_s, found.red_s) == (50, 20, 3, 23)
    assert plan.route.pose_at(found.at_m).x_m == pytest.approx(495, abs=3)
    assert sum("no effect beside route.edges" in warning for warning in plan.warnings) == 2


@pytest.mark.parametrize(
    ("keys", "told"),
    [
        ({"route.edges": "a sloww"}, "no edge 'sloww'. Did you mean 'slow'"),
        (
            {"route.edges": "a south"},
            "no way leads from 'a' to 'south'. From there cars can go on to 'b', 'north'",
        ),
        ({"route.lane": 2}, "route.lane is 2, but on 'a' cars may use only lane 0 or 1"),
        ({"fleet.size": 80}, "no room to line up: the fleet needs 897 m"),
        ({"route.start_m": 505}, "no room to line up at route.start_m"),
        ({"route.edges": None, "route.lane": None}, "world.config needs route.edges"),
        ({"world.config": None}, "route.edges needs a network"),
        ({"world.kind": "builtin"}, "Set world.kind to sumo"),
        ({"step_s": 0.0125}, "whole milliseconds"),
    ],
)
def test_a_route_that_cannot_be_driven_is_refused(town, keys, told):
    with pytest.raises(InputError, match=told):
        plan_run(load_scenario("ring", town[1] | keys))


@pytest.mark.parametrize(
    ("name", "text", "told"),
    [
        ("town.sumocfg", "<configuration>", "town.sumocfg, line 1: not well-formed XML"),
        ("town.sumocfg", "<configuration/>", "names no net-file"),
        ("town.sumocfg", CONFIGURATION.replace("cars.rou", "gone.rou"), "route-files names .*gone.rou.xml"),
        ("town.sumocfg", CONFIGURATION.replace("<log ", "<logg "), "SUMO refuses .*logg"),
        ("net/town.net.xml", "<net", "town.net.xml, line 1: not well-formed XML"),
        ("cars.rou.xml", f"<routes>{flow('a nowhere', 900)}</routes>", "SUMO refuses .*nowhere"),
    ],
)
def test_a_broken_configuration_is_one_message(town, name, text, told, tmp_path):
    shutil.copytree(town[0] / "files", tmp_path / "files")
    (tmp_path / "files" / name).write_text(text)
    with pytest.raises(InputError, match=told) as refusal:
        run_ring(town[1] | {"world.config": str(tmp_path / "files" / "town.sumocfg")})
    assert "\n" not in str(refusal.value)
    assert "platoonlab-sumo" not in str(refusal.value)


def test_a_configuration_as_windows_saves_it_gives_the_same_run(town, tmp_path):
    shutil.copytree(town[0] / "files", tmp_path / "files")
    text = CONFIGURATION.replace("net/", "net\\").replace("\n", "\r\n").replace("UTF-8", "UTF-16")
    (tmp_path / "files" / "town.sumocfg").write_text(text, encoding="utf-16")
    odd = run_ring(town[1] | {"world.config": str(tmp_path / "files" / "town.sumocfg")})
    assert odd["fleet"] == run_ring(town[1])["fleet"]


def test_a_blocked_lane_leaves_no_room_and_no_folder(tmp_path):
    parked = """<vehicle id="van" depart="0" departLane="0"><route edges="a"/>
        <stop lane="a_0" endPos="20" duration="900"/></vehicle>"""
    keys = build_town(tmp_path / "town", parked) | {"world.warm_up_s": 20}
    words = [f"--set={key}={value}" for key, value in keys.items()]
    done = platoonlab("run", *words, "--out", tmp_path / "run")
    assert (done.returncode, (tmp_path / "run").exists()) == (2, False)
    assert "no room to line up" in done.stderr
    assert "'van'" in done.stderr


def test_a_missing_extra_is_named(monkeypatch):
    monkeypatch.setattr(extras.importlib.util, "find_spec", lambda name: None)
    with pytest.raises(InputError, match=r"needs libsumo.*platoonlab\[sumo\]"):
        plan_run(load_scenario("corridor"))


@pytest.mark.parametrize(
    ("how", "told"), [(signal.SIGKILL, "SUMO was ended by SIGKILL"), (signal.SIGSTOP, "no answer in 8 s")]
)
def test_sumo_dying_or_hanging_leaves_a_readable_failed_run(town, how, told, tmp_path):
    class Mishap:
        def __call__(self, snapshot):
            if snapshot.t_s == 1.9:  # SUMO has been stepped to 2 s
                children = psutil.Process().children()
                (self.sumo,) = (each for each in children if "sumo.server" in " ".join(each.cmdline()))
                self.sumo.send_signal(how)

    mishap = Mishap()
    summary = run_ring(town[1] | {"world.load_timeout_s": 8}, tmp_path, [mishap])
    assert (summary["status"], summary["fleet"]["others_delay_s"]) == ("failed", None)
    assert told in summary["error"]
    assert not mishap.sumo.is_running()
    assert read_rows(tmp_path)[-1]["t"] == "2.0"
    assert read_run(tmp_path).summary == summary


def test_the_replay_draws_the_streets_and_the_other_cars(town, tmp_path):
    run_ring(town[1], tmp_path)
    assert platoonlab("report", tmp_path).returncode == 0
    first = [row for row in read_rows(tmp_path, "traffic.csv") if row["t"] == "0.0"]
    with chromium() as browser, open_page(browser, (tmp_path / "report.html").as_uri()) as (page, errors):
        page.wait_for_function("document.getElementById('map').width > 300")
        bodies, strokes = page.evaluate(COUNT_SHAPES)
    assert errors == []
    assert bodies == 3 + len(first) > 3
    assert strokes >= 2 * len(read_run(tmp_path).layout()["streets"]) > 20


def test_a_dashboard_that_was_open_before_sumo_started_draws_the_streets_too(town, tmp_path):
    plan = plan_run(load_scenario("ring", town[1]))
    with (
        serve_live(plan, port=0, speed=None) as live,
        chromium() as browser,
        open_page(browser, live.url) as (page, errors),
    ):
        wait_for(lambda: live.browsers)
        with open_run(plan, Destination(tmp_path), choose_fleet(in_process=True)) as run:
            list(live.drive(run))
        streets = read_run(tmp_path).layout()["streets"]
        assert ask(live.url, "/api/setup").content["layout"]["streets"] == streets
        wait_for(lambda: page.evaluate(COUNT_SHAPES)[1] >= 2 * len(streets))
        assert errors == []


def test_compose_carries_the_network_and_starts_a_unit_for_each_of_its_signals(town, tmp_path):
    words = [f"--set={key}={value}" for key, value in town[1].items()]
    assert platoonlab("compose", *words, "--out", tmp_path).returncode == 0
    services = yaml.safe_load((tmp_path / "docker-compose.yml").read_text())["services"]
    assert [name for name in services if name.startswith("rsu")] == ["rsu-0"]
    assert services["netem"]["build"]["args"]["WORLD"] == "${PLATOONLAB_WORLD:-sumo}"
    carried = plan_run(load_scenario(tmp_path / "docker-compose.scenario"))
    assert carried.scenario.world.config.is_relative_to(tmp_path)
    assert carried.warnings == ()
