"""The warnings that are known before a run: of settings that would mislead, or that nothing reads.

Do not add a warning here for a key that only some runs read. Mark its field with `Needs`, and the warning
follows. This module is for what that cannot say: conditions on the route, on several cars, or on an item of a
list.
"""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import pairwise

import numpy as np
from pydantic import BaseModel

from agents.braking import SAME_LINE_M
from agents.control import tightest_bend_mps
from agents.physics import GRAVITY_MPS2, FuelModel
from agents.route import Route
from agents.settings import DrivingSettings
from agents.strategies.robust.stop_lines import assumed_amber_s
from agents.strategy_table import STRATEGIES
from orchestrator.node_names import VEHICLE, split_name
from orchestrator.routes.polyline import Floats
from orchestrator.scenario.fleet import LOAD_KEYS
from orchestrator.scenario.model import Scenario
from orchestrator.scenario.sections import SignalSettings
from orchestrator.signals.programs import SignalProgram
from orchestrator.speed_traces import TraceStep
from platoonbase.settings import Needs, NoEffect, changed_keys, needs_of, unmet_need, value_of
from v2x.messages import Colour

_TOLERANCE_MPS = 0.9
"""How far a car may be off a trace: 2 mph, as in a test on a dynamometer."""
_DRY_GRIP_MPS2 = 0.8 * GRAVITY_MPS2
_BEND_SPAN_M = 6.0
_UNCHANGED_CAR = Needs("fleet.cars", "a car that reads it and has no value of its own in fleet.cars")


def scenario_warnings(scenario: Scenario, route: Route, signals: Sequence[SignalProgram]) -> tuple[str, ...]:
    """Return the warnings of a scenario, except those of its speed traces."""
    return (
        *_unavoidable_red(scenario, route, signals),
        *_too_fast_for_bends(scenario, route),
        *_unseen_humans(scenario, route),
        *_beyond_safety_layer(scenario, signals),
        *_unlike_fuel_model(scenario),
        *_borrowed_fuel_model(scenario),
        *_overruled_strategy(scenario),
        *_ineffective_lies(scenario, route.closed),
        *_unread_keys(scenario),
        *_overruled_keys(scenario, route.closed),
        *scenario.messages.rate_cautions(scenario.step_s),
    )


def trace_warnings(scenario: Scenario, route: Route, trip_m: float, driven: TraceStep) -> Iterator[str]:
    """Warn where the car, the road or the length of the run keeps car 0 from following a trace."""
    times_s, speeds_mps = driven.step.at_s + np.array(driven.trace.times_s), np.array(driven.trace.speeds_mps)
    along_m = np.append(0.0, np.cumsum(np.diff(times_s) * (speeds_mps[1:] + speeds_mps[:-1]) / 2))
    notes = (
        *_trace_beyond_car(scenario, times_s, speeds_mps),
        *_trace_beyond_road(scenario, route, driven, along_m, speeds_mps),
        *_trace_cut_short(scenario, route, trip_m, driven, along_m[-1]),
    )
    yield from (f"script.{driven.number}.trace {note}" for note in notes)
    if driven.skipped_rows:
        yield f"script.{driven.number}.trace is interpolated across {driven.skipped_rows:,} empty row(s)."


def of_compared_runs(warnings: Mapping[str, Sequence[str]]) -> dict[str, tuple[str, ...]]:
    """Take the warnings of compared runs by strategy, and drop those of keys that one of the runs reads."""
    unread = [
        {key for text in texts if isinstance(text, NoEffect) for key in text.unread}
        for strategy, texts in warnings.items()
        if STRATEGIES[strategy].has_radio
    ]

    def stands(text: str) -> bool:
        return not isinstance(text, NoEffect) or any(
            all(key in keys for keys in unread) for key in text.unread
        )

    return {strategy: tuple(filter(stands, texts)) for strategy, texts in warnings.items()}


