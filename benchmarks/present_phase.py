"""Savings where SPaT gives only the present phase: python -m benchmarks.present_phase [PLANS [FIRST]]."""

import sys
from statistics import fmean

from benchmarks.batch import Case, has_arrived, is_safe, run_cases
from benchmarks.random_plans import random_plan
from platoonbase.seeds import stream

STRATEGIES = ("baseline", "paper", "robust")


def _kind(number: int) -> str:
    return "actuated" if number % 2 else "fixed"


def present_phase_plan(number: int, strategy: str) -> Case:
    """Return a random plan. In every second one, greens and reds may each run up to 5 to 20 s longer."""
    case, draw = random_plan(number, strategy), stream(number, "actuation")
    signals = [
        signal
        | {
            "max_green_s": signal["green_s"] + draw.randint(5, 20),
            "max_red_s": signal["red_s"] + draw.randint(5, 20),
        }
        if _kind(number) == "actuated"
        else signal
        for signal in case.overrides["signals"]
    ]
    return case._replace(overrides=case.overrides | {"signals": signals, "spat_horizon_s": 0})


def main(plans: int = 50, first: int = 0) -> int:
    numbers = range(first, first + plans)
    runs = list(run_cases([present_phase_plan(number, name) for number in numbers for name in STRATEGIES]))
    baseline, *others = (runs[index :: len(STRATEGIES)] for index in range(len(STRATEGIES)))
    print("| Strategy | Plans | Unsafe | Unfinished | Corrected saving | Trip, mean | Trip, worst |")
    print("|---|---|---|---|---|---|---|")
    for strategy, own in zip(STRATEGIES[1:], others, strict=True):
        for kind in ("fixed", "actuated", "all"):
            chosen = [
                (run, base)
                for number, run, base in zip(numbers, own, baseline, strict=True)
                if kind in (_kind(number), "all")
            ]
            pairs = [(run, base) for run, base in chosen if has_arrived(run) and has_arrived(base)]
            saving = fmean(1 - run["corrected_fuel_ml"] / base["corrected_fuel_ml"] for run, base in pairs)
            longer = [run["mean_trip_s"] / base["mean_trip_s"] - 1 for run, base in pairs]
            unsafe, count = sum(not is_safe(run) for run, _ in chosen), len(chosen)
            unfinished = sum(run["status"] != "completed" for run, _ in chosen)
            print(
                f"| `{strategy}` | {count} {kind} | {unsafe} | {unfinished} | {saving:.1%} "
                f"| {fmean(longer):+.1%} | {max(longer):+.1%} |"
            )
    return int(not all(map(is_safe, others[-1])))


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:3])))
