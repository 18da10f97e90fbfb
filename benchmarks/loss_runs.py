"""How many frames in a row each radio loses within a platoon: `python -m benchmarks.loss_runs [SEEDS]`."""

import sys
from collections.abc import Iterable, Mapping
from itertools import groupby, permutations
from statistics import fmean
from typing import Any, NamedTuple

from benchmarks.standing_cars import StandingCars

_PLACES_M = range(0, 120, 15)
_ROAD_M, _RATE_HZ, _COUNTING_S = 800, 10, 30
_DENSITIES = (0, 150)
RADIOS: dict[str, dict[str, Any]] = {
    "`80211p`": {"model": "80211p"},
    "`cv2x`": {"model": "cv2x"},
    "`cv2x`, `keep_probability: 0.8`": {"model": "cv2x", "cv2x": {"keep_probability": 0.8}},
}


class Losses(NamedTuple):
    share: float
    runs: list[int]


def losses(radio: Mapping[str, Any], vehicles_per_km: int, seeds: Iterable[int]) -> Losses:
    settings = {
        **radio,
        "radio": {"antenna_height_m": 1.5},
        "background": {"vehicles_per_km": vehicles_per_km},
    }
    ticks, runs, offered = range(_COUNTING_S * _RATE_HZ), [], 0
    for seed in seeds:
        cars = StandingCars(settings, _PLACES_M, seed=seed, rate_hz=_RATE_HZ, lap_m=_ROAD_M)
        # A second more, so that no counted frame is still on its way.
        by_car = zip(*cars.run(_COUNTING_S + 1).inboxes, strict=True)
        heard = [{frame for inbox in inboxes for frame in inbox} for inboxes in by_car]
        for sender, receiver in permutations(range(len(heard)), 2):
            arrived = (cars.frame(sender, tick) in heard[receiver] for tick in ticks)
            runs += [len(list(run)) for has_arrived, run in groupby(arrived) if not has_arrived]
            offered += len(ticks)
    return Losses(sum(runs) / offered, runs)


def main(seeds: int) -> None:
    print("| Radio | Vehicles/km | Lost | Mean run | Longest run | Lost in runs of 5 or more |")
    print("|---" * 6 + "|")
    for label, radio in RADIOS.items():
        for density in _DENSITIES:
            share, runs = losses(radio, density, range(1, seeds + 1))
            in_long_runs = sum(run for run in runs if run >= 5) / sum(runs)
            cells = f"{share:.1%} | {fmean(runs):.1f} | {max(runs)} | {in_long_runs:.0%}"
            print(f"| {label} | {density} | {cells} |", flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 10)
