"""The energy that a fleet would use as petrol, hybrid and electric cars, by FASTSim."""

from array import array
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from agents.settings import DrivingSettings
from orchestrator.plan import RunPlan
from orchestrator.powertrains import (
    FOLLOWS_WITHIN_MPS,
    POWERTRAINS,
    Drive,
    Trace,
    UndrivableError,
    require_fastsim,
)
from orchestrator.record.folder import TRAJECTORIES
from orchestrator.record.reading import RunRecord, check_same_scenario, compared_folders, read_run
from orchestrator.routes.polyline import Floats
from orchestrator.scenario.fleet import LOAD_KEYS
from orchestrator.scenario.keys import is_within, leaves
from orchestrator.scores import harm_text, is_unsafe
from orchestrator.snapshot import Snapshot
from platoonbase.errors import InputError

_STEP_S = 1.0

_DECIMALS = 6

ByPowertrain = dict[str, float | None]

_TRIP_KEYS = (
    *("route", "laps", "signals", "speed_limit_kmh", "script", "fleet.size", "fleet.start_speed_kmh"),
    *("world.kind", "world.config", "world.traffic_vph", "world.demand_scale"),
)

# As in trajectories.csv, so that a run gets the same figures with and without a folder.
_SPEED_DECIMALS = 4


@dataclass(frozen=True)
class FleetEnergy:
    """The energy of one run's fleet, with the warnings that belong to it."""

    megajoules: ByPowertrain
    """As `petrol`, `hybrid` and `electric` cars. None where FASTSim gave up on some car's trace."""
    vehicles: list[ByPowertrain]
    """The same for each car."""
    complete: bool
    """Whether every car drove its whole trip."""
    warnings: list[str]
    fastsim: str
    """FASTSim's version."""
    unsafe: bool = False
    """Whether the run had a collision or a red-light violation."""
    corrected_megajoules: ByPowertrain = field(default_factory=dict)
    """As if each trip had ended at the speed limit, so that coasting to the finish gains nothing."""
    trip: Mapping[str, Any] = field(default_factory=dict, compare=False, repr=False)
    """The settings that say what was driven, by their keys. A baseline must share them."""

    def savings(self, baseline: "FleetEnergy") -> ByPowertrain:
        """Return the shares of the baseline's energy saved. None unless both fleets finished safely."""
        return self._shares(baseline, self.megajoules, baseline.megajoules)

    def corrected_savings(self, baseline: "FleetEnergy") -> ByPowertrain:
        """Return the savings in `corrected_megajoules`. These are the ones to report."""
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


def score_record(record: RunRecord) -> FleetEnergy:
    """Score a recorded run from its trajectories."""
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


def score_comparison(folder: Path) -> dict[str, FleetEnergy]:
    """Score each run of a comparison, by strategy. Empty if the folder holds no comparison."""
    records = {run.name: read_run(run) for run in compared_folders(folder)}
    check_same_scenario(folder, records)
    return {strategy: score_record(record) for strategy, record in records.items()}


def _trip(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Return the settings that say what was driven, by dotted key."""
    given = (leaf for name, section in settings.items() for leaf in leaves(section, name))
    trip = {key: value for key, value in given if any(is_within(key, each) for each in _TRIP_KEYS)}
    return trip | {name: len(settings[name] or ()) for name in ("signals", "script") if name in settings}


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


def trip_traces(summary: Mapping[str, Any], ticks_s: Floats, speeds_mps: Floats) -> list[Trace]:
    """Return each car's trace. `speeds_mps` has a row for each tick and a column for each vehicle."""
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


def score_traces(
    traces: Sequence[Trace], summary: Mapping[str, Any] | None = None, limit_mps: float = 0.0
) -> FleetEnergy:
    """Drive every trace with every powertrain.

    The corrected figures are for trips that end at `limit_mps`. The run's summary tells whether it was
    unsafe and adds warnings, and changes no figure.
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
