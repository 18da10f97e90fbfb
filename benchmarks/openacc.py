"""Each follower law behind a real lead car, beside the ten real cars: python -m benchmarks.openacc [CSV].

The file is a ZalaZONE run of the Open ACC Database (European Commission, Joint Research Centre).
"""

import sys
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from orchestrator.planning import plan_run
from orchestrator.runner import choose_fleet, execute
from orchestrator.scenario.loading import load_scenario
from orchestrator.snapshot import Snapshot
from platoonbase.cells import UnitScales
from platoonbase.errors import InputError
from platoonbase.tables import Wanted, read_table

DATA = Path(__file__).resolve().parents[2] / "shared" / "data" / "openacc-short-gap.csv"
SEEDS = range(1, 11)
FOLLOWERS = range(1, 11)
SHOWN_CARS = (1, 2, 5, 10)
WINDOW_S = (20.0, 80.0)
"""The lead's one dip, and its way down the real string. Later swings there begin behind the lead."""

LAWS = {
    "`acc`": ("paper", "acc"),
    "`path`": ("paper", "path"),
    "`ploeg`": ("paper", "ploeg"),
    "`paper`'s own": ("paper", "default"),
    "`robust`'s own": ("robust", "default"),
}

Array = NDArray[np.float64]


class Drive(NamedTuple):
    """A row for each instant."""

    t_s: Array
    speeds_mps: Array
    gaps_m: Array


class Tracks:
    def __init__(self) -> None:
        self.rows: list[tuple[float, list[float], list[float]]] = []

    def __call__(self, snapshot: Snapshot) -> None:
        self.rows.append((snapshot.t_s, [car.speed_mps for car in snapshot.cars], list(snapshot.gaps_m[1:])))


def recorded(file: Path) -> Drive:
    speeds, gaps = [f"speed_{car}" for car in (0, *FOLLOWERS)], [f"gap_{car}" for car in FOLLOWERS]
    units = UnitScales(dict.fromkeys(("s", "mps", "m"), "1"), "s, mps and m")
    wanted = {name: Wanted((), units) for name in ("t", *speeds, *gaps)}
    columns = read_table(file, wanted, limit_bytes=2**24, needs_header=True, gap=any).values
    return Drive(
        np.array(columns["t"]), *(np.array([columns[name] for name in names]).T for names in (speeds, gaps))
    )


def emulated(
    file: Path, strategy: str, law: str, seed: int, start_mps: float
) -> tuple[Drive, dict[str, Any]]:
    keys = {
        "seed": seed,
        "strategy": strategy,
        "follower.law": law,
        "route.ring_m": 5000,
        "signals": [],
        "fleet.size": 1 + len(FOLLOWERS),
        "fleet.start_speed_kmh": 3.6 * start_mps,
        "fleet.spacing_m": "own",
        "script": [{"trace": str(file), "column": "speed_0_mps", "for_s": WINDOW_S[1], "ends_run": True}],
    }
    tracks = Tracks()
    summary = execute(
        plan_run(load_scenario("ring", keys)), None, choose_fleet(in_process=True), tracks
    ).summary
    return Drive(*(np.array(column) for column in zip(*tracks.rows, strict=True))), summary


def figures(drive: Drive) -> list[float]:
    inside = (drive.t_s >= WINDOW_S[0]) & (drive.t_s <= WINDOW_S[1])
    speeds_mps, gaps_m = drive.speeds_mps[inside], drive.gaps_m[inside]
    swings_mps, deviations_mps = np.ptp(speeds_mps, axis=0), speeds_mps.std(axis=0)
    growths = [swings_mps[car] / swings_mps[0] for car in SHOWN_CARS]
    return [swings_mps[0], *growths, deviations_mps[-1] / deviations_mps[0], gaps_m.mean(), gaps_m.min()]


def row(label: str, runs: list[list[float]]) -> str:
    *ratios, mean_gap_m, _ = np.mean(runs, axis=0)
    cells = [
        *(f"{ratio:.2f}" for ratio in ratios),
        f"{mean_gap_m:.1f}",
        f"{min(run[-1] for run in runs):.1f}",
    ]
    return f"| {label} | {' | '.join(cells)} |"


def main(file: Path) -> None:
    real = recorded(file)
    cars = [f"Car {car}" for car in SHOWN_CARS]
    heads = ["Followers", "Lead's swing, m/s", *cars, f"{cars[-1]}, RMS", "Mean gap, m", "Least gap, m"]
    print(f"| {' | '.join(heads)} |\n{'|---' * len(heads)}|\n{row('The real cars', [figures(real)])}")
    notes = []
    for label, (strategy, law) in LAWS.items():
        results = [emulated(file, strategy, law, seed, real.speeds_mps[0, 0]) for seed in SEEDS]
        runs = [figures(drive) for drive, _ in results]
        print(row(label, runs), flush=True)
        last = [run[len(SHOWN_CARS)] for run in runs]
        fleets = [summary["fleet"] for _, summary in results]
        notes.append(
            f"{label}: {cars[-1]} from {min(last):.2f} to {max(last):.2f}; "
            f"{sum(summary['status'] == 'completed' for _, summary in results)} runs completed, "
            f"{sum(fleet['collisions'] for fleet in fleets)} collisions, "
            f"{sum(fleet['splits'] for fleet in fleets)} splits, "
            f"safety layer up to {max(fleet['safety_layer_share'] for fleet in fleets):.1%} of the time"
        )
    print("", *notes, sep="\n")


if __name__ == "__main__":
    try:
        main(Path(sys.argv[1]) if len(sys.argv) > 1 else DATA)
    except InputError as error:
        sys.exit(str(error))
