"""`robust` at signals of every kind: python -m benchmarks.stop_lines [RUNS]. Exits 1 if any run is unsafe."""

import sys

from benchmarks.batch import Case, sweep_for_harm
from platoonbase.seeds import stream

RUNS = 300


def signals_case(number: int) -> Case:
    """Draw signals near the edges of the assumptions in docs/strategies.md. Short greens give many ambers."""
    draw = stream(number, "stop lines")
    limit_kmh, lag_s = draw.randint(30, 120), draw.choice((0.1, 0.3, 0.3, 0.6))
    least_amber_s = draw.choice((2, 2, 3))
    at_m, signals = draw.uniform(110, 200), []
    for _ in range(draw.randint(2, 4)):
        green_s = round(draw.uniform(3, 12), 1)
        signal = {
            "at_m": round(at_m, 1),
            "green_s": green_s,
            "amber_s": least_amber_s + draw.choice((0, 0, 1, 3)),
            "red_s": round(draw.uniform(2, 6), 1),
            "first_green_s": round(draw.uniform(-20, 0), 1),
        }
        signals.append(signal | ({"max_green_s": green_s + 8} if draw.random() < 0.2 else {}))
        at_m += draw.choice((draw.uniform(2.2, 30), draw.uniform(30, 120)))
    return Case(
        "ring",
        {
            "seed": number,
            "laps": 1,
            "max_time_s": 45,
            "route.ring_m": 2000,
            "speed_limit_kmh": limit_kmh,
            "signals": signals,
            "spat_horizon_s": draw.choice((0, 90, 90)),
            "fleet": {"size": draw.randint(1, 4), "radar": draw.random() < 0.8},
            "car": {"max_brake_mps2": round(draw.uniform(3, 10), 1), "lag_s": lag_s},
            "robust": {"least_amber_s": least_amber_s, "untimed_speed_share": draw.choice((0.8, 1))},
            "channel": {"loss": draw.choice((0, 0.5, 0.9, 1, 1)), "burst": draw.choice((1, 30))},
        },
    )


def main(runs: int) -> int:
    return sweep_for_harm([signals_case(number) for number in range(runs)])


if __name__ == "__main__":
    sys.exit(main(int(sys.argv[1]) if len(sys.argv) > 1 else RUNS))
