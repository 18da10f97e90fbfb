"""Where the car, the road or the length of the run cannot carry a speed trace."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from agents.physics.car import GRAVITY_MPS2
from agents.physics.route import Route
from orchestrator.planning.traces import TraceStep
from orchestrator.scenario.model import Scenario

_TOLERANCE_MPS = 0.9
"""2 mph, as in a test on a dynamometer."""

_DRY_GRIP_MPS2 = 0.8 * GRAVITY_MPS2
_BEND_SPAN_M = 6.0

Array = NDArray[np.float64]


def trace_cautions(scenario: Scenario, route: Route, trip_m: float, driven: TraceStep) -> Iterator[str]:
    times_s, speeds_mps = driven.step.at_s + np.array(driven.trace.times_s), np.array(driven.trace.speeds_mps)
    along_m = np.append(0.0, np.cumsum(np.diff(times_s) * (speeds_mps[1:] + speeds_mps[:-1]) / 2))
    notes = (
        *_beyond_the_car(scenario, times_s, speeds_mps),
        *_beyond_the_road(scenario, route, driven, along_m, speeds_mps),
        *_cut_short(scenario, route, trip_m, driven, along_m[-1]),
    )
    yield from (f"script.{driven.number}.trace {note}" for note in notes)
    if driven.skipped_rows:
        yield f"script.{driven.number}.trace is interpolated across {driven.skipped_rows:,} empty row(s)."


def _beyond_the_car(scenario: Scenario, times_s: Array, speeds_mps: Array) -> Iterator[str]:
    car = scenario.of_car(0).car
    if times_s[0] == 0 and abs(speeds_mps[0] - scenario.fleet.start_speed_kmh / 3.6) > _TOLERANCE_MPS:
        yield (
            f"begins at {speeds_mps[0] * 3.6:.1f} km/h, and the cars at {scenario.fleet.start_speed_kmh:g}. "
            "Set fleet.start_speed_kmh to that."
        )
    for name, sign in (("max_accel_mps2", 1), ("max_brake_mps2", -1)):
        # How far a car at its limit falls behind: the most that this has risen since any earlier time.
        excess_mps = sign * speeds_mps - getattr(car, name) * times_s
        behind_mps = excess_mps - np.minimum.accumulate(excess_mps)
        if behind_mps[worst := behind_mps.argmax()] > _TOLERANCE_MPS:
            yield (
                f"asks more than {scenario.fleet.key_for(0, f'car.{name}')} allows: at {times_s[worst]:g} s "
                f"the car will be {behind_mps[worst] * 3.6:.0f} km/h off. Raise it, or smooth the trace."
            )


def _beyond_the_road(
    scenario: Scenario, route: Route, driven: TraceStep, along_m: Array, speeds_mps: Array
) -> Iterator[str]:
    top_mps = speeds_mps.max()
    if scenario.fleet.size > 1 and top_mps > scenario.speed_limit_mps + _TOLERANCE_MPS:
        yield (
            f"reaches {top_mps * 3.6:.0f} km/h, so cars that keep to speed_limit_kmh "
            f"({scenario.speed_limit_kmh:g}) fall behind. Raise the limit."
        )
    if scenario.signals:
        yield "is driven whatever the signals show, so car 0 may run reds. `signals: []` removes them."
    places_m = np.arange(0.0, route.length_m if driven.step.at_s else along_m[-1], _BEND_SPAN_M)
    # Where a later step begins is not known, so its top speed is held against every bend.
    passing_mps = top_mps if driven.step.at_s else np.interp(places_m, along_m, speeds_mps)
    before_rad, after_rad = (route.line_at(places_m + side * _BEND_SPAN_M / 2)[:, 2] for side in (-1, 1))
    turns_rad = (after_rad - before_rad + np.pi) % (2 * np.pi) - np.pi
    lateral_mps2 = np.max(passing_mps**2 * np.abs(turns_rad) / _BEND_SPAN_M, initial=0.0)
    most_mps2, key = (
        scenario.of_car(0).car.max_lateral_mps2,
        scenario.fleet.key_for(0, "car.max_lateral_mps2"),
    )
    if most_mps2 and lateral_mps2 > most_mps2:
        yield (
            f"can take a bend at {lateral_mps2:.1f} m/s² sideways, where {key} is {most_mps2:g}, so car 0 "
            "falls behind the trace there. Choose a longer or straighter route, or set that key to null."
        )
    elif not most_mps2 and lateral_mps2 > _DRY_GRIP_MPS2:
        yield (
            f"can take a bend at {lateral_mps2:.1f} m/s² sideways, which is more than tyres hold. "
            "Choose a longer or straighter route."
        )


def _cut_short(
    scenario: Scenario, route: Route, trip_m: float, driven: TraceStep, distance_m: float
) -> Iterator[str]:
    if distance_m > trip_m:
        cure = (
            f"Raise laps, or set script.{driven.number}.ends_run." if route.closed else "Lengthen the route."
        )
        yield f"covers {distance_m:,.0f} m, and the trip ends after {trip_m:,.0f} m. {cure}"
    if driven.end_s > scenario.max_time_s:
        yield f"lasts until {driven.end_s:g} s, and max_time_s ends the run at {scenario.max_time_s:g} s."
