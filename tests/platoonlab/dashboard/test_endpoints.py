import contextlib
import json
import socket
from urllib.parse import urlsplit

import pytest

from platoonlab.dashboard import controls, live_run
from platoonlab.dashboard.server import MOST_BODY_BYTES, serve_live
from tests.platoonlab.dashboard.served import ask, connect, ring_plan, served, state
from tests.runs import read_events


@contextlib.contextmanager
def stream(url):
    """Yields an iterator over the data of each server-sent event."""
    with connect(url) as connection:
        connection.request("GET", "/api/stream")
        response = connection.getresponse()
        yield (json.loads(line[5:]) for line in response if line.startswith(b"data:"))


def test_a_bad_request_is_refused_with_its_reason_and_changes_nothing():
    refused = [
        ("/api/faults", {"loss": 1.5}, {}, 400, "between 0 and 1"),
        ("/api/faults", {"los": 1}, {}, 400, "Did you mean 'loss'"),
        ("/api/faults", {"dead": 3}, {}, 400, "there is no vehicle-3"),
        ("/api/faults", {"loss": 1, "at_s": 0}, {}, 400, "Leave at_s out"),
        ("/api/faults", [], {}, 400, "key: value"),
        ("/api/faults", b'{"loss": NaN}', {}, 400, "loss"),
        ("/api/faults", b'{"\\ud800": 1}', {}, 400, "the fault"),
        ("/api/faults", b"\xff{", {}, 400, "not JSON"),
        ("/api/faults", b"[" * MOST_BODY_BYTES, {}, 400, "not JSON"),
        ("/api/faults", b" " * (MOST_BODY_BYTES + 1), {}, 413, "at most"),
        ("/api/faults", {"loss": 1}, {"Content-Type": "text/plain"}, 415, "application/json"),
        ("/api/faults", {"loss": 1}, {"Origin": "http://other.example"}, 403, "Other web pages"),
        ("/api/pace", {"paused": True}, {"Host": "rebound.example"}, 403, "this name"),
        ("/api/pace", {"speed": 0}, {}, 400, "speed"),
        ("/api/faults", None, {}, 405, "Not Allowed"),
        ("/report.html", None, {}, 404, "before the run has ended"),
        ("/../routes.py", None, {}, 404, "Not Found"),
    ]
    with serve_live(ring_plan(), port=0) as live:
        before = state(live.url)
        for path, body, headers, status, reason in refused:
            response = ask(live.url, path, body, headers)
            assert (response.status, reason in response.content["error"]) == (status, True), response.content
        assert state(live.url) == before
    assert (before["status"], before["pace"]) == ("waiting", {"paused": False, "speed": 1})
    assert (before["faults"], before["tick"], before["ending"]) == ([], None, None)


def test_a_fault_for_a_running_fleet_is_recorded_by_the_time_it_is_confirmed(tmp_path, monkeypatch):
    monkeypatch.setattr("platoonlab.dashboard.server._TICK_WAIT_S", 100)
    with served(out=tmp_path / "run", speed=1) as run:
        run.advance_to(0.2)
        ask(run.url, "/api/pace", {"paused": False})
        answer = ask(run.url, "/api/faults", {"loss": "30%"}).content
        faults = [event for event in read_events(tmp_path / "run") if event["type"] == "fault"]
    assert answer["begun"]
    assert [(event["t"], event["fault"]) for event in faults] == [(answer["fault"]["at_s"], "loss 30%")]


def test_a_fault_after_the_last_tick_is_refused():
    with served({"max_time_s": 0.2}) as run:
        run.finish()
        assert state(run.url)["status"] == "timeout"
        assert ask(run.url, "/api/faults", {"loss": 1}).status == 409


def test_a_run_takes_no_more_faults_than_its_saved_scenario_could_hold(monkeypatch):
    monkeypatch.setattr(controls, "MOST_FAULTS", 2)
    with serve_live(ring_plan({"faults": [{"loss": 1}]}), port=0) as live:
        assert [ask(live.url, "/api/faults", {"loss": 1}).status for _ in range(2)] == [200, 400]


