"""`robust`, with radar, among liars and among honest senders. Exits 1 if any run with lies is unsafe.

python -m benchmarks.lies_robust [LYING_RUNS [ACCELERATION_RUNS [HONEST_RUNS]]]
"""

import sys
from collections import defaultdict
from collections.abc import Callable, Sequence
from random import Random
from statistics import fmean, median
from typing import Any

from benchmarks.batch import Case, is_safe, run_cases
from platoonbase.seeds import stream

_FLEET = 8
_DRIVES: dict[str, tuple[str, dict[str, Any], float]] = {
    "ring": ("ring", {"laps": 1, "max_time_s": 90}, 45),
    "emergency stop": ("emergency-brake", {"max_time_s": 45}, 30),
    "actuated": ("actuated", {"laps": 1, "max_time_s": 90}, 45),
    "truck": ("truck", {"max_time_s": 55}, 40),
    "present phase": ("actuated", {"laps": 1, "max_time_s": 90, "spat_horizon_s": 0}, 45),
    "stop from 100 km/h": (
        "liar",
        {"max_time_s": 35, "script": [{"at_s": 0, "speed_kmh": 100}, {"at_s": 25, "brake_mps2": 9}]},
        25,
    ),
}
"""The scenario, its changes, and the latest start of a lie. The scenario's own faults are left out."""
_ERRORS = {"gnss_error_m": 2, "clock_error_ms": 30, "radar_dropout": 0.1}


def _either_way(draw: Random, least: float, most: float) -> float:
    return round(draw.choice((-1, 1)) * draw.uniform(least, most), 1)


_OF_CARS: dict[str, Callable[[Random], dict[str, Any]]] = {
    "Acceleration, fixed": lambda draw: {"accel_mps2": _either_way(draw, 0, 16)},
    "Acceleration, offset": lambda draw: {"accel_offset_mps2": _either_way(draw, 0.5, 10)},
    "Acceleration, random": lambda draw: {"accel_random_mps2": draw.randint(1, 16)},
    "Acceleration, multiplied": lambda draw: {"accel_factor": _either_way(draw, 2, 4)},
    "Speed, fixed": lambda draw: {"speed_kmh": draw.choice((0, 50, 100, 150))},
    "Speed, offset": lambda draw: {"speed_offset_kmh": _either_way(draw, 4, 25)},
    "Speed, random": lambda draw: {"speed_random_kmh": draw.randint(4, 25)},
    "Position, fixed": lambda draw: {"position_m": draw.randint(0, 800)},
    "Position, offset": lambda draw: {"position_offset_m": _either_way(draw, 2, 70)},
    "Position, random": lambda draw: {"position_random_m": draw.randint(2, 70)},
    "Replay": lambda draw: {"replay_s": round(draw.uniform(0.5, 4), 1)},
    "Ghost": lambda draw: {"ghost": True, "position_offset_m": _either_way(draw, 1, 30)},
}
_OF_ROADSIDE: dict[str, Callable[[Random], dict[str, Any]]] = {
    "Timing, late": lambda draw: {"timing_offset_s": round(0.3 * 50 ** draw.random(), 1)},
    "Timing, early": lambda draw: {"timing_offset_s": -round(0.3 * 50 ** draw.random(), 1)},
    "Timing, replayed": lambda draw: {"replay_s": round(draw.uniform(0.5, 10), 1)},
}


def _case(number: int, draw: Random, faults: Sequence[dict[str, Any]], most_loss: float) -> Case:
    """Draw a drive. They take turns, and every other round has sensor errors."""
    scenario, changes, _ = _drive(number)
    channel = {"loss": round(draw.uniform(0, most_loss), 2), "burst": draw.choice((1, 1, 3))}
    sensors = _ERRORS if number // len(_DRIVES) % 2 else {}
    return Case(
        scenario, changes | {"seed": number, "channel": channel, "sensors": sensors, "faults": faults}
    )


def _drive(number: int) -> tuple[str, dict[str, Any], float]:
    return list(_DRIVES.values())[number % len(_DRIVES)]


