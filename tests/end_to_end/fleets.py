"""Starting, watching and checking fleets of real processes."""

import contextlib
import csv
import itertools
import json
import os
import socket
import struct
import subprocess
import time
import urllib.request

import psutil

from tests.runs import COMMAND, read_events, read_summary

_NO_PROXY = urllib.request.build_opener(urllib.request.ProxyHandler({}))
_BLOCK, _TURNS = 100, itertools.count()


def wait_until(condition, within_s=180, every_s=0.05):
    give_up_s = time.monotonic() + within_s
    while not (found := condition()):
        assert time.monotonic() < give_up_s, f"still not so after {within_s} s"
        time.sleep(every_s)
    return found


def free_port(count=1):
    """The first of `count` ports in a row that are free, and stay so until the test takes them.

    They lie below 32768, where the kernel gives none to a connection, in a block of this worker's own.
    """
    worker = int(os.environ.get("PYTEST_XDIST_WORKER", "gw0").removeprefix("gw"))
    for _ in range(_BLOCK):
        ports = [20000 + worker % 100 * _BLOCK + next(_TURNS) % _BLOCK for _ in range(count)]
        with contextlib.suppress(OSError):
            for port in ports:
                socket.create_server(("127.0.0.1", port)).close()
            if ports == sorted(ports):
                return ports[0]
    raise AssertionError("this worker's block of ports is taken")


def answer_on_port(port, answer=b'{"accel_mps2": 0.5}\n'):
    """Be an external program, as soon as a car listens there. Returns the lines that it was sent."""

    def drive():
        lines = []
        with contextlib.suppress(OSError), socket.create_connection(("127.0.0.1", port)) as link:
            for line in link.makefile("rb"):
                lines.append(json.loads(line))
                link.sendall(answer)
        return lines

    return wait_until(drive)


def live_state(url):
    """Empty while the dashboard is not up."""
    try:
        with _NO_PROXY.open(f"{url}/api/state", timeout=30) as answer:
            return json.load(answer)
    except OSError:
        return {}


def await_tick(url, condition):
    return wait_until(lambda: (tick := live_state(url).get("tick")) and condition(tick) and tick)


def post(url, route, **body):
    request = urllib.request.Request(
        f"{url}/api/{route}", json.dumps(body).encode(), {"Content-Type": "application/json"}
    )
    _NO_PROXY.open(request, timeout=30).close()


class Started:
    """The command in the background, in a session of its own as if from a terminal."""

    def __init__(self, log, *words, **options):
        self._log = log
        with log.open("w") as file:
            self.process = subprocess.Popen(
                [COMMAND, *map(str, words)], stdout=file, stderr=file, start_new_session=True, **options
            )

    @property
    def output(self):
        return self._log.read_text()

    def exit_code(self):
        return self.process.wait(180)

    def family(self):
        """Whatever still runs in its session, also once orphaned, by command line."""
        found = {}
        for process in psutil.process_iter():
            with contextlib.suppress(psutil.Error, ProcessLookupError):
                if os.getsid(process.pid) == self.process.pid and process.status() != psutil.STATUS_ZOMBIE:
                    found[process] = " ".join(process.cmdline()).strip()
        return found

    def node(self, name):
        (process,) = (each for each, title in self.family().items() if title == f"platoonlab node {name}")
        return process

    def end(self):
        for process in self.family():
            with contextlib.suppress(psutil.Error):
                process.kill()
        self.process.wait()


def listening_port(process):
    (listener,) = (each for each in process.net_connections("tcp") if each.status == psutil.CONN_LISTEN)
    assert listener.laddr.ip == "127.0.0.1"
    return listener.laddr.port


def await_ticks(started, folder, lines=30):
    def has_ticked():
        assert started.process.poll() is None, started.output
        file = folder / "trajectories.csv"
        return file.exists() and file.read_bytes().count(b"\n") > lines

    wait_until(has_ticked)


def assert_same_run(one, other):
    for name in ("trajectories.csv", "capture.pcap", "events.jsonl", "frames.bin", "beliefs.bin"):
        assert (one / name).read_bytes() == (other / name).read_bytes(), name
    summaries = [read_summary(folder) for folder in (one, other)]
    for key in ("status", "fleet", "vehicles", "channel"):
        assert summaries[0][key] == summaries[1][key], key


def assert_readable(folder, status):
    """Every file parses to its very end. Returns the summary."""
    header, *rows = csv.reader((folder / "trajectories.csv").read_text().splitlines())
    assert rows
    assert {len(row) for row in rows} == {len(header)}
    assert all("type" in event for event in read_events(folder))
    capture, at = (folder / "capture.pcap").read_bytes(), 24
    while at < len(capture):
        at += 16 + struct.unpack_from("<I", capture, at + 8)[0]
    assert at == len(capture)
    assert (folder / "scenario.yaml").read_text().startswith("format: 1")
    summary = read_summary(folder)
    assert summary["status"] == status
    return summary
