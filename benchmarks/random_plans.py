"""`paper` and `robust` on random signal plans and fleets: python -m benchmarks.random_plans [PLANS]."""

import sys
from statistics import fmean

from benchmarks.batch import Case, has_arrived, is_safe, run_cases
from platoonbase.seeds import stream

STRATEGIES = ("paper", "robust")


def random_plan(number: int, strategy: str) -> Case:
    """Return one lap of the ring, with two to four signals at least 60 m apart, and 2 to 12 cars."""
    draw = stream(number, "random plan")
    signals = [
        {
            "at_m": slot * 90 + draw.randint(0, 30),
            "green_s": draw.randint(8, 30),
            "red_s": draw.randint(7, 30),
            "first_green_s": draw.randint(0, 30),
        }
        for slot in sorted(draw.sample(range(1, 8), draw.randint(2, 4)))
    ]
    return Case(
        "ring",
        {
            "seed": number,
            "laps": 1,
            "strategy": strategy,
            "fleet.size": draw.randint(2, 12),
            "signals": signals,
        },
    )


def main(plans: int) -> int:
    cases = [random_plan(number, strategy) for number in range(plans) for strategy in STRATEGIES]
    runs = [
        figures | {"car_ml": figures["corrected_fuel_ml"] / case.overrides["fleet.size"]}
        for case, figures in zip(cases, run_cases(cases), strict=True)
    ]
    by_strategy = {strategy: runs[index :: len(STRATEGIES)] for index, strategy in enumerate(STRATEGIES)}
    finished = [
        number for number in range(plans) if all(has_arrived(own[number]) for own in by_strategy.values())
    ]
    print(f"Means are over the {len(finished)} of {plans} plans that both finished safely.")
    print("| Strategy | Unsafe runs | Fuel a car (mL) | Trip (s) | Stops a run | RMS jerk (m/s³) |")
    print("|---|---|---|---|---|---|")
    for strategy, own in by_strategy.items():
        car_ml, trip_s, stops, jerk_mps3 = (
            fmean(own[number][key] for number in finished)
            for key in ("car_ml", "mean_trip_s", "stops", "rms_jerk_mps3")
        )
        unsafe = sum(not is_safe(run) for run in own)
        print(f"| `{strategy}` | {unsafe} | {car_ml:.1f} | {trip_s:.1f} | {stops:.1f} | {jerk_mps3:.2f} |")
    for key in ("corrected_fuel_ml", "mean_trip_s"):
        wins = sum(
            by_strategy["robust"][number][key] <= by_strategy["paper"][number][key] for number in finished
        )
        print(f"`robust` is no worse than `paper` in {key} on {wins} plans.")
    return int(not all(map(is_safe, by_strategy["robust"])))


if __name__ == "__main__":
    sys.exit(main(int(sys.argv[1]) if len(sys.argv) > 1 else 50))
