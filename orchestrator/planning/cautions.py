"""What a reader of a run's figures must be told, as far as it is known before the run."""

import math
from collections.abc import Iterator, Sequence
from itertools import pairwise
from operator import attrgetter

from agents.control.road_limit import tightest_bend_mps
from agents.control.signal_watch import SAME_LINE_M
from agents.physics.fuel import FuelModel
from agents.physics.route import Route
from agents.robust.dilemma import assumed_amber_s
from agents.settings.driving import DrivingSettings
from orchestrator.planning.lie_cautions import lie_cautions
from orchestrator.planning.unused_settings import overruled_settings, unused_settings
from orchestrator.scenario.cars import LOAD_KEYS
from orchestrator.scenario.model import Scenario
from orchestrator.signals.interface import SignalProgram
from v2x.messages import Colour


def cautions(scenario: Scenario, route: Route, signals: Sequence[SignalProgram]) -> tuple[str, ...]:
    return (
        *_unavoidable_red(scenario, route, signals),
        *_too_fast_for_bends(scenario, route),
        *_unseen_humans(scenario, route),
        *_beyond_robust(scenario, signals),
        *_foreign_car(scenario),
        *_borrowed_fuel_model(scenario),
        *_overruled_strategy(scenario),
        *lie_cautions(scenario),
        *unused_settings(scenario),
        *overruled_settings(scenario, route.closed),
        *scenario.messages.rate_cautions(scenario.step_s),
    )


def _unavoidable_red(scenario: Scenario, route: Route, signals: Sequence[SignalProgram]) -> Iterator[str]:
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


def _beyond_robust(scenario: Scenario, signals: Sequence[SignalProgram]) -> Iterator[str]:
    """Where the assumptions of docs/robust.md do not hold."""
    kinds = scenario.kinds_of_car()
    ambers_s = {
        vehicle: assumed_amber_s(kind) for vehicle, kind in kinds.items() if kind.strategy == "robust"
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


def _foreign_car(scenario: Scenario) -> Iterator[str]:
    usual = DrivingSettings()
    changed = [key for key in LOAD_KEYS if attrgetter(key)(scenario) != attrgetter(key)(usual)]
    if changed and any(kind.fuel == FuelModel() for kind in scenario.kinds_of_car().values()):
        yield (
            f"fuel_ml is that of the fuel model's own passenger car, and does not follow "
            f"{' or '.join(changed)}. Go by wheel_energy_kj, which does, "
            "or give this car's coefficients under `fuel`."
        )


def _borrowed_fuel_model(scenario: Scenario) -> Iterator[str]:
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
        if own and "strategy" in own.model_fields_set and own.strategy != "baseline":
            yield f"fleet.cars.{vehicle}.strategy has no effect while fleet.humans lists that car."
