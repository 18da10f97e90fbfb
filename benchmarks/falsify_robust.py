"""`falsify` against `robust`, and then against the other laws. Exits 1 if it breaks `robust`.

python -m benchmarks.falsify_robust radar|no-radar|others [RUNS [NAME...]]

Each search has its folder under searches/, and resumes there.
"""

import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import platoonlab
from platoonlab.falsification.findings import describe_faults


def _fleet(size: int, speed_kmh: float, spacing_m: float, max_time_s: float) -> dict[str, Any]:
    """Give the fleet a flying start, so that a short run is all at speed."""
    fleet = {"fleet.size": size, "fleet.start_speed_kmh": speed_kmh, "fleet.spacing_m": spacing_m}
    return fleet | {"speed_limit_kmh": speed_kmh, "laps": 1, "max_time_s": max_time_s, "signals": []}


def _stop(speed_kmh: float, at_s: float) -> dict[str, Any]:
    return {"script": [{"at_s": 0, "speed_kmh": speed_kmh}, {"at_s": at_s, "brake_mps2": 8}]}


_STOP = _fleet(4, 50, 15.5, 14) | _stop(50, 6)
_TRUCK = {
    "length_m": 12,
    "wheelbase_m": 6,
    "mass_kg": 18000,
    "lag_s": 0.5,
    "max_accel_mps2": 1.2,
    "max_brake_mps2": 5,
}
_WITH_TRUCK = {"fleet.cars.1.car": _TRUCK, "fleet.spacing_m": 24}
_ERRORS = {"sensors": {"gnss_error_m": 2, "clock_error_ms": 30, "radar_dropout": 0.1}}
# The first amber comes as the platoon crosses, and is the shortest that `robust` allows for.
_FIXED = _fleet(3, 50, 15.5, 20) | {
    "signals": [
        {"at_m": 100, "green_s": 7, "amber_s": 2, "red_s": 5, "first_green_s": 0},
        {"at_m": 160, "green_s": 5, "amber_s": 2, "red_s": 6, "first_green_s": 13},
    ]
}
_ACTUATED = _fleet(3, 50, 15.5, 20) | {
    "signals": [
        {
            "at_m": 75,
            "green_s": 5,
            "max_green_s": 8,
            "amber_s": 2,
            "red_s": 4,
            "max_red_s": 8,
            "first_green_s": 0,
        },
        {
            "at_m": 140,
            "green_s": 4,
            "max_green_s": 7,
            "amber_s": 2,
            "red_s": 4,
            "max_red_s": 8,
            "first_green_s": 5,
        },
    ]
}
_PANIC = {
    "file": str(Path(__file__).parent / "planted" / "laws.py"),
    "class_name": "Panic",
    "parameters": {"at_s": 13},
}
# From a queue, in which errors of GNSS are larger than the distance from one car to the next.
_BETWEEN_TRUCKS = _fleet(3, 50, 7.5, 18) | {
    "fleet.start_speed_kmh": 0,
    "fleet.cars": {
        0: {"car": _TRUCK},
        1: {"follower": {"law": "custom", "custom": _PANIC}},
        2: {"car": _TRUCK},
    },
    "sensors.gnss_error_m": 2,
}
SCENARIOS: dict[str, dict[str, Any]] = {
    "stop": _STOP,
    "stop-100": _fleet(3, 100, 24, 15) | _stop(100, 6) | {"route.ring_m": 3000},
    "truck": _fleet(3, 50, 24, 16) | _stop(50, 6) | _WITH_TRUCK,
    "between-trucks": _BETWEEN_TRUCKS,
    "stop-errors": _STOP | _ERRORS,
    "fixed": _FIXED,
    "fixed-truck": _FIXED | _WITH_TRUCK,
    "actuated": _ACTUATED,
    "present-phase": _ACTUATED | {"spat_horizon_s": 0},
    "present-phase-errors": _ACTUATED | {"spat_horizon_s": 0} | _ERRORS,
}
_BARE = _STOP | {"strategy": "paper"}
OTHERS: dict[str, dict[str, Any]] = {
    "acc": _BARE | {"follower.law": "acc", "fleet.spacing_m": 23.2},
    "path": _BARE | {"follower.law": "path", "fleet.spacing_m": 9.5},
    "ploeg": _BARE | {"follower.law": "ploeg", "fleet.spacing_m": 13.5},
    "paper": _BARE | {"fleet.spacing_m": 13.5},
}
OTHERS |= {f"{law}-no-radar": OTHERS[law] | {"fleet.radar": False} for law in ("acc", "paper")}


def main(part: str, runs: int, names: Sequence[str]) -> int:
    scenarios = OTHERS if part == "others" else SCENARIOS
    print("| Scenario | Runs | Result | Faults |\n|---|---|---|---|")
    has_found = False
    for seed, (name, keys) in enumerate(scenarios.items(), 1):
        if names and name not in names:
            continue
        keys = keys | ({} if part == "others" else {"fleet.radar": part == "radar", "seed": seed})
        result = platoonlab.falsify("ring", keys, out=Path("searches", part, name), runs=runs, quiet=True)
        has_found |= result.found
        if result.found:
            faults = "; ".join(describe_faults(result.faults or []))
            print(f"| {name} | {result.runs} | {result.failure} | {faults} |")
        for miss in result.findings["nearest_misses"]:
            margin = f"{miss['measure']} {miss['margin']} ({miss['without_faults']} without faults)"
            print(f"| {name} | {result.runs} | {margin} | {'; '.join(describe_faults(miss['faults']))} |")
        sys.stdout.flush()
    return int(has_found and part != "others")


if __name__ == "__main__":
    if len(sys.argv) < 2 or sys.argv[1] not in ("radar", "no-radar", "others"):
        sys.exit(__doc__)
    sys.exit(main(sys.argv[1], int(sys.argv[2]) if len(sys.argv) > 2 else 200, sys.argv[3:]))
