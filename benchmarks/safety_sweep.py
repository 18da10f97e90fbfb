"""`robust` on ever worse channels. Exits 1 if any run is unsafe.

    python -m benchmarks.safety_sweep [RUNS [ERRING_RUNS]]

The second kind of run also draws sensor errors, unlike cars and what the roadside units send.
"""

import sys
from collections import defaultdict
from collections.abc import Sequence
from random import Random
from typing import Any

from benchmarks.batch import Case, is_safe, run_cases
from platoonbase.seeds import stream

SCENARIOS = ("ring", "emergency-brake", "actuated", "emergency-brake")
RUNS, MIXED_RUNS = 300, 120
"""The rest are all `emergency-brake`: it comes nearest to a collision, and is the quickest to run."""
MAX_TIME_S = 270
_ERRING_TIME_S = {"ring": 120, "actuated": 120, "emergency-brake": 50}
"""About a lap, or until the cars have set off again."""
_FLEET = 8


def hostile_case(number: int) -> Case:
    """Draw a bad channel. Scenarios and radar take turns. One loss in ten is exactly 0, and one exactly 1."""
    draw = stream(number, "safety sweep")
    overrides = {
        "seed": number,
        "max_time_s": MAX_TIME_S,
        "fleet.radar": number // len(SCENARIOS) % 2 == 0,
        "channel.loss": round(min(1.0, max(0.0, draw.uniform(-0.125, 1.125))), 2),
        "channel.burst": draw.randint(1, 10),
        "channel.latency_ms": draw.choice((5, 500, draw.randint(5, 500), draw.randint(5, 500))),
    }
    return Case(
        SCENARIOS[number % len(SCENARIOS)] if number % RUNS < MIXED_RUNS else "emergency-brake", overrides
    )


def erring_case(number: int) -> Case:
    """Draw sensor errors too. Half of the channels are mild, since cars that hear nothing hardly move."""
    draw = stream(number, "safety sweep", "errors")
    scenario, overrides = SCENARIOS[number % len(SCENARIOS)], hostile_case(number).overrides
    if draw.random() < 0.5:
        overrides |= {"channel.loss": round(draw.uniform(0, 0.4), 2), "channel.latency_ms": 5}
    sensors = _sensors(draw)
    cars = {car: _unlike_car(draw) for car in draw.sample(range(_FLEET), draw.randint(0, 3))}
    overrides |= {"laps": 1, "max_time_s": _ERRING_TIME_S[scenario], "sensors": sensors, "fleet.cars": cars}
    overrides["roadside.neighbours"] = draw.randint(0, 1)
    if not overrides["fleet.radar"]:
        overrides["roadside.relay"] = draw.random() < 0.5
        # Cars that start nearer than their errors wait until they can tell who is ahead of whom.
        overrides["fleet.spacing_m"] = draw.choice((11.3, 25))
    return Case(scenario, overrides)


def _sensors(draw: Random) -> dict[str, Any]:
    return {
        "gnss_error_m": draw.choice((0, 2, round(draw.uniform(0, 5), 1))),
        "clock_error_ms": draw.choice((0, 30, draw.randint(0, 200))),
        "radar_dropout": draw.choice((0, 0.1, round(draw.uniform(0, 0.6), 2))),
        "radar_dropout_s": draw.choice((0.5, 0.5, 2)),
    }


def _unlike_car(draw: Random) -> dict[str, Any]:
    build = {
        "length_m": draw.choice((3.5, 4.5, 12)),
        "max_brake_mps2": draw.choice((4, 6, 8, 10)),
        "max_accel_mps2": draw.choice((1.2, 4)),
        "lag_s": draw.choice((0.15, 0.3, 0.6)),
    }
    return {"car": build, "sensors": _sensors(draw)}


def sweep(cases: Sequence[Case]) -> bool:
    """Prints a table, and returns whether every run was safe."""
    groups = defaultdict(list)
    for case, figures in zip(cases, run_cases(cases), strict=True):
        groups[case.scenario, case.overrides["fleet.radar"]].append(figures | case.overrides)
        if not is_safe(figures):
            print("UNSAFE", case, figures, flush=True)
    print("| Scenario | Radar | Runs | Unsafe | Least gap (m) | Finished | Least loss that did not finish |")
    print("|---|---|---|---|---|---|---|")
    for (scenario, radar), group in sorted(groups.items()):
        unfinished = [run["channel.loss"] for run in group if run["status"] != "completed"]
        print(
            f"| `{scenario}` | {'on' if radar else 'off'} | {len(group)} "
            f"| {sum(not is_safe(run) for run in group)} "
            f"| {min(run['min_gap_m'] for run in group):.2f} | {len(group) - len(unfinished)} "
            f"| {min(unfinished, default='–')} |"
        )
    return all(is_safe(run) for group in groups.values() for run in group)


def main(runs: int = RUNS, erring_runs: int | None = None) -> int:
    counts = {hostile_case: runs, erring_case: runs // 2 if erring_runs is None else erring_runs}
    verdicts = []
    for make, count in counts.items():
        if count:
            print(f"\n{make.__name__}\n")
            verdicts.append(sweep([make(number) for number in range(count)]))
    return int(not all(verdicts))


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:3])))
