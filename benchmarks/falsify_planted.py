"""Whether `falsify` finds planted weak points that random loss misses. Exits 1 if it misses one.

python -m benchmarks.falsify_planted [SEARCH_SEEDS [NAME...]]
"""

import functools
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path
from statistics import median
from typing import Any

import platoonlab
from benchmarks.batch import Case, is_safe, run_cases
from orchestrator.record.files import write_whole
from orchestrator.record.folder import SCENARIO
from platoonlab.falsification.findings import describe_faults
from platoonlab.falsification.goals import read_goals
from platoonlab.falsification.job import try_faults
from platoonlab.falsification.planning import plan_search
from platoonlab.falsification.search import Search
from platoonlab.falsification.space import Bounds, FaultSpace
from platoonlab.falsification.trials import Faults, Trial

BUDGET, RANDOM_RUNS = 200, 50
_PLANTED = Path(__file__).parent / "planted"

STOP = {
    "strategy": "paper",
    "laps": 1,
    "max_time_s": 15,
    "signals": [],
    "fleet": {"size": 3, "start_speed_kmh": 50, "spacing_m": 23.8},
    "script": [{"at_s": 0, "speed_kmh": 50}, {"at_s": 9, "brake_mps2": 6}],
}
_SIGNAL = {"laps": 1, "max_time_s": 14, "fleet": {"size": 3, "start_speed_kmh": 50, "spacing_m": 16}}
_RED = _SIGNAL | {"signals": [{"at_m": 110, "green_s": 20, "first_green_s": 13}]}
_SPLIT = _SIGNAL | {"signals": [{"at_m": 110, "green_s": 7, "amber_s": 2, "red_s": 20, "first_green_s": 0}]}


def _law(name: str, **parameters: float) -> dict[str, Any]:
    return {
        "law": "custom",
        "custom": {"file": str(_PLANTED / "laws.py"), "class_name": name, "parameters": parameters},
    }


def _strategy(name: str) -> dict[str, Any]:
    return {"strategy": "custom", "custom": {"file": str(_PLANTED / "strategies.py"), "class_name": name}}


PLANTS: dict[str, dict[str, Any]] = {
    "latency-band": STOP | {"follower": _law("LatencyBand")},
    "lost-leader": STOP | {"follower": _law("LostLeader")},
    "stale-spat": _RED | _strategy("StaleSpat"),
    "rebound": STOP | {"follower": _law("Rebound")},
    "brake-in-silence": STOP | {"follower": _law("BrakeInSilence")},
    "creeping": STOP | {"follower": _law("Creeping")},
    "one-car": STOP
    | {"follower": _law("Sound"), "fleet.cars.2.follower": _law("LatencyBand", from_s=0.75, to_s=0.85)},
    "stale-pam": _RED | _strategy("StalePam"),
    "deaf-at-split": _SPLIT | _strategy("DeafAtSplit"),
}


def unsafe_at_random(keys: dict[str, Any], runs: int = RANDOM_RUNS) -> int:
    cases = [Case("ring", keys | {"channel.loss": 0.3, "seed": seed}) for seed in range(1, runs + 1)]
    return sum(not is_safe(figures) for figures in run_cases(cases))


def runs_to_find(keys: dict[str, Any], seeds: Sequence[int]) -> list[int | None]:
    """Count the runs that a search needs. It does not shrink, and shares runs between seeds."""
    plan = plan_search(
        platoonlab.load_scenario("ring", keys), Bounds(), read_goals(None), BUDGET, None, False
    )
    with tempfile.TemporaryDirectory() as folder:
        for name, content in plan.files.items():
            write_whole(Path(folder) / name, content)

        @functools.cache
        def trial(faults: Faults) -> Trial:
            return Trial(faults, try_faults(Path(folder) / SCENARIO, plan.arguments(faults)))

        def perform(_: int, batch: Sequence[Faults]) -> list[Trial]:
            return list(map(trial, batch))

        space = FaultSpace(plan.bounds, plan.run, trial(()).outcome)
        return [Search(space, plan.goals, trial(()), BUDGET - 1, perform).find(seed) for seed in seeds]


def main(seeds: int, names: Sequence[str]) -> int:
    print("| Weak point | Unsafe at random | Found | Median and most runs | With shrinking | Mildest fault |")
    print("|---" * 6 + "|")
    has_missed = False
    for name in names or PLANTS:
        with tempfile.TemporaryDirectory() as folder:
            first = platoonlab.falsify("ring", PLANTS[name], out=folder, runs=BUDGET, quiet=True)
        counts = [first.findings["found_at_run"], *runs_to_find(PLANTS[name], range(2, seeds + 1))]
        found = [count for count in counts if count]
        has_missed |= len(found) < seeds
        print(
            f"| {name} | {unsafe_at_random(PLANTS[name])} of {RANDOM_RUNS} | {len(found)} of {seeds} "
            f"| {f'{median(found):g}, {max(found)}' if found else '–'} | {first.runs} "
            f"| {'; '.join(describe_faults(first.faults or []))} |",
            flush=True,
        )
    return int(has_missed)


if __name__ == "__main__":
    sys.exit(main(int(sys.argv[1]) if len(sys.argv) > 1 else 10, sys.argv[2:]))
