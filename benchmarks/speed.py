"""Measures the speed and memory figures of docs/results.md, and our peers. Use an idle machine."""

import itertools
import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

from benchmarks.bare_lockstep import bare_tick_ms
from benchmarks.mpc import measure_mpc
from benchmarks.probe import Measured, measure
from orchestrator.scenario.loading import load_scenario

_COMMAND = str(Path(sys.executable).with_name("platoonlab"))
_CITY_START = ("city", "--set", "max_time_s=30")
_REAL_TIME_MS = 100
_FLEET_STEP = 50
_CHECKOUT = Path(__file__).resolve().parent.parent
_COMPILED_PYTHON = _CHECKOUT / ".venv" / "compiled" / "bin" / "python"


class _Timing(NamedTuple):
    tick_ms: float
    command_s: float
    """With the start-up and the report."""


class _Build(NamedTuple):
    name: str
    python: Path
    tree: Path | None = None

    def time(self, words: Sequence[str]) -> _Timing:
        """Time a recorded run, at the usual ten ticks a second."""
        environment = os.environ | {"PYTHONPATH": str(self.tree or "")}
        with tempfile.TemporaryDirectory() as folder:
            command = [str(self.python), "-P", "-m", "platoonlab", "run", *words, "--out", folder]
            began_s = time.perf_counter()
            ran = subprocess.run(command, env=environment, capture_output=True, text=True, check=False)
            command_s = time.perf_counter() - began_s
            if ran.returncode:
                raise SystemExit(f"{self.name} failed: {ran.stderr}")
            timing = json.loads(Path(folder, "summary.json").read_text())["timing"]
        return _Timing(100 * timing["wall_s"] / timing["sim_s"], command_s)


def _builds() -> list[_Build]:
    """Return the checkout, and its compiled build if `make compiled` has made one."""
    compiled = [_Build("compiled", _COMPILED_PYTHON)] if _COMPILED_PYTHON.exists() else []
    return [_Build("plain", Path(sys.executable), _CHECKOUT), *compiled]


def ring() -> None:
    _side_by_side("ring, in-process", ("ring", "--in-process"), rounds=10)
    _side_by_side("ring, as processes", ("ring",), rounds=10, nodes=11)
    print(_cpu_line(measure("ring", {})))


def city() -> None:
    _side_by_side("city's first 30 s, as processes", _CITY_START, rounds=3, nodes=112)


def largest() -> None:
    """Grow `city` at its density, in steps of 50 cars, until it no longer keeps real time."""
    for build in _builds():
        for cars in itertools.count(3 * _FLEET_STEP, _FLEET_STEP):
            tick_ms = build.time((*_CITY_START, *_city_of(cars))).tick_ms
            print(f"{build.name}, {cars} cars: {_REAL_TIME_MS / tick_ms:.2f} times real time", flush=True)
            if tick_ms > _REAL_TIME_MS:
                break


def memory() -> None:
    _memory_of("city", {}, every=1)
    _memory_of("ring", {"laps": 26}, every=5)


def _memory_of(scenario: str, overrides: dict[str, int], every: int) -> None:
    measured = measure(scenario, overrides)
    print(f"{scenario} to its end: {measured.tick_ms:.1f} ms a tick. {_cpu_line(measured)}")
    for t_s, by_role in list(measured.memory_mb.items())[::every]:
        print(f"  PSS in MB at {t_s:g} s: " + ", ".join(f"{role} {mb:.0f}" for role, mb in by_role.items()))


def start_up() -> None:
    print(f"--help: {_median(_help_s):.2f} s")
    print(f"ring, from the command to its first tick: {_median(_first_tick_s):.2f} s")


def mpc() -> None:
    figures = measure_mpc()
    print(
        f"MPC: median {figures.median_ms:.2f} ms, 99th percentile {figures.p99_ms:.2f} ms; "
        f"rebuilt for IPOPT {figures.rebuilt_median_ms:.0f} ms, {figures.speed_up:.0f}x as long"
    )


