"""`robust` on channels that damage frames: python -m benchmarks.damage_sweep [RUNS [FIRST]].

Exits 1 if any run is unsafe.
"""

import sys
from random import Random
from typing import Any

from benchmarks.batch import Case, sweep_for_harm
from platoonbase.seeds import stream

RUNS = 300


def damage_case(number: int) -> Case:
    """Draw a short run that is near a hazard throughout. Radar and the three scenes take turns."""
    draw = stream(number, "damage sweep")
    limit_kmh, scene = draw.choice((30, 50, 50, 80, 110, 130)), SCENES[number // 2 % len(SCENES)]
    channel = {
        "corrupt": draw.choice((0.02, 0.1, 0.3, 0.5, 1, 1)),
        "loss": draw.choice((0, 0, 0.3, 0.5, 0.8)),
        "burst": draw.choice((1, 5, 10, 30)),
        "duplicate": draw.choice((0, 0, 0.5)),
        "reorder": draw.choice((0, 0, 0.2)),
        "latency_ms": draw.choice((5, 5, 150, 400)),
    }
    rates_hz = {
        "pcm_hz": draw.choice((10, 10, 5, 2, 1)),
        "spat_hz": draw.choice((10, 2, 1, 0.5)),
        "map_hz": draw.choice((1, 10)),
    }
    overrides = {
        "seed": number,
        "laps": 1,
        "route.ring_m": 4000,
        "speed_limit_kmh": limit_kmh,
        "fleet.radar": number % 2 == 0,
        "roadside": {"relay": draw.random() < 0.3, "neighbours": draw.randint(0, 1)},
        "channel": channel,
        "messages": rates_hz,
    }
    return Case("ring", overrides | scene(draw, limit_kmh))


def queue(draw: Random, limit_kmh: float) -> dict[str, Any]:
    """Line cars up close behind one that never moves, so that any false room is driven into."""
    fleet = {"fleet.size": draw.randint(2, 5), "fleet.spacing_m": draw.choice((7, 7, 20))}
    return fleet | {"signals": [], "script": [{"speed_kmh": 0}], "max_time_s": 60}


def emergency_stop(draw: Random, limit_kmh: float) -> dict[str, Any]:
    """Stop a leader that has the best brake, which only its PCM tells."""
    script = [{"at_s": 0, "speed_kmh": limit_kmh}, {"at_s": draw.randint(4, 20), "brake_mps2": 10}]
    cars = {"fleet.cars.0.car.max_brake_mps2": 10, "signals": [], "script": script, "max_time_s": 30}
    return cars | _flying(draw.randint(2, 4), limit_kmh)


def ambers(draw: Random, limit_kmh: float) -> dict[str, Any]:
    """End each green within a few seconds of when the leader would cross."""
    at_m, signals = draw.uniform(130, 200), []
    for _ in range(3):
        amber_at_s = at_m / (limit_kmh / 3.6) + draw.uniform(-3, 2)
        timing = {"green_s": 10, "amber_s": 2, "red_s": 5, "first_green_s": round(amber_at_s - 10, 1)}
        signals.append({"at_m": round(at_m, 1), **timing})
        at_m += draw.uniform(60, 200)
    keys = {"signals": signals, "spat_horizon_s": draw.choice((0, 90, 90)), "max_time_s": 40}
    return keys | _flying(draw.randint(1, 3), limit_kmh)


def _flying(size: int, speed_kmh: float) -> dict[str, Any]:
    """Start at speed, with a time gap from which each car can stop whatever the one ahead does."""
    spacing_m = round(7 + speed_kmh / 3.6 * 1.2, 1)
    return {"fleet.size": size, "fleet.start_speed_kmh": speed_kmh, "fleet.spacing_m": spacing_m}


SCENES = (queue, emergency_stop, ambers)


def main(runs: int = RUNS, first: int = 0) -> int:
    return sweep_for_harm([damage_case(number) for number in range(first, first + runs)])


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:3])))
