"""The fleet among SUMO's traffic: the tables of docs/results.md."""

import argparse
import statistics
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from benchmarks.batch import Case, has_arrived, run_cases
from platoonlab.study.intervals import mean_interval

Figures = dict[str, Any]

_BOLOGNA_ROUTE = {"edges": "203[0] 203[1] 203[1]b 202 34 113 209", "lane": 1}
_BASELINE = {"strategy": "baseline"}
_VARIANTS: dict[str, dict[str, Any]] = {
    "`paper`": {"strategy": "paper"},
    "`robust`": {"strategy": "robust"},
    "`robust`, 30% loss": {"strategy": "robust", "channel.loss": 0.3},
}
_CHANGES = {
    "Fuel": "corrected_fuel_ml",
    "Wheel energy": "wheel_energy_kj",
    "Trip": "mean_trip_s",
    "Others' delay": "others_delay_s",
    "Others' fuel": "others_fuel_ml",
}
_HARMS = ("collisions", "collisions_suffered", "red_violations")


def bologna_keys(config: Path, demand: float) -> dict[str, Any]:
    """Return the keys that turn `ring` into the drive through Bologna."""
    world = {"kind": "sumo", "config": str(config.absolute()), "demand_scale": demand, "warm_up_s": 300}
    return {"world": world, "route": _BOLOGNA_ROUTE, "signals": []}


def change(key: str, runs: Sequence[Figures], baselines: Sequence[Figures]) -> str:
    """Against the baseline of the same seed, with the 95% interval of the mean."""
    pairs = [pair for pair in zip(runs, baselines, strict=True) if all(run["finished_all"] for run in pair)]
    if len(pairs) < 2:
        return "–"
    found = mean_interval([100 * (run[key] / base[key] - 1) for run, base in pairs])
    return f"{found.mean:+z.1f} ± {(found.high or found.mean) - found.mean:.1f}%"


def amount(key: str, runs: Sequence[Figures], _: Sequence[Figures]) -> str:
    values = [run[key] for run in runs if run["finished_all"]]
    return f"{statistics.fmean(values):,.0f} {key.rpartition('_')[2].replace('ml', 'mL').replace('kj', 'kJ')}"


def table(scenario: str, by_seed: Sequence[dict[str, Any]]) -> None:
    print("| Strategy | Finished |", " | ".join(_CHANGES), "| Cars a green | Caused, suffered, reds |")
    print("|---" * (len(_CHANGES) + 4) + "|")
    baselines: list[Figures] = []
    for label, variant in {"`baseline`": _BASELINE, **_VARIANTS}.items():
        cases = [Case(scenario, keys | variant) for keys in by_seed]
        runs = [run | {"finished_all": has_arrived(run)} for run in run_cases(cases)]
        cell: Callable[[str, Sequence[Figures], Sequence[Figures]], str] = change if baselines else amount
        baselines = baselines or runs
        cells = [
            f"{sum(run['finished_all'] for run in runs)}/{len(runs)}",
            *(cell(key, runs, baselines) for key in _CHANGES.values()),
            f"{statistics.fmean(run['cars_per_green'] or 0 for run in runs):.1f}",
            ", ".join(str(sum(run[harm] for run in runs)) for harm in _HARMS),
        ]
        print(f"| {label} |", " | ".join(cells), "|", flush=True)


def ring(seeds: int) -> None:
    print("| Strategy | Built-in (mL) | SUMO (mL) | Largest difference on a seed |\n|---|---|---|---|")
    for strategy in ("baseline", "paper", "robust"):
        own, sumo = (
            [
                run["fuel_ml"]
                for run in run_cases(
                    [
                        Case("ring", {"strategy": strategy, "world.kind": kind, "seed": n + 1})
                        for n in range(seeds)
                    ]
                )
            ]
            for kind in ("builtin", "sumo")
        )
        worst = max(abs(there / here - 1) for here, there in zip(own, sumo, strict=True))
        print(
            f"| `{strategy}` | {statistics.fmean(own):.1f} | {statistics.fmean(sumo):.1f} | {worst:.1%} |",
            flush=True,
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "site", help="`ring`, `corridor`, or the run.sumocfg of Bologna's Andrea Costa district"
    )
    parser.add_argument("--demand", type=float, default=1.0)
    parser.add_argument("--seeds", type=int, default=10)
    arguments = parser.parse_args()
    if arguments.site == "ring":
        return ring(arguments.seeds)
    scenario, keys = "corridor", {"world.demand_scale": arguments.demand}
    if arguments.site != "corridor":
        scenario, keys = "ring", bologna_keys(Path(arguments.site), arguments.demand)
    return table(scenario, [keys | {"seed": seed + 1} for seed in range(arguments.seeds)])


if __name__ == "__main__":
    main()
