"""Other stacks against a live fleet. No test depends on the run keeping pace."""

import contextlib
import json
import os
import re
import socket
import statistics
import subprocess
import sys
import time
from datetime import datetime

import pytest
import yaml

from tests.browser import chromium, open_page
from tests.end_to_end.fleets import await_tick, free_port, live_state, wait_until
from tests.platoonlab.dashboard.served import ask
from tests.runs import COMMAND, platoonlab, read_events, read_summary
from tests.stacks import FLEXSTACK, cam, mac, needs_flexstack, their_frame, with_length, write_recording
from tests.v2x.captures.framings import only_record

LISTENER = """import platoonlab
class Listener(platoonlab.Robust):
    def __init__(self, car):
        super().__init__(car)
        self.radio, self.places = car.radio, {}
    def drive(self, ego):
        self.places |= {cam.generated_s: cam.y_m for cam in self.radio.cams() if cam.station_id == 4711}
        return super().drive(ego)
    def counters(self):
        return {"cams": len(self.places), "north_cm": round(100 * max(self.places.values(), default=0))}
"""
SMALL = ["--set=fleet.size=2", "--set=signals=[{at_m: 220}]", "--set=messages.cam=true"]


def printed(started, pattern):
    def found():
        match = re.search(pattern, started.output)
        assert match or started.process.poll() is None, started.output
        return match

    return wait_until(found)[1]


def bridge_address(started, scheme="tcp"):
    return "127.0.0.1", int(printed(started, rf"Bridge: {scheme}://127.0.0.1:(\d+)\n"))


def assert_repeats_without_the_peer(folder, *words):
    again = folder.with_name("again")
    assert platoonlab("run", folder, "--out", again, *words).returncode == 0
    files = [path.relative_to(folder) for path in folder.rglob("[a-z]*") if path.is_file()]
    assert {"bridge.jsonl", "outside.csv", "frames.bin"} < {name.name for name in files}
    for name in files:
        if name.name not in ("summary.json", "report.html"):
            assert (again / name).read_bytes() == (folder / name).read_bytes(), name
    assert read_summary(again) | {"timing": None} == read_summary(folder) | {"timing": None}


