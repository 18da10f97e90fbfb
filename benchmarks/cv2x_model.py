"""The cv2x model against an independent simulation: `python -m benchmarks.cv2x_model CSV [PNG]`.

CSV is the delivery of Gonzalez-Martín et al., IEEE TVT 2019, doi 10.1109/TVT.2018.2888704.
"""

import argparse
import re
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.radio_model import Curve, draw, largest_gap, read_reference
from benchmarks.standing_cars import StandingCars
from platoonbase.seeds import stream

_ROAD_M = 3000
"""Closed, so that no car is at an edge. Halfway round, a sender is well below the noise."""
_RANGE_M = 512.5
_FLEET = 100
"""The cars whose frames are counted. The background makes up the rest of the density."""
_SETTLING_S, _COUNTING_S = 2, 2


class Load(NamedTuple):
    vehicles_per_km: int
    rate_hz: int = 10
    power_dbm: int = 20
    subchannels: int = 4

    @classmethod
    def of(cls, config: str) -> "Load":
        return cls(*map(int, re.findall("[0-9]+", config)))

    @property
    def config(self) -> str:
        return "{}vehkm_{}Hz_{}dBm_{}sub".format(*self)


LOADS = (Load(100), Load(200), Load(300))


def simulate(load: Load, seeds: Iterable[int], road_m: float = _ROAD_M) -> Curve:
    settings = {
        "model": "cv2x",
        "range_m": _RANGE_M,
        "radio": {"power_dbm": load.power_dbm},
        "cv2x": {"subchannels": load.subchannels},
        "background": {
            "vehicles_per_km": load.vehicles_per_km - 1000 * _FLEET / road_m,
            "rate_hz": load.rate_hz,
        },
    }
    counts = []
    for seed in seeds:
        chance = stream(seed, "places")
        places_m = [chance.uniform(0, road_m) for _ in range(_FLEET)]
        cars = StandingCars(settings, places_m, seed=seed, rate_hz=load.rate_hz, lap_m=road_m)
        for sign, span_s in ((-1, _SETTLING_S), (1, _COUNTING_S)):
            distances_m, in_range, ratios = cars.run(span_s).channel.summary()["by_distance"].values()
            counts.append(sign * np.array([in_range, np.multiply(in_range, ratios)]))
    in_range, passed = np.sum(counts, axis=0)
    return dict(zip(distances_m, (passed / in_range).tolist(), strict=True))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("reference", type=Path, metavar="CSV")
    parser.add_argument("plot", type=Path, nargs="?", metavar="PNG")
    parser.add_argument("--others", action="store_true", help="also the other loads in the file")
    parser.add_argument("--seeds", type=int, default=10)
    arguments = parser.parse_args()
    reference = read_reference(arguments.reference)
    others = [load for load in map(Load.of, reference) if arguments.others and load not in LOADS]
    curves = {}
    for load in (*LOADS, *others):
        ours, theirs = simulate(load, range(1, arguments.seeds + 1)), reference[load.config]
        at_m = max(theirs, key=lambda distance_m: abs(ours[distance_m] - theirs[distance_m]))
        words = f"at {at_m:g} m, {ours[at_m]:.3f} for {theirs[at_m]:.3f}"
        print(f"{load.config}: largest gap {largest_gap(ours, theirs):.3f}, {words}", flush=True)
        if load in LOADS:
            curves[f"{load.vehicles_per_km} vehicles/km"] = ours, theirs
    if arguments.plot:
        title = "LTE-V2X at 10 Hz, 20 dBm, 4 subchannels, 190 bytes"
        draw(curves, title, "Gonzalez-Martín et al. 2019", arguments.plot)


if __name__ == "__main__":
    main()
