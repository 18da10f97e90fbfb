"""The energy of a whole fleet, with what a reader of it must be told."""

import copy
import functools
import math
from array import array
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from importlib import metadata
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from agents.settings import DrivingSettings
from orchestrator.plan import RunPlan
from orchestrator.record.folder import TRAJECTORIES
from orchestrator.record.reading import RunRecord, check_same_scenario, compared_folders, read_run
from orchestrator.scenario.keys import is_within, leaves
from orchestrator.scenario.sections import LOAD_KEYS
from orchestrator.scores import harm_text, is_unsafe
from orchestrator.simulation import Snapshot
from platoonbase.errors import InputError

# JOINED orchestrator/energy.py: Each car's speed over its own trip, once a second, as drive cycles are given.


Floats = NDArray[np.float64]

_STEP_S = 1.0


class Trace(NamedTuple):
    t_s: Floats
    speed_mps: Floats
    finished: bool = True
    """Whether it reaches the end of the car's trip."""


def trip_traces(summary: Mapping[str, Any], ticks_s: Floats, speeds_mps: Floats) -> list[Trace]:
    """`speeds_mps` has a row a tick and a column a vehicle."""
    if not len(ticks_s):
        return [Trace(np.zeros(1), np.zeros(1), finished=False) for _ in summary["vehicles"]]
    traces = []
    for vehicle, speed_mps in zip(summary["vehicles"], speeds_mps.T, strict=True):
        finished = vehicle["trip_s"] is not None and bool(vehicle["trip_s"] <= ticks_s[-1])
        end_s = vehicle["trip_s"] if finished else ticks_s[-1]
        # The last step is stretched or shortened to meet the finish, and is never a sliver.
        t_s = np.unique([0.0, *np.arange(0, end_s - _STEP_S / 2, _STEP_S), end_s])
        traces.append(Trace(t_s, np.interp(t_s, ticks_s, speed_mps).clip(min=0), finished))
    return traces


# JOINED orchestrator/energy.py: One trace, driven by one of FASTSim's cars.


FOLLOWS_WITHIN_MPS = 0.5
_BALANCING_ROUNDS = 50
# Room to give and to take. FASTSim would start the electric car full, when it can recover nothing.
_START_CHARGE = 0.8
# Even at full power the battery lasts this many steps.
_MOST_STEPS_A_CHARGE = 1200
# The rest of the motor's power is left for the inertia of the wheels.
_RECOVERED_SHARE_OF_MOTOR = 0.9
_AMPLE_GRIP, _ONE_STEP_S = 5.0, 1.0


class Drive(NamedTuple):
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
    """FASTSim's electric car raises where its motor cannot do all the braking, or its battery runs flat.

    So a leg ends with the slowing that the motor can do, and the speed that the brakes take is lost.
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
    """The powertrain's parts as they end, and the car's worst shortfall of speed.

    A car that falls behind is spared the trace's dearest seconds. So it drives again, limited only by its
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
    """Of the engine, or without one of the motor."""
    curve = parts["fc"]["eff_interp_from_pwr_out"] if "fc" in parts else parts["em"]["eff_interp_achieved"]
    return float(max(curve["data"]["values"]["data"]))


def _launch_kg(vehicle: dict[str, Any]) -> float:
    parts = _parts(vehicle)
    return float(vehicle["mass_kilograms"] / (_best_efficiency(parts) * parts["transmission"]["eff_interp"]))


def _fuel_j(parts: dict[str, Any]) -> float:
    return float(parts["fc"]["state"]["energy_fuel_joules"])


def _battery_j(parts: dict[str, Any]) -> float:
    return float(parts["res"]["state"]["energy_out_chemical_joules"])


# JOINED orchestrator/energy.py: Whether the `energy` extra is there.


FASTSIM_SERIES = "3.1"


def require_fastsim(needed_by: str) -> str:
    """Returns its version. It is not imported, which takes a second."""
    try:
        version = metadata.version("fastsim")
    except metadata.PackageNotFoundError:
        version = ""
    if not version.startswith(f"{FASTSIM_SERIES}."):
        found = f"and {version} is installed" if version else "which is not installed"
        raise InputError(
            f"{needed_by} needs FASTSim {FASTSIM_SERIES}, {found}. Install it beside platoonlab with "
            f"`pip install 'fastsim=={FASTSIM_SERIES}.*'`, which is the extra platoonlab[energy]."
        )
    return version


# JOINED orchestrator/energy.py:


_DECIMALS = 6

ByPowertrain = dict[str, float | None]