@needs_flexstack
def test_flexstack_and_our_cars_read_each_other_through_the_loss_and_the_run_repeats(start, tmp_path):
    (tmp_path / "listener.py").write_text(LISTENER)
    keys = {
        "max_time_s": 14,
        "fleet": {"size": 4, "start_speed_kmh": 50, "spacing_m": 20},
        "signals": [{"at_m": 220}],
    }
    keys |= {"strategy": "custom", "custom": {"file": "listener.py"}, "messages": {"cam": True, "denm": True}}
    keys |= {"script": [{"speed_kmh": 50}, {"at_s": 12, "brake_mps2": 8}]}
    keys |= {"faults": [{"loss": 0, "messages": ["DENM"]}, {"loss": 0, "sender": "outside-0"}]}
    (tmp_path / "road.yaml").write_text(yaml.safe_dump(keys))
    words = [*FLEXSTACK, "station", "0", "49.0001", "8.401"]
    with subprocess.Popen(words, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as peer:
        assert json.loads(peer.stdout.readline())["is_ready"]
        began_s = time.time()
        run = start(
            "run", tmp_path / "road.yaml", "--loss=50%", "--bridge=tcp://:0", "--out", tmp_path / "run"
        )
        told = [
            json.loads(line) for line in peer.communicate(f"{bridge_address(run)[1]}\n", 180)[0].splitlines()
        ]
    assert run.exit_code() == 0, run.output
    summary, heard = read_summary(tmp_path / "run"), [each for each in told if "cam" in each]

    assert {each["cam"] for each in heard} == {0, 1, 2, 3}
    assert statistics.median(each["speed_mps"] for each in heard) == pytest.approx(13.9, abs=0.5)
    assert len(heard) / summary["channel"]["by_type"]["CAM"]["sent"] == pytest.approx(0.47, abs=0.12)
    to_it = [
        row for row in summary["channel"]["by_link"] if (row["receiver"], row["type"]) == ("outside-0", "CAM")
    ]
    assert len(heard) == sum(row["delivered"] for row in to_it)
    assert {"denm": ["dangerousSituation99", 1]} in told

    (station,) = summary["outside"]["stations"]
    assert (station["address"], station["station_id"]) == ("aa:bb:cc:00:00:01", 4711)
    assert all(
        car["counters"]["cams"] and car["counters"]["north_cm"] in range(1110, 1114)
        for car in summary["vehicles"]
    )
    assert not any(summary["outside"]["dropped"].values())

    start_time = yaml.safe_load((tmp_path / "run/scenario.yaml").read_text())["reference"]["start_time"]
    assert began_s < datetime.fromisoformat(start_time).timestamp() < time.time() - 14
    assert min(each["age_s"] for each in heard) > 0.09  # no frame comes before its tick is over
    assert_repeats_without_the_peer(tmp_path / "run", "--in-process")


IN_NAMESPACE = """
ip link set lo up; ip link add ours type veth peer name theirs; ip link set ours up; ip link set theirs up
ip route add 224.0.0.0/4 dev lo
mkfifo hold; "$@" < hold > told.jsonl & exec 3> hold
until grep -q is_ready told.jsonl; do sleep 0.1; done
"$PYTHON" -c "$GROUP" > group.txt &
"$PLATOONLAB" run --bridge eth://ours --bridge udp://239.118.122.97:8947 --out run --in-process $FLAGS
"""
IN_GROUP = """
import socket, sys
group = socket.socket(type=socket.SOCK_DGRAM)
group.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
group.bind(address := ("239.118.122.97", 8947))
group.setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, socket.inet_aton(address[0]) + bytes(4))
group.settimeout(0.2)
for _ in range(300):
    socket.socket(type=socket.SOCK_DGRAM).sendto(ours := bytes.fromhex("{}"), address)
    try:
        while True:
            if (frame := group.recv(9999))[6:12] == bytes.fromhex("aabbcc000001"):
                sys.exit(print(frame.hex()))
    except TimeoutError:
        pass
"""


@needs_flexstack
def test_flexstack_on_an_interface_and_a_stack_in_a_multicast_group_hear_us_and_each_other(tmp_path):
    private = ["unshare", "--net", "--map-root-user"]
    if subprocess.run([*private, "ip", "link", "add", "type", "veth"], capture_output=True).returncode:
        pytest.skip("this user cannot make a network namespace with a veth pair")
    group = IN_GROUP.format(their_frame(None, 5, 5).hex())
    flags = "--set=fleet.size=2 --set=messages.cam=true --set=max_time_s=3"
    variables = {"PLATOONLAB": COMMAND, "PYTHON": sys.executable, "GROUP": group, "FLAGS": flags}
    words = [*private, "bash", "-ec", IN_NAMESPACE, "-", *FLEXSTACK, "station", "theirs", "49.0001", "8.401"]
    done = subprocess.run(
        words, cwd=tmp_path, env=os.environ | variables, capture_output=True, text=True, timeout=300
    )
    assert done.returncode == 0, done.stderr
    told = [json.loads(line) for line in (tmp_path / "told.jsonl").read_text().splitlines()]
    assert {each["cam"] for each in told[1:]} == {0, 1}
    assert only_record(bytes.fromhex((tmp_path / "group.txt").read_text()))["station_id"] == 4711
    outside = read_summary(tmp_path / "run")["outside"]
    assert (len(outside["stations"]), sum(outside["dropped"].values())) == (2, 0)


def test_a_flood_and_peers_that_stall_or_leave_do_not_stop_the_run(start, tmp_path):
    bridges = ["--bridge=tcp://127.0.0.1:0", "--bridge=udp://127.0.0.1:0"]
    run = start("run", *SMALL, "--set=max_time_s=4", *bridges, "--out", tmp_path / "run")
    with contextlib.ExitStack() as stack:
        flooding, stalling, leaving = (
            stack.enter_context(socket.create_connection(bridge_address(run))) for _ in range(3)
        )
        polite = stack.enter_context(socket.socket(type=socket.SOCK_DGRAM))
        polite.sendto(their_frame(None, address=mac(1)), bridge_address(run, "udp"))
        stalling.sendall(with_length(their_frame(None, address=mac(2))) + b"\x00\x90half")
        leaving.sendall(with_length(their_frame(None, address=mac(3))))
        bad = [b"noise", bytes(3000), their_frame(cam(1), address=mac(4))]
        flooding.sendall(b"".join(map(with_length, bad + [their_frame(cam(4711), address=mac(4))] * 30_000)))
        assert leaving.recv(1)
        leaving.close()
        assert run.exit_code() == 0, run.output
        polite.settimeout(0)
        assert only_record(polite.recv(9999))["type"]
    outside = read_summary(tmp_path / "run")["outside"]
    admitted = {each["address"][-1]: each["frames"] for each in outside["stations"]}
    assert 100 <= admitted.pop("4") == 30_000 - outside["dropped"].pop("too_many") <= 100 + 4 * 50
    assert (admitted, outside["dropped"]) == (
        dict.fromkeys("123", 1),
        {"malformed": 1, "too_large": 1, "our_address": 1},
    )
    assert [event["type"] for event in read_events(tmp_path / "run")].count("outside_left") == 1
    assert "station id 1 of vehicle-1" in run.output
    assert_repeats_without_the_peer(tmp_path / "run")


def test_on_the_dashboard_it_is_shown_and_can_be_faulted_and_the_run_cannot_be_held(start, tmp_path):
    port = free_port()
    run = start(
        "run",
        *SMALL,
        "--in-process",
        "--live",
        "--port",
        port,
        "--bridge=tcp://:0",
        "--out",
        tmp_path / "run",
    )
    url = f"http://127.0.0.1:{port}"
    with socket.create_connection(bridge_address(run)) as peer, chromium() as browser:
        peer.sendall(with_length(their_frame(cam(4711, 60, 40), 60, 40)))
        await_tick(url, lambda tick: [each["label"] for each in tick["others"]] == ["outside-0, hears 100%"])
        assert "keeps real time" in ask(url, "/api/pace", {"paused": True}).content["error"]
        with open_page(browser, url) as (page, errors):
            page.select_option("#dead", "outside-0")
            page.click("#kill")
            await_tick(url, lambda tick: tick["others"][0]["label"] == "outside-0, hears 0%")
            assert page.is_disabled("#pause")
            assert (errors, live_state(url)["status"]) == ([], "running")
        run.process.terminate()
        assert run.exit_code() == 130
        with open_page(browser, (tmp_path / "run/report.html").as_uri()) as (page, errors):
            assert "aa:bb:00:00:00:01" in page.inner_text("#radio")
            assert errors == []
    again = platoonlab(
        "run", tmp_path / "run", "--in-process", "--set=max_time_s=60", "--out", tmp_path / "again"
    )
    assert again.returncode == 0
    assert (
        (tmp_path / "again/capture.pcap")
        .read_bytes()
        .startswith((tmp_path / "run/capture.pcap").read_bytes())
    )


@pytest.mark.parametrize(
    ("words", "cure"),
    [
        (["run", "--bridge=tcp://:0", "--wait-for-browser"], "keeps real time"),
        (["run", "--set=bridge=tcp://:0"], "unknown key"),
        (["node", "netem", "--bridge=tcp://:0"], "Give it to the orchestrator"),
        (["compose", "--bridge=eth://eth0"], "only a TCP or UDP port"),
    ],
)
def test_a_bridge_that_cannot_work_is_refused(tmp_path, words, cure):
    done = platoonlab(*words, cwd=tmp_path)
    assert (done.returncode, list(tmp_path.iterdir())) == (2, [])
    assert cure in done.stderr


def test_the_most_that_a_bridge_admits_at_once_passes_through_the_processes(tmp_path):
    frames = [
        their_frame(cam(5000 + n, t_s=turn), address=mac(n)).ljust(2304)
        for n in range(64)
        for turn in range(100)
    ]
    ((key, file),) = write_recording(tmp_path / "in.jsonl", {0: frames}).items()
    done = platoonlab("run", *SMALL, "--set=max_time_s=0.3", f"--set={key}={file}", "--out", tmp_path / "run")
    assert done.returncode == 0, done.stderr
    assert read_summary(tmp_path / "run")["channel"]["by_type"]["CAM"]["delivered"] >= 6400 * (63 + 2)
