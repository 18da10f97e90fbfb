"""Drives one speed trace with FASTSim's petrol, hybrid or electric car. FASTSim is imported on first use."""

import copy
import functools
import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from orchestrator.routes.polyline import Floats
from platoonbase.errors import InputError
from platoonbase.plugins.usage import library_version

FOLLOWS_WITHIN_MPS = 0.5
_BALANCING_ROUNDS = 50
# FASTSim would start the electric car with a full battery, which can recover nothing.
_START_CHARGE = 0.8
# Even at full power the battery lasts this many steps.
_MOST_STEPS_A_CHARGE = 1200
# The rest of the motor's power is left for the inertia of the wheels.
_RECOVERED_SHARE_OF_MOTOR = 0.9
_AMPLE_GRIP, _ONE_STEP_S = 5.0, 1.0

FASTSIM_SERIES = "3.1"


class Trace(NamedTuple):
    """A car's speed over its trip, about once a second, as drive cycles are given."""

    t_s: Floats
    speed_mps: Floats
    finished: bool = True
    """Whether it reaches the end of the car's trip."""


class Drive(NamedTuple):
    """The result of driving one trace."""

    energy_j: float
    shortfall_mps: float
    """The most by which the car was slower than the trace."""
    balanced: bool = True
    """False where a hybrid's battery ended at another charge than it began with."""
    launch_kg: float = 0.0
    """The car's mass over its best efficiency, so that reaching a speed v costs ½ launch_kg v²."""


class UndrivableError(Exception):
    """FASTSim gave up on a trace."""


class Powertrain(NamedTuple):
    car: str
    measure: str
    drive: Callable[[Trace], Drive]


def require_fastsim(needed_by: str) -> str:
    """Return FASTSim's version, or raise InputError. It is not imported, which takes a second."""
    version = library_version("fastsim") or ""
    if not version.startswith(f"{FASTSIM_SERIES}."):
        found = f"and {version} is installed" if version else "which is not installed"
        raise InputError(
            f"{needed_by} needs FASTSim {FASTSIM_SERIES}, {found}. Install it beside platoonlab with "
            f"`pip install 'fastsim=={FASTSIM_SERIES}.*'`, which is the extra platoonlab[energy]."
        )
    return version


def _petrol(trace: Trace) -> Drive:
    vehicle = _vehicle("2012_Ford_Fusion.yaml")
    parts, shortfall_mps = _simulate(vehicle, trace)
    return Drive(_fuel_j(parts), shortfall_mps, launch_kg=_launch_kg(vehicle))


def _hybrid(trace: Trace) -> Drive:
    vehicle = _vehicle("2016_TOYOTA_Prius_Two.yaml")
    _parts(vehicle)["sim_params"]["soc_balance_iter_err"] = _BALANCING_ROUNDS
    try:
        parts, shortfall_mps = _simulate(vehicle, trace, balance=True)
        return Drive(_fuel_j(parts), shortfall_mps, launch_kg=_launch_kg(vehicle))
    except UndrivableError:
        _parts(vehicle)["res"]["state"]["soc"] = _START_CHARGE
        parts, shortfall_mps = _simulate(vehicle, trace)
    energy_j = _fuel_j(parts) + _battery_j(parts) / _best_efficiency(parts)
    return Drive(energy_j, shortfall_mps, balanced=False, launch_kg=_launch_kg(vehicle))


def _electric(trace: Trace) -> Drive:
    vehicle = _vehicle("2022_Renault_Zoe_ZE50_R135.yaml")
    _parts(vehicle)["res"]["state"]["soc"] = _START_CHARGE
    motor_w = _RECOVERED_SHARE_OF_MOTOR * _parts(vehicle)["em"]["pwr_out_max_watts"]
    drives = [_simulate(vehicle, leg) for leg in _legs(trace, motor_w / vehicle["mass_kilograms"])]
    energy_j = sum(_battery_j(parts) for parts, _ in drives)
    return Drive(energy_j, max(shortfall for _, shortfall in drives), launch_kg=_launch_kg(vehicle))


POWERTRAINS = {
    "petrol": Powertrain("2012 Ford Fusion", "fuel", _petrol),
    "hybrid": Powertrain("2016 Toyota Prius", "fuel", _hybrid),
    "electric": Powertrain("2022 Renault Zoe", "battery", _electric),
}


