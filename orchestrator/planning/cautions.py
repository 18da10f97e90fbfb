"""What a reader of a run's figures must be told, as far as it is known before the run."""

import math
from collections.abc import Iterator
from itertools import pairwise

from agents.control.signal_watch import SAME_LINE_M
from agents.physics.car import CarSettings
from agents.physics.fuel import FuelModel
from agents.physics.route import Route
from agents.robust.dilemma import assumed_amber_s
from orchestrator.planning.unused_settings import unused_settings
from orchestrator.scenario.model import Scenario
from orchestrator.signals import SignalController
from platoonbase.seeds import stream
from v2x.messages import Colour

_READ_BY_NO_POLYNOMIAL = (
    "mass_kg",
    "drag_coefficient",
    "frontal_area_m2",
    "rolling_coefficient",
    "air_density_kgpm3",
)


def cautions(scenario: Scenario, route: Route) -> tuple[str, ...]:
    return (
        *_unavoidable_red(scenario, route),
        *_unseen_humans(scenario, route),
        *_beyond_robust(scenario),
        *_foreign_car(scenario),
        *unused_settings(scenario),
    )


def _unavoidable_red(scenario: Scenario, route: Route) -> Iterator[str]:
    speed_mps, car = scenario.fleet.start_speed_kmh / 3.6, scenario.car
    stopping_m = speed_mps * (car.lag_s + speed_mps / (2 * car.max_brake_mps2))
    for index, signal in enumerate(scenario.signals):
        for vehicle in range(scenario.fleet.size):
            distance_m = route.ahead_m(scenario.fleet.start_m(vehicle), signal.at_m)
            if 0 <= distance_m < stopping_m and _is_red(scenario, index, distance_m / speed_mps):
                yield (
                    f"Car {vehicle} starts {distance_m:.0f} m from the red of signals.{index} and needs "
                    f"{stopping_m:.0f} m to stop, so a violation there is no fault of its driver. "
                    f"Lower fleet.start_speed_kmh, or change signals.{index}.at_m or first_green_s."
                )
                break


def _is_red(scenario: Scenario, index: int, t_s: float) -> bool:
    signal = SignalController(scenario.signals[index], 0.0, stream(scenario.seed, "cross traffic", index))
    for tick in range(math.floor(t_s / scenario.step_s) + 1):
        signal.advance(round(tick * scenario.step_s, 6), car_on_detector=True)
    return signal.colour is Colour.RED


def _unseen_humans(scenario: Scenario, route: Route) -> Iterator[str]:
    fleet = scenario.fleet
    for vehicle in range(0 if fleet.radar else fleet.size):
        ahead = fleet.car_ahead(vehicle, route.closed)
        if ahead is not None and scenario.is_human(ahead) and not scenario.is_human(vehicle):
            fate = "may drive into it" if scenario.strategy == "paper" else "will not pass where it started"
            yield (
                f"Car {vehicle} has no radar, and car {ahead} ahead of it has a human driver and no radio. "
                f"It cannot tell where that car is, and {fate}. Set fleet.radar=true, or change fleet.humans."
            )
            return


def _beyond_robust(scenario: Scenario) -> Iterator[str]:
    """Where the assumptions of docs/robust.md do not hold."""
    if scenario.strategy != "robust":
        return
    amber_s = assumed_amber_s(scenario)
    for index, signal in enumerate(scenario.signals):
        if signal.red_s > 0 and signal.amber_s < amber_s:
            yield (
                f"signals.{index}.amber_s is {signal.amber_s:g}, and `robust` counts on {amber_s:g} s "
                "wherever SPaT has not told when red comes. It may then run that red. "
                "Lengthen the amber, or lower robust.least_amber_s (and car.lag_s, if that is long)."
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
    usual = CarSettings()
    changed = [key for key in _READ_BY_NO_POLYNOMIAL if getattr(scenario.car, key) != getattr(usual, key)]
    if changed and scenario.fuel == FuelModel():
        yield (
            f"fuel_ml is that of the fuel model's own passenger car, and does not follow "
            f"{' or '.join(f'car.{key}' for key in changed)}. Go by wheel_energy_kj, which does, "
            "or give this car's coefficients under `fuel`."
        )