def lying_case(number: int) -> tuple[Case, list[str]]:
    """Draw a run in which two cars and every roadside unit lie. Also return the kind of each lie."""
    draw, (scenario, _, latest_s) = stream(number, "lies"), _drive(number)
    liars = [(f"vehicle-{car}", _OF_CARS) for car in draw.sample(range(_FLEET), 2)]
    liars += [(f"rsu-{unit}", _OF_ROADSIDE) for unit in range(3 if scenario in ("ring", "actuated") else 0)]
    faults, kinds = [], []
    for sender, lies in liars:
        kinds.append(draw.choice(list(lies)))
        # Half begin just before the emergency stop, if there is one, and some before anything true is heard.
        at_s = draw.choices((0, draw.uniform(0, latest_s), latest_s - draw.uniform(0, 1)), (1, 4, 5))[0]
        times = {"at_s": round(at_s, 1), "for_s": draw.choice((None, 5, 20))}
        faults.append({**times, "sender": sender, "lie": lies[kinds[-1]](draw)})
    return _case(number, draw, faults, 0.5), kinds


def acceleration_case(number: int) -> Case:
    """Draw a run in which one car misstates its acceleration by 2 to 10 m/s², most often by little."""
    draw = stream(number, "lies", "acceleration")
    at_s = round(draw.uniform(1, _drive(number)[2]), 1)
    lie = {"accel_offset_mps2": draw.choice((-1, 1)) * round(2 * 5 ** draw.random(), 2)}
    case = _case(number, draw, [{"at_s": at_s, "sender": draw.randrange(_FLEET), "lie": lie}], 0.3)
    return Case(case.scenario, case.overrides | {"max_time_s": at_s + 5})


def honest_case(number: int) -> Case:
    """Draw a run with errors of up to 5 m, 200 ms and 60% of the echoes. One in four has a human driver."""
    draw = stream(number, "lies", "honest")
    case = _case(number, draw, [], 0.8)
    worse = {
        "gnss_error_m": round(draw.uniform(0, 5), 1),
        "clock_error_ms": draw.randint(0, 200),
        "radar_dropout": round(draw.uniform(0, 0.6), 2),
    }
    changes = {
        "sensors": draw.choice((_ERRORS, worse)),
        "channel.latency_ms": draw.choice((5, 5, 300)),
        "fleet.humans": [draw.randrange(3, _FLEET)] if draw.random() < 0.25 else [],
    }
    return Case(case.scenario, case.overrides | changes)


def _lying(count: int) -> bool:
    cases, kinds = zip(*map(lying_case, range(count)), strict=True)
    runs, by_kind = list(run_cases(cases)), defaultdict(list)
    for case, run, of_faults in zip(cases, runs, kinds, strict=True):
        if not is_safe(run):
            print("UNSAFE", case, run)
        for lie in run["detection"]["by_lie"]:
            by_kind[of_faults[lie["fault"]]].append(lie)
    print(
        f"{sum(not is_safe(run) for run in runs)} of {count} runs with lies were unsafe. The least gap was "
        f"{min(run['min_gap_m'] for run in runs):.2f} m, and "
        f"{sum(run['detection']['false_alarms'] for run in runs)} alarms were false.\n"
    )
    print("| Lie | Told | Detected | Median time to detect (s) | Mean recall |\n|---|---|---|---|---|")
    for kind in (kind for kind in (*_OF_CARS, *_OF_ROADSIDE) if kind in by_kind):
        lies = by_kind[kind]
        times_s = [lie["detection_s"] for lie in lies if lie["detection_s"] is not None]
        typical = f"{median(times_s):.1f}" if times_s else "–"
        recall = fmean(lie["recall"] for lie in lies)
        print(f"| {kind} | {len(lies)} | {len(times_s)} | {typical} | {recall:.2f} |", flush=True)
    return all(map(is_safe, runs))


def _acceleration(count: int) -> None:
    runs = run_cases([acceleration_case(number) for number in range(count)])
    times_s = [time_s for run in runs if (time_s := run["detection"]["detection_s"]) is not None]
    print(
        f"\nOf {count} lies about acceleration, {sum(time_s <= 1 for time_s in times_s)} were flagged within "
        f"1 s and {len(times_s)} within 5 s. The median was {median(times_s):.1f} s.",
        flush=True,
    )


def _honest(count: int) -> None:
    found = [run["detection"] for run in run_cases([honest_case(number) for number in range(count)])]
    shares = [each["false_alarm_share"] for each in found]
    print(
        f"\nIn {count} honest runs there were {sum(each['false_alarms'] for each in found)} false alarms. "
        f"Cars were in alarm for {fmean(shares):.3%} of the time, and {max(shares):.3%} in the worst run."
    )


def main(lying: int = 200, acceleration: int = 120, honest: int = 96) -> int:
    was_safe = not lying or _lying(lying)
    if acceleration:
        _acceleration(acceleration)
    if honest:
        _honest(honest)
    return int(not was_safe)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:4])))