def _unread_keys(scenario: Scenario) -> Iterator[str]:
    """Name the changed keys that nothing reads, by the `Needs` on their fields.

    A baseline names only the world's keys: it is run on the scenarios of other strategies, for comparison.
    """
    shared = vars(scenario)
    if not scenario.strategy_kind.has_radio:
        of_world = (f"world.{key}" for key in changed_keys(scenario.world, Scenario().world))
        yield from _by_need((key, unmet_need(Scenario, key, shared)) for key in of_world)
        return
    cars = [shared | vars(scenario.of_car(vehicle)) for vehicle in range(scenario.fleet.size)]
    equipped = [car for vehicle, car in enumerate(cars) if not scenario.is_human(vehicle)] or [shared]
    marked = (key for key in changed_keys(scenario, Scenario()) if needs_of(Scenario, key))
    yield from _by_need((key, _need_of_fleet(key, value_of(shared, key), equipped)) for key in marked)
    for vehicle, changes in scenario.fleet.cars.items():
        yield from _by_need(
            (f"fleet.cars.{vehicle}.{key}", unmet_need(Scenario, key, cars[vehicle]))
            for key in (_given_keys(changes) if vehicle < len(cars) else ())
        )


def _need_of_fleet(key: str, value: object, cars: Sequence[Mapping[str, object]]) -> Needs | None:
    """Return what it would take for some car to read the fleet's value of a key, or None if one does."""
    needs = [unmet_need(Scenario, key, car) for car in cars]
    if all(needs):
        return needs[0]
    read = (value_of(car, key) for car, need in zip(cars, needs, strict=True) if not need)
    return None if any(own == value or _share_an_item(own, value) for own in read) else _UNCHANGED_CAR


def _share_an_item(own: object, shared: object) -> bool:
    return (
        isinstance(own, dict)
        and isinstance(shared, dict)
        and any(item in own.items() for item in shared.items())
    )


def _given_keys(changes: BaseModel) -> Iterator[str]:
    for name, value in changes:
        if isinstance(value, BaseModel):
            yield from (f"{name}.{key}" for key in _given_keys(value))
        elif name in changes.model_fields_set and value not in (None, {}):
            yield name


def _by_need(needs: Iterable[tuple[str, Needs | None]]) -> Iterator[str]:
    """Yield one warning for all the keys that need the same."""
    keys: dict[tuple[str, bool], list[str]] = {}
    for key, need in needs:
        if need:
            keys.setdefault((need.words, need.is_pitfall), []).append(key)
    for (words, is_pitfall), unread in keys.items():
        warning = NoEffect.of(unread, f"without {words}")
        yield str(warning) if is_pitfall else warning


def _overruled_keys(scenario: Scenario, closed_route: bool) -> Iterator[str]:
    """Name the keys whose place a recording or a trace takes, under any strategy."""
    for index, signal in enumerate(scenario.signals):
        bare = SignalSettings(at_m=signal.at_m, recording=signal.recording) if signal.recording else signal
        if keys := [f"signals.{index}.{key}" for key in changed_keys(signal, bare)]:
            yield NoEffect.of(keys, f"beside signals.{index}.recording")
    if closed_route and scenario.laps and any(step.ends_run for step in scenario.script):
        yield NoEffect.of(["laps"], f"beside script.{len(scenario.script) - 1}.ends_run")


def _unavoidable_red(scenario: Scenario, route: Route, signals: Sequence[SignalProgram]) -> Iterator[str]:
    """Warn of a car that starts too near a red signal to stop for it."""
    speed_mps, vehicles = scenario.fleet.start_speed_kmh / 3.6, range(scenario.fleet.size)
    builds = (scenario.of_car(vehicle).car for vehicle in vehicles)
    stops_m = [speed_mps * (car.lag_s + speed_mps / (2 * car.max_brake_mps2)) for car in builds]
    starts_m = [scenario.start_m(vehicle) for vehicle in vehicles]
    for index, signal in enumerate(scenario.signals):
        for vehicle, stopping_m in enumerate(stops_m):
            distance_m = route.ahead_m(starts_m[vehicle], signal.at_m)
            if 0 <= distance_m < stopping_m and _is_red(
                signals[index], distance_m / speed_mps, scenario.step_s
            ):
                start_key = "recording.from_s" if signal.recording else "first_green_s"
                yield (
                    f"Car {vehicle} starts {distance_m:.0f} m from the red of signals.{index} and needs "
                    f"{stopping_m:.0f} m to stop, so a violation there is no fault of its driver. "
                    f"Lower fleet.start_speed_kmh, or change signals.{index}.at_m or {start_key}."
                )
                break


