"""The dashboard in Chromium."""

import contextlib
import http.server
import io
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
from PIL import Image

from orchestrator.fleet.in_process import InProcessFleet
from platoonbase.errors import InputError, RunError
from platoonlab.dashboard.client import send_fault
from platoonlab.dashboard.server import serve_live
from platoonlab.report.run_page import write_run_report
from tests.browser import chromium, open_page
from tests.platoonlab.dashboard.served import ring_plan, served, state, wait_for
from tests.v2x.samples import WARNING_ASN

SKY_BLUE, RED = (0x4C, 0xB8, 0xFF), (0xFF, 0x5D, 0x5D)


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


def dashboard(browser, run):
    return open_page(browser, run.url, viewport={"width": 1280, "height": 720}, reduced_motion="reduce")


def wait_for_text(page, selector, text):
    wait_for(lambda: text in page.inner_text(selector))


def colours_in(page, selector):
    picture = Image.open(io.BytesIO(page.locator(selector).screenshot())).convert("RGB")
    return {colour for _, colour in picture.getcolors(picture.width * picture.height)}


def drag_slider(page, selector, share):
    box = page.locator(selector).bounding_box()
    page.mouse.move(box["x"] + 5, box["y"] + box["height"] / 2)
    page.mouse.down()
    page.mouse.move(box["x"] + box["width"] * share, box["y"] + box["height"] / 2, steps=3)
    page.mouse.up()


def faults(run, count):
    wait_for(lambda: len(state(run.url)["faults"]) == count)
    return [shown["fault"] for shown in state(run.url)["faults"]]


def test_a_station_is_offered_the_lies_that_it_can_tell_and_the_log_shows_who_caught_it(browser):
    with served({"fleet.size": 3}) as run, dashboard(browser, run) as (page, errors):
        run.advance_to(2)
        wait_for_text(page, "#tell", "choose From")
        page.select_option("#sender", "vehicle-1")
        page.click("#tell")
        page.select_option("#sender", "rsu-0")
        wait_for_text(page, "#tell", "rsu-0 lies")
        page.click("#tell")
        assert [(fault["sender"], fault["lie"]) for fault in faults(run, 2)] == [
            ("vehicle-1", {"accel_mps2": 10}),
            ("rsu-0", {"replay_s": 3}),
        ]
        run.advance_to(3)
        wait_for_text(page, "#events", "Car 2 distrusts car 1")
        assert errors == []


def test_moving_the_loss_control_makes_delivery_fall_and_clearing_restores_it(browser):
    with served({"fleet.size": 6}) as run, dashboard(browser, run) as (page, errors):
        run.advance_to(2)
        wait_for_text(page, "#delivery", "100%")

        drag_slider(page, "#loss", 0.6)
        [fault] = faults(run, 1)
        assert fault == {"at_s": 2.1, "loss": pytest.approx(0.6, abs=0.05)}
        run.advance_to(4)
        wait_for_text(page, "#clock", "4.0 s")
        assert float(page.inner_text("#delivery").strip("%")) == pytest.approx(40, abs=12)
        assert f"loss {fault['loss']:.0%}" in page.inner_text("#in-force")

        page.reload()
        wait_for_text(page, "#events", f"Fault: loss {fault['loss']:.0%}")
        wait_for(lambda: page.input_value("#loss") == f"{fault['loss'] * 100:.0f}")
        assert SKY_BLUE in colours_in(page, "#speed-plot")

        page.click("#clear")
        faults(run, 2)
        run.advance_to(5.5)
        wait_for_text(page, "#delivery", "100%")
        wait_for(lambda: page.input_value("#loss") == "0")
        assert errors == []