def test_the_faults_shown_are_those_that_still_decide_something():
    scripted = [{"at_s": 0, "loss": 0.1}, {"at_s": 0, "burst": 3, "for_s": 0.5}, {"at_s": 9, "dead": 0}]
    with served({"faults": scripted}) as run:

        def shown():
            return [(fault["description"], fault["begun"]) for fault in state(run.url)["faults"]]

        run.advance_to(0.4)
        assert shown() == [("loss 10%", True), ("bursts of 3 for 0.5 s", True)]
        for fault in ({"loss": 0.2}, {"loss": 0.9, "for_s": 5}, {"loss": 1, "sender": 0}):
            ask(run.url, "/api/faults", fault)
        assert shown()[-1] == ("loss 100% from vehicle-0", False)
        run.advance_to(0.5)
        assert shown() == [("loss 20%", True), ("loss 90% for 5 s", True), ("loss 100% from vehicle-0", True)]
        ask(run.url, "/api/faults", {"clear": True})
        run.advance_to(0.6)
        assert shown() == []


def test_a_fault_with_no_duration_shades_the_plots_until_it_is_cleared():
    with served({"faults": [{"at_s": 0.8, "loss": 0.5}, {"at_s": 2.9, "clear": True}]}) as run:
        run.advance_to(4)
        samples = run.live.samples.since(0)[0]
    # A sample shades the half second before it.
    assert [sample["t_s"] for sample in samples if sample["faulty"]] == [1, 1.5, 2, 2.5, 3]


def test_a_run_that_waits_for_a_browser_starts_with_the_first_and_only_the_first():
    with serve_live(ring_plan(), port=0, waits_for_browser=True) as live:
        for is_paused_after in (False, True):
            assert state(live.url)["pace"]["paused"]
            with stream(live.url) as messages:
                next(messages)
                assert next(messages)["pace"]["paused"] == is_paused_after
            ask(live.url, "/api/pace", {"paused": True})


def test_links_are_those_a_car_drives_by_each_with_its_own_delivery():
    faults = [{"loss": 1, "receiver": 2, "messages": ["SPaT", "MAP"]}]
    with served({"fleet.size": 4, "fleet.humans": [3], "strategy": "robust", "faults": faults}) as run:
        run.advance_to(0.5)
        links = state(run.url)["tick"]["links"]
    first_rsu = 4
    assert sorted(links) == [
        [0, 1, 1],
        [0, 2, 1],
        [1, 2, 1],
        *([first_rsu, car, car != 2] for car in range(3)),
    ]


def test_a_late_browser_gets_the_recent_past_and_then_each_sample_once(monkeypatch):
    monkeypatch.setattr(live_run, "HISTORY_S", 2)
    with contextlib.ExitStack() as browser:
        with served({"max_time_s": 5, "faults": [{"at_s": 0.1, "loss": 1}]}) as run:
            run.advance_to(3)
            messages = browser.enter_context(stream(run.url))
            setup, first = next(messages), next(messages)
            run.finish()
        updates = [first, *messages]
    assert setup["fleet_size"] == 3
    assert [sample["t_s"] for sample in first["samples"]] == [1, 1.5, 2, 2.5, 3]
    assert [sample["t_s"] for update in updates[1:] for sample in update["samples"]] == [3.5, 4, 4.5, 5]
    told = [event["t_s"] for update in updates for event in update["events"] if event["kind"] == "fault"]
    assert told == [0.1]
    assert (updates[-1]["status"], updates[-1]["tick"]["t_s"]) == ("timeout", 5)


@pytest.mark.parametrize("closes", [False, True])
def test_a_browser_that_stops_reading_or_goes_away_does_not_hold_the_run_up(closes, monkeypatch, caplog):
    # Far more than the sockets' buffers take, so that the server's writes do block.
    monkeypatch.setattr("platoonlab.dashboard.views.cars_view", lambda _: ["x" * 2**23])
    with socket.socket() as browser, served({"max_time_s": 3}, speed=5) as run:
        run.advance_to(0.1)
        browser.connect(("127.0.0.1", urlsplit(run.url).port))
        browser.sendall(b"GET /api/stream HTTP/1.1\r\nHost: localhost\r\n\r\n")
        assert browser.recv(12) == b"HTTP/1.1 200"
        if closes:
            browser.close()
        run.advance_to(2)
        assert ask(run.url, "/api/pace", {"speed": None}).status == 200
        assert run.finish().summary["status"] == "timeout"
    assert not caplog.records
