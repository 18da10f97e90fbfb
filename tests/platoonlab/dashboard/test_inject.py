import http.server
import shlex
import socket
import threading

import pytest
from typer.testing import CliRunner

from orchestrator.scenario.loading import load_scenario
from platoonbase.errors import InputError, RunError
from platoonlab.cli import app
from platoonlab.dashboard import discovery
from tests.platoonlab.dashboard.served import served, state
from tests.runs import read_summary, run_scenario

EVERY_KIND_AND_SCOPE = {
    "--loss 30% --for 10s": "loss 30% for 10 s",
    "--burst 4 --loss 0.5 --from 0": "loss 50%, bursts of 4 from vehicle-0",
    "--latency 250ms --jitter 0.1s --to 2": "latency 250 ms, jitter 100 ms to vehicle-2",
    "--range 5m --link 1,2 --for 1.25": "range 5 m between vehicle-1 and vehicle-2 for 1.25 s",
    "--loss 1 --messages spat --sender rsu-0": "loss 100% on SPaT from rsu-0",
    "--clear": "all faults cleared",
    "--dead 1 --for 700ms": "dead radio at vehicle-1 for 0.7 s",
    "--dead rsu-0 --dead rsu-2 --for 1s": "dead radio at rsu-0 and rsu-2 for 1 s",
    "--jam 0:15 --for 1s": "jamming within 15 m of route position 0 m for 1 s",
    "--jam -1,0:500 --for 0.5s": "jamming within 500 m of (-1, 0) for 0.5 s",
    "--from 2 --lie replay_s=2,speed_kmh=9": "vehicle-2 claims what it said 2 s before and a speed of 9 km/h",
    "--from 1 --lie ghost --lie position_m=9": "vehicle-1 makes up a ghost with a position of 9 m",
    "--duplicate 20% --reorder 10% --corrupt 5%": "duplication 20%, reordering 10%, corruption 5%",
}


def inject(flags):
    return CliRunner().invoke(app, ["inject", *shlex.split(flags)], catch_exceptions=False).output


@pytest.mark.parametrize("step_s", [0.1, 0.03])
def test_the_saved_scenario_repeats_a_run_with_every_kind_of_live_fault_byte_for_byte(tmp_path, step_s):
    # One scripted fault begins at the very tick of a live one, and one after the live `--clear`.
    scripted = [{"at_s": round(0.6 + step_s, 6), "loss": 0.8}, {"at_s": 5, "for_s": 1, "latency_ms": 150}]
    overrides = {"step_s": step_s, "max_time_s": 8, "faults": scripted}
    live, again, untouched = (tmp_path / name for name in ("live", "again", "untouched"))
    promised_s = []
    with served(overrides, out=live) as run:
        for number, (flags, description) in enumerate(EVERY_KIND_AND_SCOPE.items()):
            if number:
                run.advance_to(round(number * 0.6, 6))
            promised_s.append(round(number * 0.6 + step_s, 6) if number else 0.0)
            assert inject(f"{flags} --url {run.url}") == (
                f"Queued for t = {promised_s[-1]} s in {run.url}, when the run is resumed: {description}.\n"
            )
        run.finish()

    assert [fault.at_s for fault in load_scenario(str(live)).faults[2:]] == promised_s
    run_scenario(str(live / "scenario.yaml"), out=again)
    for name in ("trajectories.csv", "capture.pcap", "events.jsonl", "scenario.yaml", "frames.bin"):
        assert (again / name).read_bytes() == (live / name).read_bytes(), name
    channel = read_summary(live)["channel"]
    assert channel == read_summary(again)["channel"]
    assert all(channel["dropped"][cause] for cause in ("loss", "dead_radio", "jammed"))
    run_scenario(str(live / "scenario.yaml"), {"faults": scripted}, out=untouched)
    assert (untouched / "trajectories.csv").read_bytes() != (live / "trajectories.csv").read_bytes()


def test_with_no_address_it_finds_the_live_run_and_ignores_proxies(monkeypatch):
    with socket.socket() as not_listening, served() as run:
        not_listening.bind(("127.0.0.1", 0))
        for variable in ("http_proxy", "HTTP_PROXY", "all_proxy"):
            monkeypatch.setenv(variable, f"http://127.0.0.1:{not_listening.getsockname()[1]}")
        for variable in ("no_proxy", "NO_PROXY"):
            monkeypatch.delenv(variable, raising=False)
        assert discovery.live_runs() == [run.url]
        inject("--loss 1")
        run.advance_to(1)
        assert state(run.url)["tick"]["channel"]["delivery_ratio"] == 0


def test_in_a_container_it_prints_the_port_that_the_user_knows():
    with served(published_port=8071):
        assert " in http://127.0.0.1:8071, " in inject("--loss 1")


def test_a_station_that_the_run_lacks_is_bad_input():
    with (
        served() as run,
        pytest.raises(InputError, match=r"there is no rsu-7.*rsu-0 to rsu-2"),
    ):
        inject(f"--dead rsu-7 --url {run.url.removeprefix('http://')}/")


def test_with_no_run_it_says_how_to_start_one(monkeypatch):
    with socket.socket() as not_listening:
        not_listening.bind(("127.0.0.1", 0))
        monkeypatch.setattr(discovery, "DEFAULT_PORT", not_listening.getsockname()[1])
        with pytest.raises(RunError, match=r"No live run answers at .*run --live.*docker compose up"):
            inject("--loss 1")


def test_another_kind_of_server_is_told_from_a_dashboard():
    class Other(http.server.BaseHTTPRequestHandler):
        def do_POST(self):
            self.rfile.read(int(self.headers["Content-Length"]))
            self.send_error(404)

    with http.server.HTTPServer(("127.0.0.1", 0), Other) as server:
        threading.Thread(target=server.handle_request, daemon=True).start()
        with pytest.raises(RunError, match="not a platoonlab dashboard"):
            inject(f"--loss 1 --url http://127.0.0.1:{server.server_port}")


@pytest.mark.parametrize(
    "url", ["''", "8050", "ftp://localhost", "localhost:port", "'http://a b'", "http://["]
)
def test_an_address_that_is_none_is_bad_input(url, monkeypatch):
    monkeypatch.setattr(socket, "create_connection", lambda *_: pytest.fail("it tried to connect"))
    with pytest.raises(InputError, match="--url is"):
        inject(f"--loss 1 --url {url}")
