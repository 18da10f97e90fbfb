"""The `80211p` channel beside ns-3's, in speed and in delivery: a table of docs/results.md.

It needs g++ and Debian 12's libns3-dev.
"""

import statistics
import subprocess
import tempfile
import time
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from benchmarks.standing_cars import StandingCars
from platoonbase.seeds import stream

_SEEDS = range(1, 11)
_RATE_HZ = 10
_SPANS_S = {8: 60.0, 150: 2.0}
"""By the number of stations."""
_SPACING_M, _ROAD_M = 15.0, 1250.0
_DISTANCES_M = (50, 100, 150, 200, 250, 300)
_BIN_M = 50
_LIBRARIES = ("wifi", "mobility", "propagation", "network", "core")


class _Heard(NamedTuple):
    cpu_s: float
    frames: NDArray[np.int64]
    """By sender and receiver."""


def _ours(seed: int, span_s: float, places_m: Sequence[float]) -> _Heard:
    settings = {"model": "80211p", "range_m": 500, "latency_ms": 0, "jitter_ms": 0}
    cars = StandingCars(settings, places_m, seed=seed, rate_hz=_RATE_HZ, lap_m=10 * _ROAD_M)
    began_s = time.process_time()
    cars.run(span_s).channel.summary()
    cpu_s, frames = time.process_time() - began_s, np.zeros((len(places_m), len(places_m)), np.int64)
    for inboxes in (*cars.inboxes, *(cars.channel.deliver(span_s + late / _RATE_HZ) for late in (0, 1))):
        for receiver, inbox in enumerate(inboxes):
            np.add.at(frames[:, receiver], [int(frame.split()[0]) for frame in inbox], 1)
    return _Heard(cpu_s, frames)


def _ns3(program: Path, errors: str, seed: int, span_s: float, places_m: Sequence[float]) -> _Heard:
    words = map(str, (program, seed, span_s, errors, *places_m))
    cpu_s, *rows = subprocess.run(list(words), capture_output=True, text=True, check=True).stdout.splitlines()
    return _Heard(float(cpu_s), np.loadtxt(rows, np.int64))


def _places_m(count: int, seed: int) -> list[float]:
    """Eight cars stand as a platoon does. More stand at random places."""
    draw = stream(seed, "places")
    return [_SPACING_M * car if count == min(_SPANS_S) else draw.uniform(0, _ROAD_M) for car in range(count)]


def _delivery(runs: Sequence[_Heard], count: int, distance_m: float) -> str:
    """Pool the links of about this length."""
    frames = []
    for seed, run in zip(_SEEDS, runs, strict=True):
        places_m = np.array(_places_m(count, seed))
        frames += run.frames[abs(abs(places_m[:, None] - places_m) - distance_m) < _BIN_M / 2].tolist()
    return f"{statistics.mean(frames) / (_SPANS_S[count] * _RATE_HZ):.1%}" if frames else ""


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        program, source = Path(folder, "ns3_channel"), Path(__file__).with_suffix(".cc")
        command = [
            "g++",
            "-std=c++17",
            "-O2",
            source,
            "-o",
            program,
            *(f"-lns3-{each}" for each in _LIBRARIES),
        ]
        if subprocess.run(list(map(str, command)), check=False).returncode:
            raise SystemExit("The comparison needs ns-3 3.37. On Debian 12: apt-get install g++ libns3-dev")
        channels: dict[str, Callable[[int, float, Sequence[float]], _Heard]] = {
            "`80211p`": _ours,
            "ns-3": partial(_ns3, program, "own"),
            "ns-3 with our frame errors": partial(_ns3, program, "ours"),
        }
        distances = " | ".join(f"{each} m" for each in _DISTANCES_M)
        print(f"| Stations | Channel | Times real time | Times ns-3 | Delivery at {distances} |")
        print("|---" * (4 + len(_DISTANCES_M)) + "|")
        for count, span_s in _SPANS_S.items():
            rounds = [
                {name: run(seed, span_s, _places_m(count, seed)) for name, run in channels.items()}
                for seed in _SEEDS
            ]
            for name in channels:
                runs = [each[name] for each in rounds]
                speed = statistics.median(span_s / run.cpu_s for run in runs)
                ratio = statistics.median(each["ns-3"].cpu_s / each[name].cpu_s for each in rounds)
                delivery = " | ".join(_delivery(runs, count, each) for each in _DISTANCES_M)
                print(f"| {count} | {name} | {speed:.3g} | {ratio:.2g} | {delivery} |", flush=True)


if __name__ == "__main__":
    main()
