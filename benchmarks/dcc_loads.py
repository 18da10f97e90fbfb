"""Where adaptive control settles, against the closed form: `python -m benchmarks.dcc_loads [SEEDS]`."""

import sys
from statistics import fmean

from benchmarks.standing_cars import StandingCars

STATIONS = (50, 100, 300)
_FLEET = 10
"""The stations whose busy ratio is read. The background makes up the rest."""
_ROAD_M, _POWER_DBM = 600, 44
"""So that all hear each other, with 20 dB to spare."""
_OFFERED_HZ = 50
"""More than any gate lets through, so every station is greedy."""
_SETTLING_S, _COUNTING_S = 15, 5


def closed_form(stations: int) -> float:
    """Return the load K δ at which δ = 0.984 δ + 0.0012 (0.68 - K δ)."""
    return stations * 0.0012 * 0.68 / (0.016 + stations * 0.0012)


def settled_load(stations: int, seed: int) -> float:
    settings = {
        "model": "80211p",
        "dcc": "adaptive",
        "radio": {"power_dbm": _POWER_DBM},
        "background": {"vehicles_per_km": 1000 * (stations - _FLEET) / _ROAD_M, "rate_hz": _OFFERED_HZ},
    }
    cars = StandingCars(
        settings, range(0, _ROAD_M, _ROAD_M // _FLEET), seed=seed, rate_hz=_OFFERED_HZ, lap_m=_ROAD_M
    )
    early, whole = (cars.run(s).channel.summary()["busy_ratio"]["mean"] for s in (_SETTLING_S, _COUNTING_S))
    return float(whole * (_SETTLING_S + _COUNTING_S) - early * _SETTLING_S) / _COUNTING_S


def main(seeds: int) -> None:
    print("| Stations | Closed form | Measured | Least and most of the seeds |")
    print("|---" * 4 + "|")
    for stations in STATIONS:
        loads = [settled_load(stations, seed) for seed in range(1, seeds + 1)]
        cells = f"{closed_form(stations):.3f} | {fmean(loads):.3f} | {min(loads):.3f} to {max(loads):.3f}"
        print(f"| {stations} | {cells} |", flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 10)