def test_the_other_controls_reach_the_run(browser):
    with served(speed=1) as run, dashboard(browser, run) as (page, errors):
        page.select_option("#dead", "rsu-1")
        page.click("#kill")
        page.click("#jam")
        page.click("#map")
        choices = {"sender": "vehicle-0", "receiver": "vehicle-2", "messages": "PCM", "for_s": "5"}
        for choice, value in choices.items():
            page.select_option(f"#{choice}", value)
        page.check("#both-ways")
        page.fill("#latency_ms", "300")
        dead, jam, latency = faults(run, 3)
        assert dead == {"at_s": 0, "dead": ["rsu-1"]}
        assert latency == {
            "at_s": 0,
            "for_s": 5,
            "latency_ms": 300,
            "link": ["vehicle-0", "vehicle-2"],
            "messages": ["PCM"],
        }
        xs_m, ys_m = zip(*run.live.plan.layout()["line_m"], strict=True)
        middle = {"x_m": (min(xs_m) + max(xs_m)) / 2, "y_m": (min(ys_m) + max(ys_m)) / 2, "radius_m": 60}
        assert jam["jam"] == pytest.approx(middle, abs=2)

        page.click("text=¼×")
        page.click("text=Resume")
        wait_for(lambda: state(run.url)["tick"])
        page.click("button:text('Pause')")
        wait_for_text(page, "#status", "Paused")
        assert state(run.url)["pace"] == {"paused": True, "speed": 0.25}
        assert errors == []


def test_an_open_route_with_a_human_a_lost_car_and_html_for_a_name_is_shown_to_its_end(browser, tmp_path):
    class LosesItsLastCar(InProcessFleet):
        def exchange(self, tick):
            answers = super().exchange(tick)
            return answers._replace(controls=[*answers.controls[:-1], None]) if tick.t_s >= 1 else answers

    (tmp_path / "road.csv").write_text("x,y\n" + "".join(f"{x},0\n" for x in range(0, 3000, 10)))
    name = "<img src=x onerror=alert(1)></title>"
    overrides = {
        "name": name,
        "route": {"waypoints": str(tmp_path / "road.csv")},
        "signals": [],
        "fleet.size": 40,
        "fleet.humans": list(range(2, 40)),
        "max_time_s": 1.5,
    }
    with (
        served(overrides, make_fleet=lambda plan, _: LosesItsLastCar(plan)) as run,
        dashboard(browser, run) as (page, errors),
    ):
        run.advance_to(1)
        wait_for_text(page, "#clock", "1.0 s")
        assert page.text_content("h1") == name
        assert page.inner_text("#platoons") == "■ cars 0–1"
        assert colours_in(page, "#closeup") & {SKY_BLUE, RED} == {SKY_BLUE}

        page.select_option("#followed", "car 39")
        wait_for_text(page, "#plots", "cars 16–39")
        assert colours_in(page, "#closeup") & {SKY_BLUE, RED} == {RED}

        run.finish()
        wait_for_text(page, "#status", "Timed out")
        assert page.inner_text("#clock") == "1.5 s"
        assert page.is_disabled("#loss")
        assert errors == []


def test_a_lost_node_is_named_until_it_returns_and_the_report_outlives_the_server(browser, tmp_path):
    news = {
        0.5: {"type": "node_lost", "node": "rsu-1", "cause": "crashed (<b>oops</b>)"},
        1.0: {"type": "node_returned", "node": "rsu-1"},
        1.1: {"type": "breakup", "vehicle": 2},
    }

    class Eventful(InProcessFleet):
        def exchange(self, tick):
            return super().exchange(tick)._replace(events=[news[tick.t_s]] if tick.t_s in news else [])

    with contextlib.ExitStack() as tab, contextlib.ExitStack() as server, ThreadPoolExecutor(1) as thread:
        folder = tmp_path / "<i>run"
        run = server.enter_context(served({"max_time_s": 1.5}, folder, None, lambda plan, _: Eventful(plan)))
        page, errors = tab.enter_context(dashboard(browser, run))
        run.advance_to(0.5)
        wait_for_text(page, "#notice", "rsu-1 is lost: crashed (<b>oops</b>).")
        run.advance_to(1.1)
        wait_for_text(page, "#events", "Car 2 takes the lead, because messages were lost")
        assert "Node rsu-1 is back in the run" in page.inner_text("#events")
        page.wait_for_selector("#notice", state="hidden")

        run.live.folder = run.finish().folder
        write_run_report(folder)
        closed = thread.submit(server.close)
        page.wait_for_selector("#report")
        closed.result()
        page.click("#close-report")
        assert (
            page.inner_text("#notice").split()
            == f"The time ran out. Results: {folder} Open the report".split()
        )
        page.click("#open-report")
        report = page.frame_locator("iframe")
        assert "ring" in report.locator("h1").inner_text()
        assert len(colours_in(report, "canvas >> nth=0")) > 10
        assert errors == []