def highway_env() -> None:
    _in_own_process("learning", PYTHONPATH=str(_CHECKOUT / ".venv" / "highway"))


def ns3() -> None:
    _in_own_process("ns3_channel")


def _in_own_process(benchmark: str, **environment: str) -> None:
    """Run another benchmark. Imported here, its libraries would count as the orchestrator's memory."""
    command = [sys.executable, "-m", f"benchmarks.{benchmark}"]
    if code := subprocess.run(command, env=os.environ | environment, check=False).returncode:
        raise SystemExit(code)


def _side_by_side(title: str, words: Sequence[str], rounds: int, nodes: int = 0) -> None:
    """Time the builds in turns. A ratio is the median of the rounds' own, as a shared host changes speed."""
    bare_ms = []
    timings: dict[_Build, list[_Timing]] = {each: [] for each in _builds()}
    for _ in range(rounds):
        for build, own in timings.items():
            own.append(build.time(words))
        bare_ms += [bare_tick_ms(nodes, ticks=10_000 // nodes)] if nodes else []
    bare = f"; bare lockstep {statistics.median(bare_ms):.2f} ms" if nodes else ""
    print(f"\n{title}, {rounds} rounds{bare}")
    print("| Build | ms a tick | Times as fast as plain (least to most) | Over bare | Whole command, s |")
    print("|---" * 5 + "|")
    plain_ms = [timing.tick_ms for timing in next(iter(timings.values()))]
    for build, own in timings.items():
        ticks_ms, commands_s = zip(*own, strict=True)
        gains = [plain / ms for plain, ms in zip(plain_ms, ticks_ms, strict=True)]
        over = [ms / floor_ms for ms, floor_ms in zip(ticks_ms, bare_ms, strict=False)]
        cells = (
            build.name,
            f"{statistics.median(ticks_ms):.2f}",
            f"{statistics.median(gains):.2f} ({min(gains):.2f} to {max(gains):.2f})",
            f"{statistics.median(over):.1f}" if over else "",
            f"{statistics.median(commands_s):.1f}",
        )
        print(f"| {' | '.join(cells)} |", flush=True)


def _city_of(cars: int) -> list[str]:
    whole = load_scenario("city")
    lap_m, times = whole.route.ring_m or 0.0, cars / whole.fleet.size
    signals = [
        signal.model_dump(exclude_unset=True) | {"at_m": at_m}
        for lap in range(int(times) + 1)
        for signal in whole.signals
        if (at_m := lap * lap_m + signal.at_m) < times * lap_m
    ]
    keys = {"fleet.size": cars, "route.ring_m": times * lap_m, "signals": signals}
    return [f"--set={key}={json.dumps(value)}" for key, value in keys.items()]


def _cpu_line(measured: Measured) -> str:
    return "plain, CPU ms a tick: " + ", ".join(f"{role} {ms:.1f}" for role, ms in measured.cpu_ms.items())


def _median(timed: Callable[[], float]) -> float:
    return statistics.median(timed() for _ in range(5))


def _help_s() -> float:
    started_s = time.perf_counter()
    subprocess.run([_COMMAND, "--help"], check=True, capture_output=True)
    return time.perf_counter() - started_s


def _first_tick_s() -> float:
    with tempfile.TemporaryDirectory() as folder:
        rows, started_s = Path(folder, "trajectories.csv"), time.perf_counter()
        words = [_COMMAND, "run", "--set", "max_time_s=1", "--out", folder]
        with subprocess.Popen(words, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as run:
            while run.poll() is None and not (rows.exists() and rows.read_text().count("\n") > 1):
                time.sleep(0.01)
            return time.perf_counter() - started_s


if __name__ == "__main__":
    parts = {part.__name__: part for part in (ring, city, largest, memory, start_up, mpc, highway_env, ns3)}
    for name in sys.argv[1:] or parts:
        parts[name]()
