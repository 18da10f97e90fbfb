"""`strategy: external`: programs that we start, and programs that connect."""

import json
import os
import shutil
import signal
import socket
import sys
import venv
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import psutil
import pytest

import platoonlab
from platoonbase.plugins.permission import digests_of, with_permitted
from platoonlab import InputError, RunError
from tests import runs
from tests.conftest import CHECKOUT
from tests.end_to_end.fleets import answer_on_port, await_ticks, free_port, wait_until
from tests.runs import read_events, read_rows, read_summary, run_ring, run_scenario

SHORT = {"fleet.size": 2, "max_time_s": 3, "strategy": "external"}
PROGRAM = """#!{python}
import json, os, subprocess, sys, time
{first}
for text in sys.stdin:
    line, answer = json.loads(text), {{"accel_mps2": 1}}
    {each}
    print(json.dumps(answer), flush=True)
"""


@pytest.fixture(autouse=True)
def _in_tmp(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def program(each="pass", first="", name="law"):
    Path(name).parent.mkdir(exist_ok=True)
    Path(name).write_text(PROGRAM.format(python=sys.executable, first=first, each=each))
    Path(name).chmod(0o755)
    return f"./{name}"


def lines_of(keys, scenario="ring", car=1):
    command = program("log.write(text)", "log = open('lines', 'w')")
    run_scenario(
        scenario, keys | {f"fleet.cars.{car}": {"strategy": "external", "external": {"command": command}}}
    )
    return [json.loads(line, parse_constant=pytest.fail) for line in Path("lines").read_text().splitlines()]


def test_the_lines_have_what_a_plug_in_knows():
    keys = {"fleet.size": 3, "max_time_s": 12, "channel.loss": 0.3, "external.parameters": {"gain": 2}}
    lines = lines_of(keys)
    Path("spy.py").write_text("""import platoonlab
class Spy:
    def __init__(self, car):
        self.car = car
    def drive(self, ego):
        pcm = self.car.radio.pcm(0)
        seen = {"s_m": ego.s_m, "gap_m": ego.radar and ego.radar.gap_m, "heard_s": pcm and pcm.generated_s}
        return platoonlab.Decision(1, events=[{"type": "seen", **seen}])
""")
    run = platoonlab.run(
        "ring", keys | {"fleet.cars.1": {"strategy": "custom", "custom": {"file": "spy.py"}}}
    )
    heard = [{pcm["station_id"]: pcm["generated_s"] for pcm in line["radio"]["pcms"]} for line in lines]
    assert [
        (line["s_m"], line["radar"]["gap_m"], each.get(0)) for line, each in zip(lines, heard, strict=True)
    ] == [(seen["s_m"], seen["gap_m"], seen["heard_s"]) for seen in run.events() if seen["type"] == "seen"]
    first, last = lines[0], lines[-1]
    assert [*last][: len(platoonlab.Ego._fields)] == list(platoonlab.Ego._fields)
    assert ("setup" in last, first["follow"]["age_s"], first["front"]) == (False, None, None)
    assert (first["setup"]["version"], first["setup"]["number"], first["setup"]["parameters"]) == (
        1,
        1,
        {"gain": 2},
    )
    assert last["follow"]["age_s"] == pytest.approx(12 - last["front"]["generated_s"])
    assert last["radio"]["signals"][0]["spat"]["phases"][0]["colour"] == "red"


def test_the_manual_names_every_field_of_the_lines():
    def names(value):
        items = (
            value.items() if isinstance(value, dict) else enumerate(value) if isinstance(value, list) else ()
        )
        return {name for key, item in items for name in (key, *names(item)) if isinstance(name, str)}

    first, *_, last = lines_of({"fleet.size": 2, "max_time_s": 2})
    del (
        first["setup"]["settings"],
        last["front"],
        last["leader"],
        last["radio"]["pcms"],
        last["radio"]["pams"],
    )
    manual = "".join((CHECKOUT / "docs" / page).read_text() for page in ("external.md", "plug-ins.md"))
    assert {name for name in names([first, last]) if f"{name}`" not in manual} == set()


def test_an_answer_can_join_the_platoon_change_lanes_and_use_the_radio():
    each = """answer |= {"membership": line["membership"], "lane": 1, "mode": "mine", "belief": {"gap_m": 4},
        "gap_m": [], "steer_rad": None, "messages": {"BrakeWarning": {"routeOffset": 7, "deceleration": 3}},
        "events": [{"type": "warned", **it["value"]} for it in line["radio"]["messages"]["BrakeWarning"]]}"""
    warning = [{"file": CHECKOUT / "examples" / "brake_warning.asn", "type": "brakewarning"}]
    keys = {"external.command": program(each), "messages.custom": warning, "world.lanes": 2, "fleet.size": 3}
    summary = run_ring(SHORT | keys, "run")
    assert (summary["status"], summary["warnings"]) == ("timeout", [])
    assert [(row["platoon"], row["mode"], row["lane"]) for row in read_rows("run")[-3:]] == [
        ("0", "mine", "1")
    ] * 3
    assert {event.get("routeOffset") for event in read_events("run")} == {None, 7}


@pytest.mark.parametrize("has_layer", [True, False])
def test_the_safety_layer_is_a_choice(has_layer):
    keys = {"external": {"command": program(), "safety_layer": has_layer}, "signals.0.first_green_s": 99}
    assert run_ring(SHORT | keys | {"max_time_s": 30})["fleet"]["red_violations"] == 2 * (not has_layer)


def test_the_program_its_data_and_its_imports_travel_with_the_run():
    reads = "import gains; extra = float(open(sys.argv[1]).read()) + float(open('more/other.txt').read())"
    program("answer['accel_mps2'] = gains.GAIN + extra", reads, "own/law.py")
    Path("own/more").mkdir()
    for name, text in {
        "gains.py": "GAIN = 0.1",
        "a b.txt": "0.2",
        "more/other.txt": "0.4",
        "secret": "",
    }.items():
        Path("own", name).write_text(text)
    external = {"command": {"words": [sys.executable, "law.py", "a b.txt", 3], "files": ["more/other.txt"]}}
    Path("own/mine.yaml").write_text(
        json.dumps({"fleet.cars.1": {"strategy": "external", "external": external}})
    )
    summary = run_scenario("own/mine.yaml", {"fleet.size": 2, "max_time_s": 3}, "first")
    shutil.rmtree("own")
    assert runs.platoonlab("run", "first", "--out", "again").returncode == 0
    assert read_rows("again") == read_rows("first")
    assert read_rows("again")[-1]["command"] == "0.700"
    assert {Path(name).name for name in summary["data_files"]} == {
        "law.py",
        "gains.py",
        "a b.txt",
        "other.txt",
    }


def test_an_absolute_program_travels_and_a_log_that_it_writes_does_not(tmp_path):
    Path("log").touch()
    program("log.write(text)", "log = open(sys.argv[1], 'a')", "far/law")
    Path("home").mkdir()
    Path("home/mine.yaml").write_text(f"external.command: {tmp_path}/far/law {tmp_path}/log")
    run_scenario("home/mine.yaml", SHORT | {"fleet.size": 1}, "run")
    shutil.rmtree("far")
    run_scenario("run")
    assert Path("log").read_text().count("setup") == 2


def test_a_python_of_its_own_is_not_copied_and_gets_the_users_import_path(monkeypatch):
    venv.create("own", symlinks=True)
    monkeypatch.setenv("PYTHONPATH", "theirs")
    program("answer['mode'] = os.environ['PYTHONPATH'] + '-' + os.path.basename(sys.prefix)")
    run = platoonlab.run(
        "ring", SHORT | {"external.command": "own/bin/python law"}, out="run", in_process=False
    )
    assert (
        set(run.trajectories()["mode"]) == set(platoonlab.run("run").trajectories()["mode"]) == {"theirs-own"}
    )
    assert [Path(name).name for name in run.summary["data_files"]] == ["law"]


def test_a_study_compares_commands_and_compare_includes_one():
    command = program("answer['accel_mps2'] = float(sys.argv[1]) * (10 - line['speed_mps'])")
    fixed = SHORT | {"max_time_s": 8, "signals": []}
    study = {"set": fixed, "vary": {"external.command": [[command, 0.1], [command, 0.2]]}, "seeds": 1}
    rows = platoonlab.run_study(study, out="study", jobs=1, quiet=True).rows
    slow, quick = (row["distance_m"] for row in rows if row["strategy"] == "external")
    assert quick > 1.3 * slow > 0
    words = ("--set", f"external.command={command} 0.1", "--set", "max_time_s=1", "--set", "fleet.size=1")
    assert runs.platoonlab("compare", *words, "--in-process", "--out", "all").returncode == 0
    assert {path.parent.name for path in Path("all").glob("*/summary.json")} == {
        "baseline",
        "paper",
        "robust",
        "external",
    }


@pytest.mark.parametrize("in_process", [True, False])
def test_each_car_waits_on_its_own_port(in_process, caplog):
    port = free_port(count=2)
    with ThreadPoolExecutor() as pool:
        heard = pool.map(answer_on_port, (port, port + 1))
        run = platoonlab.run("ring", SHORT | {"external.listen": f"localhost:{port}"}, in_process=in_process)
        assert [(lines[0]["setup"]["number"], len(lines)) for lines in heard] == [(0, 31), (1, 31)]
    assert set(run.trajectories()["command"]) == {0.5}
    assert not in_process or f"Waiting on 127.0.0.1:{port} for" in caplog.text


def test_a_port_that_is_taken_or_that_nobody_calls_fails_the_run():
    keys = SHORT | {"fleet.size": 1, "external.wait_s": 1}
    with socket.create_server(("127.0.0.1", 0)) as taken, pytest.raises(RunError, match="already in use"):
        platoonlab.run("ring", keys | {"external.listen": taken.getsockname()[1]})
    with pytest.raises(RunError, match=r"car 0, on 127.0.0.1:\d+, did not connect at 0 s, within 1 s"):
        platoonlab.run("ring", keys | {"external.listen": free_port()})


@pytest.mark.parametrize(
    ("external", "words"),
    [
        ({"listen": "0.0.0.0:5900"}, "only on loopback"),
        ({"listen": "127.0.0.1.example.org:5900"}, "only on loopback"),
        ({"listen": "192.168.1.2:5900"}, "only on loopback"),
        ({"listen": 65535}, "gives car 1 127.0.0.1:65536"),
        ({"listen": 5900, "command": "./law"}, "not both"),
        ({}, "no program is named"),
        ({"command": "./lwa"}, "there is no program ./lwa at"),
        ({"command": "law"}, "Write ./law"),
        ({"command": "./plain"}, "chmod"),
        ({"command": ["./law", True]}, "quote a word"),
        ({"command": "./law 'open"}, "closing quotation"),
        ({"command": {"words": "./law", "files": ["lost.m"]}}, "lost.m is not a file"),
    ],
)
def test_bad_keys_are_refused_before_anything_runs(external, words):
    program(first="open('ran', 'w')")
    Path("plain").touch()
    with pytest.raises(InputError, match=words):
        platoonlab.run("ring", SHORT | {"external": external})
    assert not Path("ran").exists()


def test_check_tries_the_program_and_a_fork_is_refused():
    with pytest.raises(InputError, match=r"trial call.*died at 0 s"):
        platoonlab.check("ring", SHORT | {"external.command": program("sys.exit(3)")})
    with platoonlab.Simulation("ring", SHORT | {"external.command": program()}) as sim:
        with pytest.raises(InputError, match="another program"):
            sim.fork()
        assert sim.step().controls[1].accel_mps2 == 1


HAS_CHILD = """child = subprocess.Popen(['sleep', '600'], stdin=-3, stdout=-3)
open('pids', 'a').write(f'{os.getpid()} {child.pid} ')"""
FAILURES = {
    "sys.exit(3)": "died at 1 s (exit code 3).",
    "os.abort()": "died at 1 s (Aborted).",
    "time.sleep(600)": "hangs at 1 s (no answer within 2 s)",
    "os.close(1); time.sleep(600)": "closed its output at 1 s",
    "print('\\x1b[2Jhello')": "at 1 s: it is `�[2Jhello`",
    "print('{\"accel_mps2\": 1}')": "wrote a line that was not asked for at 1.1 s",
    "print('[' * 50_000)": "It must be one line such as",
    "[print('x' * 999, end='') for _ in range(10**9)]": "over the limit of 65536 bytes",
    "answer['accel_mps2'] = float('nan')": "at 1 s: accel_mps2 is nan",
    "answer['accel_mps2'] = '1'": "accel_mps2 is '1'",
    "answer['sendpcm'] = True": "Did you mean send_pcm?",
    "answer['membership'] = {'members': [0]}": "membership.revision: Field required",
    "answer['membership'] = {'members': [0], 'revision': 0}": "with car 1 among them",
}


def failing(deed):
    each = f"if line['t_s'] == 1: print('my last words', file=sys.stderr); {deed}"
    own = {"strategy": "external", "external": {"command": program(each, HAS_CHILD)}}
    return {"fleet.size": 2, "fleet.cars.1": own, "nodes.deadline_s": 2}


def assert_no_orphan():
    def lives(pid):
        try:
            return psutil.Process(int(pid)).status() != psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return False

    pids = Path("pids").read_text().split()
    assert pids
    wait_until(lambda: not any(map(lives, pids)), within_s=20)


@pytest.mark.parametrize(
    ("deed", "in_process"),
    [*((deed, True) for deed in FAILURES), ("sys.exit(3)", False), ("time.sleep(600)", False)],
)
def test_a_failing_program_fails_the_run_with_the_car_the_time_and_its_last_words(deed, in_process):
    with pytest.raises(RunError) as failure:
        platoonlab.run("ring", failing(deed), in_process=in_process)
    for words in ("The program of car 1, `./law`, ", FAILURES[deed], "standard error: my last words"):
        assert words in str(failure.value)
    assert_no_orphan()


@pytest.mark.parametrize(
    ("flags", "number"), [(["--in-process"], signal.SIGKILL), ([], signal.SIGKILL), ([], signal.SIGINT)]
)
def test_no_program_outlives_a_run_that_is_killed(flags, number, start, tmp_path):
    command = program("time.sleep(0.01)", f"{HAS_CHILD}\nimport atexit; atexit.register(time.sleep, 600)")
    words = ("--strategy", "external", "--set", f"external.command={command}", "--set", "fleet.size=2")
    started = start("run", *words, "--set", "laps=99", "--out", "run", *flags)
    await_ticks(started, tmp_path / "run")
    os.kill(started.process.pid, number)
    started.exit_code()
    assert_no_orphan()
    assert number == signal.SIGKILL or read_summary("run")["status"] == "interrupted"


@pytest.mark.parametrize(
    ("words", "permissions", "is_run"),
    [
        ("./law --gain 2", ["there/law"], True),
        ("./law", ["there"], True),
        ("./law", [], False),
        ("./law", ["edited/law"], False),
        ("./other law", ["there/law"], False),
        ("sh law", ["there/law", "there"], False),
        ("sh law 2", ["sh law", "there/law"], True),
        ("sh -c date law", ["sh law", "there/law"], False),
        ("/bin/sh law", ["there"], False),
    ],
)
def test_a_node_runs_only_a_command_that_was_permitted(words, permissions, is_run, tmp_path):
    for name in ("here/law", "there/law", "here/other", "there/other"):
        program(name=name)
    program(first="# edited", name="edited/law")
    keys = SHORT | {"external.command": {"words": words, "folder": "here"}}
    car = platoonlab.load_scenario("ring", keys).of_car(0)
    digests = {key: digests_of(each) for key, each in car.plugins().items()}
    if is_run:
        own = with_permitted(car, car.plugins(), digests, permissions, "vehicle")
        assert own.external.command.folder == tmp_path / "there"
    else:
        with pytest.raises(InputError, match="may not run unasked"):
            with_permitted(car, car.plugins(), digests, permissions, "vehicle")
