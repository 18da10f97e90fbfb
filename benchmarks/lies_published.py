"""Bare PATH and Ploeg under lies, against published crashes.

    python -m benchmarks.lies_published [SEEDS [STEP_S]]

Van der Heijden, Lukaseder and Kargl, "Analyzing Attacks on Cooperative Adaptive Cruise Control",
arXiv:1710.05789. Their ±30 m/s² and negative speed are left out, since a PCM cannot carry them.
"""

import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from statistics import fmean
from typing import Any

from orchestrator.planning import plan_run
from orchestrator.runner import choose_fleet, open_run
from orchestrator.scenario.loading import load_scenario

_SPEED_MPS, _LENGTH_M = 100 / 3.6, 4.0
LAWS: dict[str, tuple[dict[str, Any], float]] = {
    "PATH, 5 m": ({"law": "path", "path": {"gap_m": 5, "front_speed": "radio"}}, 5.0),
    "PATH, 20 m": ({"law": "path", "path": {"gap_m": 20, "front_speed": "radio"}}, 20.0),
    "Ploeg": ({"law": "ploeg"}, 2 + 0.5 * _SPEED_MPS),
}
"""Each with the gap that it keeps."""
PUBLISHED_MPS: dict[tuple[str, float], tuple[float | None, ...]] = {
    ("accel_mps2", -10): (3.59, None, None),
    ("accel_mps2", 0): (None, None, None),
    ("accel_mps2", 10): (3.77, 9.52, 7.90),
    ("speed_kmh", 0): (4.63, 4.72, None),
    ("speed_kmh", 50): (2.81, None, None),
    ("speed_kmh", 100): (None, None, None),
    ("speed_kmh", 150): (3.70, 7.57, None),
}
"""The closing speed at the first crash, law by law. None is no crash."""


def impact_mps(law: str, lie: tuple[str, float], seed: int, step_s: float) -> float | None:
    follower, gap_m = LAWS[law]
    overrides = {
        "seed": seed,
        "strategy": "paper",
        "follower": follower,
        "step_s": step_s,
        "max_time_s": 60,
        "route.ring_m": 2000,
        "fleet.spacing_m": _LENGTH_M + gap_m,
        "faults": [{"at_s": 30, "sender": 3, "lie": dict([lie])}],
    }
    with open_run(plan_run(load_scenario("liar", overrides)), None, choose_fleet(in_process=True)) as run:
        for snapshot in run.ticks():
            for event in snapshot.events:
                if event["type"] == "collision" and isinstance(impact := event["impact_mps"], float):
                    return impact
    return None


def main(seeds: int, step_s: float) -> None:
    """Print the table. A cell agrees only if it does so with every seed."""
    print(f"| Claimed | {' | '.join(LAWS)} |\n{'|---' * (len(LAWS) + 1)}|")
    agreed = 0
    with ProcessPoolExecutor() as pool:
        for lie, row in PUBLISHED_MPS.items():
            cells = []
            for law, published in zip(LAWS, row, strict=True):
                runs = pool.map(partial(impact_mps, law, lie, step_s=step_s), range(1, seeds + 1))
                crashes = [each for each in runs if each is not None]
                agreed += len(crashes) == (0 if published is None else seeds)
                ours = f"{fmean(crashes):.2f}" if crashes else "–"
                share = f" in {len(crashes)} of {seeds}" if 0 < len(crashes) < seeds else ""
                cells.append(f"{ours}{share} ({'–' if published is None else f'{published:.2f}'})")
            print(f"| `{lie[0]}: {lie[1]}` | {' | '.join(cells)} |", flush=True)
    print(f"\n{agreed} of {len(LAWS) * len(PUBLISHED_MPS)} cells agree. The published figure is in brackets.")


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 10, float(sys.argv[2]) if sys.argv[2:] else 0.01)