@dataclass(frozen=True)
class FleetEnergy:
    megajoules: ByPowertrain
    """As `petrol`, `hybrid` and `electric` cars. None where FASTSim gave up on some car's trace."""
    vehicles: list[ByPowertrain]
    """The same for each car."""
    complete: bool
    """Whether every car drove its whole trip."""
    warnings: list[str]
    fastsim: str
    """Its version."""
    unsafe: bool = False
    """Whether the run had a collision or a red-light violation."""
    corrected_megajoules: ByPowertrain = field(default_factory=dict)
    """As if each trip had ended at the speed limit: else a car that coasts to the finish seems thrifty."""
    trip: Mapping[str, Any] = field(default_factory=dict, compare=False, repr=False)
    """The settings that say what was driven, by their keys. A baseline must share them."""

    def savings(self, baseline: "FleetEnergy") -> ByPowertrain:
        """Shares of the baseline's energy. None unless both fleets drove the whole distance safely."""
        return self._shares(baseline, self.megajoules, baseline.megajoules)

    def corrected_savings(self, baseline: "FleetEnergy") -> ByPowertrain:
        """Likewise, of `corrected_megajoules`. Go by these."""
        return self._shares(baseline, self.corrected_megajoules, baseline.corrected_megajoules)

    def _shares(self, baseline: "FleetEnergy", own_mj: ByPowertrain, base_mj: ByPowertrain) -> ByPowertrain:
        for key in (key for key, value in self.trip.items() if baseline.trip.get(key, value) != value):
            raise InputError(
                f"This run and its baseline differ in '{key}', so they drove different trips. "
                "Run the baseline on the same scenario."
            )
        comparable = all(fleet.complete and not fleet.unsafe for fleet in (self, baseline))
        return {
            name: round(1 - own / base, _DECIMALS)
            if comparable and own is not None and (base := base_mj[name] or 0) > 0
            else None
            for name, own in own_mj.items()
        }


def score_traces(
    traces: Sequence[Trace], summary: Mapping[str, Any] | None = None, limit_mps: float = 0.0
) -> FleetEnergy:
    """The run's summary tells whether it was unsafe and adds to the warnings. It changes no figure.

    The corrected figures are for trips that end at `limit_mps`.
    """
    version = require_fastsim("Scoring energy")
    drives = {name: [_drive(name, trace) for trace in traces] for name in POWERTRAINS}
    warnings = _run_warnings(traces, summary) if summary else []
    for name, cars in drives.items():
        warnings += _powertrain_warnings(name, cars)
    return FleetEnergy(
        megajoules={name: _megajoules(cars) for name, cars in drives.items()},
        vehicles=[{name: _megajoules([drives[name][car]]) for name in drives} for car in range(len(traces))],
        complete=all(trace.finished for trace in traces),
        warnings=warnings,
        fastsim=version,
        unsafe=bool(summary and is_unsafe(summary["fleet"])),
        corrected_megajoules={
            name: _megajoules(
                [_corrected(drive, trace, limit_mps) for drive, trace in zip(cars, traces, strict=True)]
            )
            for name, cars in drives.items()
        },
    )


def _drive(powertrain: str, trace: Trace) -> Drive | None:
    if len(trace.t_s) < 2:
        return Drive(0.0, 0.0)
    try:
        return POWERTRAINS[powertrain].drive(trace)
    except UndrivableError:
        return None


def _corrected(drive: Drive | None, trace: Trace, limit_mps: float) -> Drive | None:
    missing_jpkg = (limit_mps**2 - float(trace.speed_mps[-1]) ** 2) / 2
    return drive and drive._replace(energy_j=drive.energy_j + drive.launch_kg * missing_jpkg)


def _megajoules(drives: Sequence[Drive | None]) -> float | None:
    if None in drives:
        return None
    return round(sum(drive.energy_j for drive in drives if drive) / 1e6, _DECIMALS)


def _run_warnings(traces: Sequence[Trace], summary: Mapping[str, Any]) -> list[str]:
    warnings = []
    if (finished := sum(trace.finished for trace in traces)) < len(traces):
        cause = "its trajectories are cut short" if summary["status"] == "completed" else summary["status"]
        warnings.append(
            f"The run is incomplete ({cause}): {finished} of {len(traces)} cars reach their finish. "
            "The figures cover less than the whole distance, so do not compare them with another run's."
        )
    if harm := harm_text(summary["fleet"]):
        warnings.append(
            f"The run is unsafe ({harm}), so it counts toward no saving. "
            "Do not compare its figures with another run's."
        )
    if unlike := [car["vehicle"] for car in summary["vehicles"] if car.get("differs", {}).keys() & LOAD_KEYS]:
        warnings.append(
            f"FASTSim drives every trace with its own passenger cars, whatever mass or drag fleet.cars gives "
            f"vehicle(s) {', '.join(map(str, unlike))}. Go by wheel_energy_kj for those."
        )
    return warnings