def _is_red(program: SignalProgram, t_s: float, step_s: float) -> bool:
    signal = program.start()
    for tick in range(math.floor(t_s / step_s) + 1):
        signal.advance(round(tick * step_s, 6), car_on_detector=True)
    return signal.colour is Colour.RED


def _too_fast_for_bends(scenario: Scenario, route: Route) -> Iterator[str]:
    if not (set_mps := {key: speed for key, speed in scenario.set_speeds_mps().items() if speed}):
        return
    bend_mps = tightest_bend_mps(route, scenario.of_car(0).car)
    if too_fast := [key for key, speed_mps in set_mps.items() if speed_mps > bend_mps + 1 / 3.6]:
        yield (
            f"{too_fast[0]} asks for {set_mps[too_fast[0]] * 3.6:.0f} km/h, and cars slow to "
            f"{bend_mps * 3.6:.0f} km/h for the tightest bend. Choose a longer or straighter route, or set "
            f"{scenario.fleet.key_for(0, 'car.max_lateral_mps2')} to null."
        )


def _unseen_humans(scenario: Scenario, route: Route) -> Iterator[str]:
    """Warn of a car without radar that drives behind a car without radio."""
    fleet = scenario.fleet
    for vehicle in range(0 if fleet.radar else fleet.size):
        ahead = fleet.car_ahead(vehicle, route.closed)
        if ahead is not None and scenario.is_human(ahead) and not scenario.is_human(vehicle):
            key = "fleet.humans" if ahead in fleet.humans else fleet.key_for(ahead, "strategy")
            yield (
                f"Car {vehicle} has no radar, and car {ahead} ahead of it has a human driver and no radio. "
                f"It cannot tell where that car is, and may wait for ever or drive into it. "
                f"Set fleet.radar=true, or change {key}."
            )
            return


def _beyond_safety_layer(scenario: Scenario, signals: Sequence[SignalProgram]) -> Iterator[str]:
    """Warn of signals that break the assumptions of the safety layer: a short amber, or close stop lines."""
    kinds = scenario.kinds_of_car()
    ambers_s = {
        vehicle: assumed_amber_s(kind)
        for vehicle, kind in kinds.items()
        if kind.strategy_kind.has_safety_layer
    }
    if not ambers_s:
        return
    vehicle, amber_s = max(ambers_s.items(), key=lambda item: item[1])
    amber_key, lag_key = (
        scenario.fleet.key_for(vehicle, key) for key in ("robust.least_amber_s", "car.lag_s")
    )
    for index, signal in enumerate(scenario.signals):
        if (least_s := signals[index].outline.least_amber_s) < amber_s:
            key, cure = (
                ("recording's shortest amber", "Lower")
                if signal.recording
                else ("amber_s", "Lengthen the amber, or lower")
            )
            yield (
                f"signals.{index}.{key} is {least_s:g}, and `robust` counts on {amber_s:g} s "
                "wherever SPaT has not told when red comes. It may then run that red. "
                f"{cure} {amber_key} (and {lag_key}, if that is long)."
            )
            break
    for near_m, far_m in pairwise(sorted(signal.at_m for signal in scenario.signals)):
        if far_m - near_m < SAME_LINE_M:
            yield (
                f"The stop lines at {near_m:g} m and {far_m:g} m are too close for `robust` to tell apart, "
                f"so it may run a red there. Set them {SAME_LINE_M:g} m apart or more."
            )
            break


def _unlike_fuel_model(scenario: Scenario) -> Iterator[str]:
    """Warn that the default fuel model ignores a changed mass or drag of the fleet."""
    usual = vars(DrivingSettings())
    changed = [key for key in LOAD_KEYS if value_of(vars(scenario), key) != value_of(usual, key)]
    if changed and any(kind.fuel == FuelModel() for kind in scenario.kinds_of_car().values()):
        yield (
            f"fuel_ml is that of the fuel model's own passenger car, and does not follow "
            f"{' or '.join(changed)}. Go by wheel_energy_kj, which does, "
            "or give this car's coefficients under `fuel`."
        )