def _legs(trace: Trace, recovery_wpkg: float) -> Iterator[Trace]:
    """Split a trace into legs that FASTSim's electric car can drive.

    It raises where its motor cannot do all the braking, or its battery runs flat. So a leg ends with the
    slowing that the motor can do, and the speed that the brakes take is lost.
    """
    t_s, speed_mps, first = trace.t_s, trace.speed_mps, 0
    for last in range(1, len(t_s)):
        recovered_jpkg = recovery_wpkg * (t_s[last] - t_s[last - 1])
        motor_only_mps = math.sqrt(max(0.0, speed_mps[last - 1] ** 2 - 2 * recovered_jpkg))
        if motor_only_mps > speed_mps[last] or last in (first + _MOST_STEPS_A_CHARGE, len(t_s) - 1):
            leg_mps = np.append(speed_mps[first:last], max(motor_only_mps, speed_mps[last]))
            yield Trace(t_s[first : last + 1] - t_s[first], leg_mps)
            first = last


def _simulate(vehicle: dict[str, Any], trace: Trace, balance: bool = False) -> tuple[dict[str, Any], float]:
    """Drive a trace. Return the powertrain's parts at the end, and the largest shortfall of speed.

    A car that falls behind would skip the seconds that cost most. So it drives again, limited only by its
    power: not by its grip, nor by the 6 s in which FASTSim's engines reach that power.
    """
    parts, shortfall_mps = _run(vehicle, trace, balance)
    if shortfall_mps <= FOLLOWS_WITHIN_MPS:
        return parts, shortfall_mps
    eager = copy.deepcopy(vehicle)
    eager["chassis"]["wheel_fric_coef"] = _AMPLE_GRIP
    if engine := _parts(eager).get("fc"):
        engine["pwr_ramp_lag_seconds"] = _ONE_STEP_S
    return _run(eager, trace, balance)


def _run(vehicle: dict[str, Any], trace: Trace, balance: bool) -> tuple[dict[str, Any], float]:
    import fastsim

    # FASTSim starts from rest whatever the trace says, and would charge a launch for a flying start.
    vehicle["state"]["speed_ach_meters_per_second"] = float(trace.speed_mps[0])
    cycle = {"time_seconds": trace.t_s.tolist(), "speed_meters_per_second": trace.speed_mps.tolist()}
    options = fastsim.SimParams.default().to_dict() | {"trace_miss_opts": "Allow"}
    simulation = fastsim.SimDrive(
        fastsim.Vehicle.from_dict(vehicle),
        fastsim.Cycle.from_dict(cycle),
        fastsim.SimParams.from_dict(options),
    )
    try:
        (simulation.run if balance else simulation.run_once)()
    except RuntimeError as error:
        raise UndrivableError from error
    driven = simulation.to_dict()["veh"]
    achieved_mps = driven["history"]["speed_ach_meters_per_second"]
    return _parts(driven), float((trace.speed_mps - achieved_mps).max())


def _vehicle(resource: str) -> dict[str, Any]:
    return copy.deepcopy(_shipped_vehicle(resource))


@functools.cache
def _shipped_vehicle(resource: str) -> dict[str, Any]:
    import fastsim

    return dict(fastsim.Vehicle.from_resource(resource).to_dict())


def _parts(vehicle: dict[str, Any]) -> dict[str, Any]:
    parts: dict[str, Any] = next(iter(vehicle["pt_type"].values()))
    return parts


def _best_efficiency(parts: dict[str, Any]) -> float:
    """Return the best efficiency of the engine, or of the motor if there is no engine."""
    curve = parts["fc"]["eff_interp_from_pwr_out"] if "fc" in parts else parts["em"]["eff_interp_achieved"]
    return float(max(curve["data"]["values"]["data"]))


def _launch_kg(vehicle: dict[str, Any]) -> float:
    parts = _parts(vehicle)
    return float(vehicle["mass_kilograms"] / (_best_efficiency(parts) * parts["transmission"]["eff_interp"]))


def _fuel_j(parts: dict[str, Any]) -> float:
    return float(parts["fc"]["state"]["energy_fuel_joules"])


def _battery_j(parts: dict[str, Any]) -> float:
    return float(parts["res"]["state"]["energy_out_chemical_joules"])
