"""`robust` on ever worse channels: python -m benchmarks.safety_sweep [RUNS]. Exits 1 if any run is unsafe."""

import sys
from collections import defaultdict

from benchmarks.batch import Case, is_safe, run_cases
from platoonbase.seeds import stream

SCENARIOS = ("ring", "emergency-brake", "actuated", "emergency-brake")
RUNS, MIXED_RUNS = 300, 120
"""The rest are all `emergency-brake`: it comes nearest to a collision, and is the quickest to run."""
MAX_TIME_S = 270


def hostile_case(number: int) -> Case:
    """Scenarios and radar take turns. One loss in ten is exactly 0, and one exactly 1."""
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


def main(runs: int) -> int:
    cases = [hostile_case(number) for number in range(runs)]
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
    return int(not all(is_safe(run) for group in groups.values() for run in group))


if __name__ == "__main__":
    sys.exit(main(int(sys.argv[1]) if len(sys.argv) > 1 else RUNS))
