"""The shortest fatal blackout in an emergency stop, by brute force and by `falsify`.

python -m benchmarks.falsify_shortest [SEARCH_SEEDS [LAW...]]

Exits 1 if `falsify`, with a tenth of the runs, is more than 0.2 s off.
"""

import sys
import tempfile
from collections.abc import Sequence
from typing import Any

import platoonlab
from benchmarks.batch import Case, is_safe, run_cases

BRAKE_S = 5.0
STARTS_S = [round(BRAKE_S + tick / 10, 1) for tick in range(-10, 11)]
LENGTHS_S = [tick / 10 for tick in range(1, 21)]
_TOLERANCE_S = 0.2
LAWS: dict[str, dict[str, Any]] = {
    "ploeg": {"follower.law": "ploeg", "fleet.spacing_m": 13.5},
    "ploeg-1s": {"follower.law": "ploeg", "follower.ploeg.headway_s": 1.0, "fleet.spacing_m": 20.4},
}


def emergency_stop(law: str) -> dict[str, Any]:
    """Build three cars at 50 km/h, each at its law's own gap, and a leader that brakes at 8 m/s²."""
    script = [{"at_s": 0, "speed_kmh": 50}, {"at_s": BRAKE_S, "brake_mps2": 8}]
    fleet = {"fleet.size": 3, "fleet.start_speed_kmh": 50}
    return {"strategy": "paper", "signals": [], "max_time_s": 10, "script": script, **fleet, **LAWS[law]}


def brute_force(keys: dict[str, Any], starts_s: Sequence[float], lengths_s: Sequence[float]) -> float | None:
    """Try blackouts of every link in ordinary runs."""
    grid = [{"at_s": at_s, "for_s": for_s, "loss": 1} for for_s in lengths_s for at_s in starts_s]
    runs = run_cases([Case("ring", keys | {"faults": [fault]}) for fault in grid])
    return min(
        (fault["for_s"] for fault, run in zip(grid, runs, strict=True) if not is_safe(run)), default=None
    )


def searched(keys: dict[str, Any], runs: int, seed: int) -> tuple[float | None, int]:
    """Search with the default bounds. Return the blackout's length, if it found one, and the runs taken."""
    with tempfile.TemporaryDirectory() as folder:
        result = platoonlab.falsify("ring", keys, out=folder, runs=runs, search_seed=seed, quiet=True)
    faults = result.faults or []
    return faults[0]["for_s"] if len(faults) == 1 and faults[0].get("loss") == 1 else None, result.runs


def main(seeds: int, laws: Sequence[str]) -> int:
    print("| Law | Brute force, s | Its runs | `falsify`, s | Its most runs |\n" + "|---" * 5 + "|")
    grid_runs, is_off = len(STARTS_S) * len(LENGTHS_S), False
    for law in laws or LAWS:
        shortest_s = brute_force(emergency_stop(law), STARTS_S, LENGTHS_S)
        results = [searched(emergency_stop(law), grid_runs // 10, seed) for seed in range(1, seeds + 1)]
        lengths_s = {length_s for length_s, _ in results}
        is_off |= any(
            not (each and shortest_s) or each - shortest_s > _TOLERANCE_S + 1e-9 for each in lengths_s
        )
        found = ", ".join(sorted(map(str, lengths_s)))
        print(
            f"| {law} | {shortest_s} | {grid_runs} | {found} | {max(runs for _, runs in results)} |",
            flush=True,
        )
    return int(is_off)


if __name__ == "__main__":
    sys.exit(main(int(sys.argv[1]) if len(sys.argv) > 1 else 10, sys.argv[2:]))
