"""Every speed and memory figure in docs/performance.md, each beside its baseline. Use an idle machine."""

import cProfile
import pstats
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from benchmarks.bare_lockstep import bare_tick_ms
from benchmarks.batch import Case, run_case
from benchmarks.mpc import measure_mpc
from benchmarks.probe import Measured, measure
from orchestrator.scenario.loading import load_scenario

_COMMAND = str(Path(sys.executable).with_name("platoonlab"))
_CITY_SPAN_S = 30
_STAGES = {
    "receive (file frames by header)": ("agents/radio/receiver.py", "take"),
    "decode": ("v2x/codec.py", "decode"),
    "plan": ("agents/robust/planner.py", "plan"),
    "drive (decode and plan included)": ("agents/robust/driver.py", "drive"),
    "encode": ("v2x/codec.py", "encode"),
    "channel": ("netem/channel.py", "transmit"),
    "world": ("orchestrator/worlds/builtin.py", "step"),
    "score": ("orchestrator/scoring/scorer.py", "score"),
}


def start_up() -> None:
    print(f"--help: {_median(_help_s):.2f} s")
    print(f"ring, from the command to its first tick: {_median(_first_tick_s):.2f} s")


def ring() -> None:
    for strategy in ("robust", "paper"):
        _report_ticks(f"ring, {strategy}, processes", measure("ring", {"strategy": strategy}))
        alone = measure("ring", {"strategy": strategy}, in_process=True)
        print(f"  in-process: {alone.tick_ms:.1f} ms a tick, {alone.times_real_time:.1f}x real time")


def city() -> None:
    """Its first part, cut to fewer cars, keeps its density."""
    whole = load_scenario("city")
    for cars in (10, 30, 100):
        lap_m = (whole.route.ring_m or 0) * cars / whole.fleet.size
        signals = [signal.model_dump() for signal in whole.signals if signal.at_m < lap_m]
        overrides: dict[str, Any] = {
            "fleet.size": cars,
            "route.ring_m": lap_m,
            "signals": signals,
            "laps": 100,
        }
        measured = measure("city", overrides | {"max_time_s": _CITY_SPAN_S})
        _report_ticks(f"city, {cars} cars, first {_CITY_SPAN_S} s", measured)
        print(f"  PSS: {measured.memory_mb[-1]['vehicle'] / cars:.1f} MB a vehicle")


def memory() -> None:
    early, late = measure("ring", {"laps": 100, "max_time_s": 400}).memory_mb
    print("ring, PSS in MB after 40 s and after 400 s:")
    print("  " + ", ".join(f"{role} {early[role]:.1f} -> {late[role]:.1f}" for role in early))


def mpc() -> None:
    figures = measure_mpc()
    print(
        f"MPC: median {figures.median_ms:.2f} ms, 99th percentile {figures.p99_ms:.2f} ms; "
        f"rebuilt for IPOPT {figures.rebuilt_median_ms:.0f} ms, {figures.speed_up:.0f}x as long"
    )


def profile() -> None:
    with cProfile.Profile() as profiler:
        run_case(Case("ring", {"laps": 1}))
    entries = pstats.Stats(profiler).stats  # type: ignore[attr-defined]

    def spent_s(file: str, function: str) -> float:
        return float(
            sum(entry[3] for key, entry in entries.items() if key[0].endswith(file) and key[2] == function)
        )

    whole_s = spent_s("orchestrator/lockstep.py", "run")
    print("ring, robust, in-process under cProfile, share of a tick:")
    print("  " + ", ".join(f"{stage} {spent_s(*place) / whole_s:.0%}" for stage, place in _STAGES.items()))


def _report_ticks(label: str, measured: Measured) -> None:
    bare_ms = bare_tick_ms(measured.nodes, ticks=10_000 // measured.nodes)
    print(
        f"{label}: {measured.tick_ms:.1f} ms a tick, {measured.times_real_time:.1f}x real time; "
        f"bare lockstep of {measured.nodes} nodes {bare_ms:.1f} ms, ours is {measured.tick_ms / bare_ms:.1f}x"
    )
    print("  CPU ms a tick: " + ", ".join(f"{role} {ms:.1f}" for role, ms in measured.cpu_ms.items()))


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
    parts = {part.__name__: part for part in (start_up, ring, city, memory, mpc, profile)}
    for name in sys.argv[1:] or parts:
        parts[name]()