def _powertrain_warnings(name: str, drives: Sequence[Drive | None]) -> list[str]:
    warnings = []
    if None in drives:
        warnings.append(
            f"FASTSim's {name} car cannot drive the trace of vehicle {drives.index(None)} at all, "
            f"so there is no {name} figure."
        )
    driven = [drive for drive in drives if drive]
    if missed_mps := [drive.shortfall_mps for drive in driven if drive.shortfall_mps > FOLLOWS_WITHIN_MPS]:
        warnings.append(
            f"FASTSim's {name} car cannot follow {len(missed_mps)} of {len(drives)} traces: it is up to "
            f"{max(missed_mps):.1f} m/s too slow. Its figure is for the slower drive."
        )
    if unbalanced := sum(not drive.balanced for drive in driven):
        warnings.append(
            f"FASTSim cannot balance the {name} car's battery on {unbalanced} of {len(drives)} traces. "
            "There the change of charge is counted as fuel, at the engine's best efficiency."
        )
    return warnings


# JOINED orchestrator/energy.py: The energy of the runs that a folder holds.


_TRIP_KEYS = (
    *("route", "laps", "signals", "speed_limit_kmh", "script", "fleet.size", "fleet.start_speed_kmh"),
    *("world.kind", "world.config", "world.traffic_vph", "world.demand_scale"),
)


def score_record(record: RunRecord) -> FleetEnergy:
    path = record.folder / TRAJECTORIES
    try:
        driven = record.trajectories()
        if not len(driven.t_s):
            raise InputError(f"{path}: is missing, or holds no tick. Restore it, or run again.")
        in_order = (driven["vehicle"] == np.arange(driven["vehicle"].shape[1])).all()
        if not (in_order and (np.diff(driven.t_s) > 0).all() and np.isfinite(driven["speed"]).all()):
            raise ValueError("rows or speeds are missing, or out of order")
        traces = trip_traces(record.summary, driven.t_s, driven["speed"])
        limit_kmh = record.settings.get("speed_limit_kmh", DrivingSettings().speed_limit_kmh)
        return replace(score_traces(traces, record.summary, limit_kmh / 3.6), trip=_trip(record.settings))
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}). Restore it.") from None
    except (ValueError, LookupError, TypeError, ZeroDivisionError):
        raise InputError(
            f"{path}: it or the summary beside it is not as platoonlab wrote it. Restore them, or run again."
        ) from None


def _trip(settings: Mapping[str, Any]) -> dict[str, Any]:
    given = (leaf for name, section in settings.items() for leaf in leaves(section, name))
    trip = {key: value for key, value in given if any(is_within(key, each) for each in _TRIP_KEYS)}
    return trip | {name: len(settings[name] or ()) for name in ("signals", "script") if name in settings}


def score_comparison(folder: Path) -> dict[str, FleetEnergy]:
    """By strategy. Empty if the folder holds no comparison."""
    records = {run.name: read_run(run) for run in compared_folders(folder)}
    check_same_scenario(folder, records)
    return {strategy: score_record(record) for strategy, record in records.items()}


# JOINED orchestrator/energy.py: The energy of a run that writes no folder.


# As in trajectories.csv, so that a run gets the same figures with and without a folder.
_SPEED_DECIMALS = 4


class EnergyMeter:
    """Scores a run that writes no folder: `add` each tick, and then give `score` the run's summary."""

    def __init__(self, plan: RunPlan) -> None:
        self._ticks_s = array("d")
        self._speeds_mps = array("d")
        self._limit_mps = plan.scenario.speed_limit_mps

    def add(self, snapshot: Snapshot) -> None:
        self._speeds_mps.extend([round(float(car.speed_mps), _SPEED_DECIMALS) for car in snapshot.cars])
        self._ticks_s.append(snapshot.t_s)

    def score(self, summary: Mapping[str, Any]) -> FleetEnergy:
        speeds_mps = np.array(self._speeds_mps).reshape(-1, len(summary["vehicles"]))
        traces = trip_traces(summary, np.array(self._ticks_s), speeds_mps[: len(self._ticks_s)])
        return score_traces(traces, summary, self._limit_mps)
