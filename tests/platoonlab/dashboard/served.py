"""A short run in a thread, behind its own dashboard on a free port."""

import contextlib
import http.client
import json
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from urllib.parse import urlsplit

from orchestrator.planning import plan_run
from orchestrator.runner import Destination, choose_fleet, open_run
from orchestrator.scenario.loading import load_scenario
from platoonlab.dashboard.controls import Pace
from platoonlab.dashboard.server import serve_live

DEADLINE_S = 60


def ring_plan(overrides=None):
    return plan_run(load_scenario("ring", {"fleet.size": 3, **(overrides or {})}))


def wait_for(condition):
    deadline_s = time.monotonic() + DEADLINE_S
    while not (result := condition()):
        assert time.monotonic() < deadline_s, "waited in vain"
        time.sleep(0.02)
    return result


def connect(url):
    return contextlib.closing(http.client.HTTPConnection(urlsplit(url).netloc, timeout=DEADLINE_S))


def ask(url, path, body=None, headers=None):
    """GET, or POST if there is a body. Returns the response, with its `content` read."""
    if body is not None:
        headers = {"Content-Type": "application/json", **(headers or {})}
        body = body if isinstance(body, bytes) else json.dumps(body)
    with connect(url) as connection:
        connection.request("GET" if body is None else "POST", path, body, headers or {})
        response = connection.getresponse()
        response.content = response.read()
    if response.headers.get_content_type() == "application/json":
        response.content = json.loads(response.content)
    return response


def state(url):
    return ask(url, "/api/state").content


class Served:
    """The run begins paused. `advance_to` lets it go on, and pauses it again at an exact tick."""

    def __init__(self, live):
        self.live, self.url = live, live.url
        self.stopping = False
        self._pause_at_s = None
        self._paused = threading.Event()
        live.pacer.change(Pace(paused=True))

    def advance_to(self, t_s):
        self._pause_at_s = t_s
        self._paused.clear()
        self.live.pacer.change(Pace(paused=False))
        assert self._paused.wait(DEADLINE_S)

    def finish(self):
        self.live.pacer.change(Pace(paused=False, speed=None))
        return self.outcome.result(DEADLINE_S)

    def drive(self, plan, destination, make_fleet):
        with open_run(plan, destination, make_fleet) as run:
            for snapshot in self.live.drive(run):
                if self.stopping:
                    break
                if snapshot.t_s == self._pause_at_s:
                    self.live.pacer.change(Pace(paused=True))
                    self._paused.set()
        return run.outcome


@contextlib.contextmanager
def served(overrides=None, out=None, speed=None, make_fleet=None, **options):
    plan = ring_plan(overrides)
    with serve_live(plan, port=0, speed=speed, **options) as live, ThreadPoolExecutor(1) as thread:
        run = Served(live)
        fleet = make_fleet or choose_fleet(in_process=True)
        run.outcome = thread.submit(run.drive, plan, out and Destination(out), fleet)
        try:
            yield run
        finally:
            run.stopping = True
            run.finish()
