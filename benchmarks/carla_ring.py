"""The CARLA world beside the built-in one, on the tests' stand-in: python -m benchmarks.carla_ring [SEEDS].

Exits 1 if a bound is missed, other than by the car with late pedals, which is there to show the limit.
"""

import statistics
import sys
from concurrent.futures import ProcessPoolExecutor
from typing import Any, NamedTuple

from benchmarks.batch import Case, is_safe, run_case
from tests.orchestrator.worlds.carla.stand_in.builds import BUILDS
from tests.orchestrator.worlds.carla.stand_in.launch import stand_in
from tests.orchestrator.worlds.carla.witnesses import Bulbs, HardStop
from tests.runs import run_scenario

STRATEGIES = ("paper", "robust")
SEEDS = 10
MOST_FUEL_SHARE, MOST_JERK_MPS3 = 0.1, 0.3
BRAKE_MPS2, MOST_BRAKE_SHARE = 8.0, 0.15
START_KMH, MOST_START_KMH = 50.0, 2.0

_PATIENT = {"world.timeout_s": 60, "world.connect_timeout_s": 60}
_QUIET_VERSION = "0.9.16"  # with a commit for a version, the client prints three lines for each map

Figures = dict[str, Any]


class Trial(NamedTuple):
    build: str
    strategy: str
    seed: int

    @property
    def built_in(self) -> tuple[str, int, float]:
        """All that the run to compare it with depends on. The CARLA world adds 0.1 m to a car."""
        return self.strategy, self.seed, round(BUILDS[self.build].length_m + 0.1, 2)


def on_stand_in(trial: Trial) -> Figures:
    with stand_in(build=trial.build, version=_QUIET_VERSION) as server:
        bulbs = Bulbs(server)
        overrides = server.overrides | _PATIENT | {"strategy": trial.strategy, "seed": trial.seed}
        summary = run_scenario("ring", overrides, observers=[bulbs])
    wrong_lights = sum(shown != planned for shown, planned in bulbs.pairs)
    return {"status": summary["status"], "wrong_lights": wrong_lights, **summary["fleet"]}


def built_in(key: tuple[str, int, float]) -> Figures:
    return run_case(Case("ring", dict(zip(("strategy", "seed", "car.length_m"), key, strict=True))))


def stop_row(build: str) -> tuple[str, bool]:
    stop = HardStop(at_s=30)
    with stand_in(build=build, version=_QUIET_VERSION) as server:
        flying = {"fleet.start_speed_kmh": START_KMH, "fleet.spacing_m": 25, "max_time_s": 40}
        summary = run_scenario("emergency-brake", server.overrides | _PATIENT | flying, observers=[stop])
    start_off_kmh = max(abs(speed_kmh - START_KMH) for speed_kmh in stop.start_kmh)
    least_mps2, most_mps2 = min(stop.decels_mps2), max(stop.decels_mps2)
    is_met = (
        is_safe({"status": summary["status"], **summary["fleet"]})
        and start_off_kmh <= MOST_START_KMH
        and max(BRAKE_MPS2 - least_mps2, most_mps2 - BRAKE_MPS2) <= MOST_BRAKE_SHARE * BRAKE_MPS2
    )
    cells = f"{start_off_kmh:.2f} | {least_mps2:.1f} to {most_mps2:.1f} | {summary['fleet']['min_gap_m']:.1f}"
    return f"| `{build}` | {cells} | {'yes' if is_met else 'NO'} |", is_met


def ring_row(trial: Trial, pairs: list[tuple[Figures, Figures]]) -> tuple[str, bool]:
    is_met = all(
        ours["status"] == "completed"
        and is_safe(ours)
        and not ours["wrong_lights"]
        and abs(ours["fuel_ml"] / theirs["fuel_ml"] - 1) <= MOST_FUEL_SHARE
        and abs(ours["rms_jerk_mps3"] - theirs["rms_jerk_mps3"]) <= MOST_JERK_MPS3
        for ours, theirs in pairs
    )
    cells = " | ".join(
        " / ".join(
            f"{statistics.mean(run[key] for run in runs):.{digits}f}" for runs in zip(*pairs, strict=True)
        )
        for key, digits in (("fuel_ml", 1), ("rms_jerk_mps3", 2), ("min_gap_m", 1))
    )
    return (
        f"| `{trial.build}` | `{trial.strategy}` | {len(pairs)} | {cells} | {'yes' if is_met else 'NO'} |",
        is_met,
    )


def main(seeds: int) -> int:
    """Compare every build of car. Only the first gets every seed."""
    groups = [
        [Trial(build, strategy, seed + 1) for seed in range(1 if number else seeds)]
        for number, build in enumerate(BUILDS)
        for strategy in STRATEGIES
    ]
    with ProcessPoolExecutor() as pool:
        keys = sorted({trial.built_in for group in groups for trial in group})
        references = dict(zip(keys, pool.map(built_in, keys), strict=True))
        results = [pool.map(on_stand_in, group) for group in groups]
        rings = [
            ring_row(
                group[0],
                [(ours, references[trial.built_in]) for trial, ours in zip(group, runs, strict=True)],
            )
            for group, runs in zip(groups, results, strict=True)
        ]
        stops = list(pool.map(stop_row, BUILDS))
    print("Stand-in / built-in:")
    print("| Car | Strategy | Seeds | Fuel (mL) | RMS jerk (m/s³) | Least gap (m) | Within bounds |")
    print("|---|---|---|---|---|---|---|", *(row for row, _ in rings), sep="\n")
    print("\n| Car | Start off by (km/h) | Deceleration (m/s²) | Least gap (m) | Within bounds |")
    print("|---|---|---|---|---|", *(row for row, _ in stops), sep="\n")
    builds = [*(group[0].build for group in groups), *BUILDS]
    missed = [build for build, (_, is_met) in zip(builds, (*rings, *stops), strict=True) if not is_met]
    return int(any(not BUILDS[build].delay_s for build in missed))


if __name__ == "__main__":
    sys.exit(main(int(sys.argv[1]) if len(sys.argv) > 1 else SEEDS))
