"""How much of its saving `robust` keeps on `ring`: python -m benchmarks.conditions [SEEDS]."""

import sys
from statistics import fmean
from typing import Any

from benchmarks.batch import Case, has_arrived, is_safe, run_cases

_FUEL = "corrected_fuel_ml"
_ERRORS = {"sensors": {"gnss_error_m": 2, "clock_error_ms": 30, "radar_dropout": 0.1}}
_RELAY = {"fleet.radar": False, "roadside.relay": True}
_BURSTS = "50% loss in bursts of 5"
CONDITIONS: dict[str, dict[str, Any]] = {
    "Clean": {},
    "80% loss": {"channel.loss": 0.8},
    _BURSTS: {"channel.loss": 0.5, "channel.burst": 5},
    "Sensor errors and 30% loss": _ERRORS | {"channel.loss": 0.3},
    "100 m of range": {"channel.range_m": 100},
    "100 m of range, `roadside.neighbours: 1`": {"channel.range_m": 100, "roadside.neighbours": 1},
    "No radar": {"fleet.radar": False},
    "No radar, `roadside.relay`": _RELAY,
    "No radar, `roadside.relay`, 30% loss": _RELAY | {"channel.loss": 0.3},
}


def main(seeds: int) -> int:
    (baseline,) = run_cases([Case("ring", {"strategy": "baseline"})])  # it draws nothing at random here
    print(f"The baseline burns {baseline[_FUEL]:.0f} mL. Means are of the runs that finished safely.\n")
    print(
        "| Condition | Seeds | Finished | Unsafe | Fuel (mL) | Trip (s) | Saving kept | By the worst seed |"
    )
    print("|---" * 8 + "|")
    clean_saving_ml, unsafe_in_all = 0.0, 0
    for label, keys in CONDITIONS.items():
        count = 3 * seeds if label == _BURSTS else seeds  # here the rare bad seed is what matters
        runs = list(run_cases([Case("ring", keys | {"seed": seed}) for seed in range(1, count + 1)]))
        finished = [run for run in runs if has_arrived(run)]
        unsafe_in_all += (unsafe := sum(not is_safe(run) for run in runs))
        cells = ["–"] * 4
        if savings_ml := [baseline[_FUEL] - run[_FUEL] for run in finished]:
            clean_saving_ml = clean_saving_ml or fmean(savings_ml)
            cells = [f"{fmean(run[key] for run in finished):.0f}" for key in (_FUEL, "mean_trip_s")]
            cells += [f"{pick(savings_ml) / clean_saving_ml:.0%}" for pick in (fmean, min)]
        print(f"| {label} | {count} | {len(finished)} | {unsafe} | {' | '.join(cells)} |", flush=True)
    return int(unsafe_in_all > 0)


if __name__ == "__main__":
    sys.exit(main(int(sys.argv[1]) if len(sys.argv) > 1 else 10))