def _borrowed_fuel_model(scenario: Scenario) -> Iterator[str]:
    """Warn that the fleet's fuel model ignores a changed mass or drag of one car."""
    loads = {
        vehicle: [f"fleet.cars.{vehicle}.{key}" for key in scenario.differences(vehicle) if key in LOAD_KEYS]
        for vehicle, own in scenario.fleet.cars.items()
        if not own.fuel.model_fields_set
    }
    if unlike := [vehicle for vehicle, keys in loads.items() if keys]:
        first, *others = unlike
        yield (
            f"fuel_ml of car {first} comes from the fleet's fuel model, and does not follow "
            f"{' or '.join(loads[first])}. Go by wheel_energy_kj, which does, "
            f"or give its coefficients under `fleet.cars.{first}.fuel`."
            + (f" The same holds for car(s) {', '.join(map(str, others))}." if others else "")
        )


def _overruled_strategy(scenario: Scenario) -> Iterator[str]:
    for vehicle in scenario.fleet.humans:
        own = scenario.fleet.cars.get(vehicle)
        if own and "strategy" in own.model_fields_set and STRATEGIES[own.strategy].has_radio:
            yield f"fleet.cars.{vehicle}.strategy has no effect while fleet.humans lists that car."


def _ineffective_lies(scenario: Scenario, closed_route: bool) -> Iterator[str]:
    """Warn of lies that will have no effect. A baseline is silent about these, as about unread keys."""
    if not scenario.strategy_kind.has_radio:
        return
    fleet = scenario.fleet
    car_behind = {fleet.car_ahead(vehicle, closed_route): vehicle for vehicle in range(fleet.size)}
    for number, fault in enumerate(scenario.faults):
        role, liar = split_name(fault.sender or "")
        if fault.lie is None or role != VEHICLE or liar is None or liar >= fleet.size:
            continue
        lies_of_speed = any(key.startswith("speed") for key in fault.lie.sizes)
        if scenario.is_human(liar):
            yield f"faults.{number}.lie has no effect, since car {liar} has a human driver and no radio."
        elif lies_of_speed and _follows_by_radar(scenario, car_behind.get(liar)):
            yield (
                f"The false speed of faults.{number} does not reach car {car_behind[liar]} as that of the "
                "car ahead, which `path` takes from the radar. "
                "For Plexe's, set follower.path.front_speed=radio."
            )


def _follows_by_radar(scenario: Scenario, vehicle: int | None) -> bool:
    # Car 0 starts as a leader, even where a ring puts it behind the last car.
    if not vehicle or not scenario.fleet.radar or scenario.is_human(vehicle):
        return False
    follower = scenario.of_car(vehicle).follower
    return follower.law == "path" and follower.path.front_speed == "radar"


def _trace_beyond_car(scenario: Scenario, times_s: Floats, speeds_mps: Floats) -> Iterator[str]:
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


def _trace_beyond_road(
    scenario: Scenario, route: Route, driven: TraceStep, along_m: Floats, speeds_mps: Floats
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
    most_mps2 = scenario.of_car(0).car.max_lateral_mps2
    key = scenario.fleet.key_for(0, "car.max_lateral_mps2")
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


def _trace_cut_short(
    scenario: Scenario, route: Route, trip_m: float, driven: TraceStep, distance_m: float
) -> Iterator[str]:
    if distance_m > trip_m:
        cure = (
            f"Raise laps, or set script.{driven.number}.ends_run." if route.closed else "Lengthen the route."
        )
        yield f"covers {distance_m:,.0f} m, and the trip ends after {trip_m:,.0f} m. {cure}"
    if driven.end_s > scenario.max_time_s:
        yield f"lasts until {driven.end_s:g} s, and max_time_s ends the run at {scenario.max_time_s:g} s."