def test_the_page_names_the_nodes_that_it_waits_for_and_then_what_ended_the_run(browser):
    with contextlib.ExitStack() as tab:
        with contextlib.suppress(RunError), serve_live(ring_plan(), port=0) as live:
            live.missing_nodes = lambda: ["vehicle-2", "netem"]
            page, errors = tab.enter_context(dashboard(browser, live))
            wait_for_text(page, "#notice", "Waiting for vehicle-2, netem to join.")
            raise RunError("netem did not join within 1 s.")
        wait_for_text(page, "#notice", "netem did not join within 1 s.")
        assert (page.inner_text("#status"), page.is_visible("#open-report"), errors) == ("Stopped", False, [])


def test_platoons_that_shared_a_colour_in_a_crowd_part_with_it_afterwards(browser):
    paint = """async (moments) => {
        const colours = new (await import("./colours.js")).PlatoonColours();
        return moments.map((leaders) => colours.paint(leaders));
    }"""
    with served() as run, dashboard(browser, run) as (page, _):
        crowd, after = page.evaluate(paint, [list(range(8)), [0, 0, 0, 3, 3, None, None, 7]])
    assert crowd[0] == crowd[7]
    assert (after[0], after[3]) == (crowd[0], crowd[3])
    assert len(set(after)) == 4


def test_another_web_page_cannot_drive_the_run(browser):
    class OtherSite(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            self.send_error(404)

    send = """async (url) => {
        const post = { method: "POST", body: '{"loss": 1}' };
        const tries = [{ mode: "no-cors" }, { headers: { "Content-Type": "application/json" } }];
        const answers = await Promise.allSettled(tries.map((how) => fetch(url, { ...post, ...how })));
        return answers.map((answer) => answer.status);
    }"""
    with served() as run, http.server.ThreadingHTTPServer(("127.0.0.1", 0), OtherSite) as site:
        threading.Thread(target=site.serve_forever, daemon=True).start()
        with open_page(browser, f"http://127.0.0.1:{site.server_port}") as (page, _):
            assert page.evaluate(send, f"{run.url}/api/faults") == ["rejected", "rejected"]
            assert state(run.url)["faults"] == []
            page.goto(run.url)
            page.evaluate(send, f"{run.url}/api/faults")
            assert state(run.url)["faults"]
        site.shutdown()


def test_a_message_of_ones_own_can_be_faulted_from_the_form_and_by_inject(browser):
    own = [{"file": str(WARNING_ASN), "type": "BrakeWarning"}]
    with served({"messages.custom": own}) as run, dashboard(browser, run) as (page, errors):
        page.select_option("#messages", "BrakeWarning")
        drag_slider(page, "#loss", 0.6)
        faults(run, 1)
        send_fault(run.url, {"corrupt": 1, "messages": ["brakewarning"]})
        assert [fault["messages"] for fault in faults(run, 2)] == [["BrakeWarning"]] * 2
        with pytest.raises(InputError, match="PAM, PCM, SPaT, MAP, LHM, CAM, DENM, BrakeWarning"):
            send_fault(run.url, {"loss": 1, "messages": ["Honk"]})
        assert errors == []
