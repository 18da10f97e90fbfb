"""Whether `robust` crawls to long reds, or splits and merges in turns.

python -m benchmarks.long_reds [SEEDS]
"""

import math
import sys
import tempfile
from collections.abc import Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from statistics import fmean
from typing import Any

import platoonlab
from benchmarks.batch import has_arrived

_PARTINGS = ("split", "breakup", "members_lost")
_WIDE = {"max_green_s": 40, "red_s": 10, "max_red_s": 60}
LONG_RED = {"fleet.size": 3, "signals": [{"at_m": 300, "green_s": 30, "red_s": 90, "first_green_s": 90}]}
WIDE_BOUNDS = LONG_RED | {"signals": [_WIDE | {"at_m": 300, "first_green_s": -12}, _WIDE | {"at_m": 600}]}
CROWD = {"fleet.size": 20}
CASES: dict[str, dict[str, Any]] = {
    "Three cars, a red of 90 s": LONG_RED,
    "Three cars, reds of 10 to 60 s": WIDE_BOUNDS,
    "Twenty cars": CROWD,
}


def merge_lives_s(events: Sequence[dict[str, Any]]) -> Iterator[float]:
    """Return the time from each merge until that platoon next splits, if it does."""
    for index, merge in enumerate(events):
        if merge["type"] != "merge":
            continue
        followers = {*merge["front"][1:], *merge["rear"]}
        for event in events[index + 1 :]:
            if event["type"] in _PARTINGS and _first_to_go(event) in followers:
                yield event["t"] - merge["t"]
                break


def _first_to_go(event: dict[str, Any]) -> int:
    return int((event.get("rear") or event.get("members") or [event["vehicle"]])[0])


def measure(overrides: dict[str, Any]) -> dict[str, Any]:
    with tempfile.TemporaryDirectory() as scratch:
        run = platoonlab.run("ring", overrides, out=Path(scratch, "run"))
        if not has_arrived(run.summary["fleet"] | {"status": run.summary["status"]}):
            raise SystemExit(f"This run did not finish safely: {overrides}")
        return {**run.summary["fleet"], "merge_s": min(merge_lives_s(run.events()), default=math.inf)}


def main(seeds: int) -> None:
    print("| Case | Strategy | Fuel (mL) | Trip (s) | Splits | Merges | Shortest merge (s) |")
    print("|---" * 7 + "|")
    with ProcessPoolExecutor() as pool:
        for label, keys in CASES.items():
            for strategy in ("baseline", "robust"):
                cases = [keys | {"strategy": strategy, "seed": seed} for seed in range(1, seeds + 1)]
                runs = list(pool.map(measure, cases))
                means = (
                    fmean(run[key] for run in runs)
                    for key in ("corrected_fuel_ml", "mean_trip_s", "splits", "merges")
                )
                cells = " | ".join(
                    f"{figure:.1f}" for figure in (*means, min(run["merge_s"] for run in runs))
                )
                print(f"| {label} | `{strategy}` | {cells.replace('inf', '–')} |", flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 10)
